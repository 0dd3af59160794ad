"""The files that a study names. Each is read once, from the study's folder."""

from typing import Any

from pipeline._errors import FieldPath, StudyError, unknown
from pipeline._validation import keyword
from pipeline.study._files._csv_table import Column, read_once
from pipeline.study._files._fitted_fields import read_fitted
from pipeline.study._files._origin import Origin
from pipeline.study._files._pnml import read_pnml
from pipeline.study._files._schedule_table import read_schedule
from pipeline.study._grid._parameters import Cases, Table, is_frame
from pipeline.study._grid._space import TableReader
from pipeline.study._grid._template import is_expression


def table_reader(origin: Origin) -> TableReader:
    def read(name: str, table: Table, used: set[str]) -> dict[str, Column]:
        return read_once(table, used, ("parameters", name), origin)

    return read


def with_files(data: Any, path: FieldPath, origin: Origin) -> Any:
    """`data` with the content of each net's PNML file and of each schedule's table."""
    if isinstance(data, Cases):
        return data.model_copy(update={"cases": with_files(data.cases, (*path, "cases"), origin)})
    if isinstance(data, list) and data and isinstance(data[0], dict):
        return [with_files(item, (*path, index), origin) for index, item in enumerate(data)]
    if not isinstance(data, dict):
        return data
    kind = keyword(data.get("kind"))
    if kind in ("petri_net", "markov_chain"):
        return _with_net(data, path, origin) if kind == "petri_net" and "file" in data else data
    if kind in ("samples", "sample", "trace", "traces"):
        return with_files(read_fitted(data, path, origin), path, origin)
    if (isinstance(data.get("table"), str) or is_frame(data.get("table"))) and (
        path[-1:] in (("servers",), ("profile",)) or {"time", "value"} <= data.keys()
    ):
        return read_schedule(data, path, origin)
    return {key: with_files(item, (*path, key), origin) for key, item in data.items()}


def _with_net(data: dict[str, Any], path: FieldPath, origin: Origin) -> dict[str, Any]:
    name = data["file"]
    if not isinstance(name, str) or is_expression(name):
        cause = "expected the path of a PNML file; to compare files, make each model a case"
        raise StudyError(cause, (*path, "file"))
    if name not in origin.inputs:
        origin.inputs[name] = read_pnml(origin.find(name, (*path, "file")))
    net = {key: value for key, value in data.items() if key != "file"}
    for section, items in origin.inputs[name].items():
        net[section] = _amended(items, data.get(section) or {}, (*path, section))
    return net


def _amended(items: dict[str, Any], changes: Any, path: FieldPath) -> dict[str, Any]:
    """The file's places or transitions, with the tokens or fields that the study gives."""
    if not isinstance(changes, dict):
        raise StudyError("expected a mapping from names in the file to their new values", path)
    amended = dict(items)
    for name, change in changes.items():
        if name not in items:
            raise StudyError(unknown("name in the file", name, items), (*path, name))
        both_fields = isinstance(change, dict) and isinstance(items[name], dict)
        amended[name] = items[name] | change if both_fields else change
    return amended
