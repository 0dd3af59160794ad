"""The files that a study names. Each is read once, from the study's folder."""

from typing import Any

from pipeline._errors import FieldPath, StudyError, unknown
from pipeline._validation import keyword
from pipeline.study._files._csv_table import Column, read_table
from pipeline.study._files._origin import Origin
from pipeline.study._files._pnml import read_pnml
from pipeline.study._grid._parameters import Cases, Table
from pipeline.study._grid._space import TableReader
from pipeline.study._grid._template import is_expression


def table_reader(origin: Origin) -> TableReader:
    def read(name: str, table: Table, used: set[str]) -> dict[str, Column]:
        key = (table, frozenset(used))
        if key not in origin.inputs:
            path = origin.find(table.table, ("parameters", name, "table"))
            origin.inputs[key] = read_table(path, table, used)
        return origin.inputs[key]

    return read


def with_nets(data: Any, path: FieldPath, origin: Origin) -> Any:
    """`data` with the content of its PNML file in each net that names one."""
    if isinstance(data, Cases):
        return data.model_copy(update={"cases": with_nets(data.cases, (*path, "cases"), origin)})
    if not isinstance(data, dict):
        return data
    if "kind" not in data or not isinstance(data["kind"], str):
        return {key: with_nets(item, (*path, key), origin) for key, item in data.items()}
    if keyword(data["kind"]) != "petri_net" or "file" not in data:
        return data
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
