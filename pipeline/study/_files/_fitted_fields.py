"""`samples` and `trace` in a study: each gives way to the distribution or stream fitted to it."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

from pipeline._errors import FieldPath, StudyError, under
from pipeline.study._files._log_fields import PASSED_ON, Log, parse_log
from pipeline.study._files._origin import Origin
from pipeline.study._files._plain import leaves
from pipeline.study._grid._parameters import is_frame
from pipeline.study._grid._template import is_expression

_MAX_WRITTEN = 1000


class UsedFit(NamedTuple):
    """With `stands_for_data`, a study's text records `spec`, as it cannot hold the data."""

    path: FieldPath
    spec: dict[str, Any]
    unit: str | None
    digest: str
    headline: str
    stands_for_data: bool
    warnings: list[str]


def fits_of(origin: Origin) -> list[UsedFit]:
    return [found for found in origin.inputs.values() if isinstance(found, UsedFit)]


def describe_fits(fits: Sequence[UsedFit]) -> str:
    """What a result says of its fits, or nothing if it has none."""
    lines = ["The errors are those of solving the fitted model. They do not include a fit's own."]
    for fit in fits:
        lines.append(str(StudyError(fit.headline, fit.path)))
        lines += [f"  warning: {warning}" for warning in fit.warnings]
    return "\n".join(lines) if fits else ""


def read_fitted(data: dict[str, Any], path: FieldPath, origin: Origin) -> dict[str, Any]:
    """The fitted distribution or stream, with the stream's other fields as they were given."""
    key = ("fitted", path)
    passed = {name: data[name] for name in PASSED_ON if not isinstance(data.get(name), bool | None)}
    if key not in origin.inputs:
        own = {name: value for name, value in data.items() if name not in passed}
        try:
            origin.inputs[key] = _used_fit(own, passed, path, origin)
        except StudyError as error:
            raise (error if error.file else under(path, error)) from None
        for warning in origin.inputs[key].warnings:
            warnings.warn(str(origin.locate(StudyError(warning, path))), stacklevel=2)
    return origin.inputs[key].spec


def _used_fit(
    data: dict[str, Any], passed: dict[str, Any], path: FieldPath, origin: Origin
) -> UsedFit:
    from pipeline.study._files._fitted_log import fit_log

    for place, leaf in leaves(data):
        if is_expression(leaf):
            cause = "a log is fitted once; to compare files or settings, make each a case"
            raise StudyError(cause, place)
    log = parse_log(data)
    _check_place(log, path)
    if passed and log.kind == "samples":
        raise StudyError("this is only for kind trace; remove it", [next(iter(passed))])
    source = origin.find(log.file, ("file",)) if isinstance(log.file, str) else log.file
    fitted = fit_log(source, log)
    if "batch" in passed.keys() & fitted.result.spec.keys():
        raise StudyError(
            "the log has batches of its own; remove this, or add ties: spread", ["batch"]
        )
    for other in fits_of(origin):
        if fitted.unit and other.unit and fitted.unit != other.unit:
            cause = f"this is in {fitted.unit}, but {StudyError(f'is in {other.unit}', other.path)}"
            remedy = f"give both the model's unit, as in unit: {other.unit}"
            raise StudyError(f"{cause.replace(': is in', ' is in')}; {remedy}")
    spec, headline = fitted.result.spec | passed, fitted.headline(log)
    return UsedFit(path, spec, fitted.unit, fitted.digest, headline, _is_held(log), fitted.warnings)


def _check_place(log: Log, path: FieldPath) -> None:
    """Where a parameter's value will stand is not known here, so the model checks that later."""
    if not path or path[0] == "parameters":
        return
    field = path[:-1] if isinstance(path[-1], int) else path
    is_stream = field[-1:] == ("arrivals",) and field[-2:-1] != ("by_class",)
    if is_stream and log.kind == "samples":
        remedy = "use trace for times of arrival, or renewal with samples as its interarrival"
        raise StudyError(f"a stream belongs here; {remedy}", ["kind"])
    if not is_stream and log.kind == "trace":
        raise StudyError("a trace is a stream of arrivals; for durations use samples", ["kind"])


def _is_held(log: Log) -> bool:
    """Whether the data are in memory, in a form or a number that no study file would give."""
    if log.file is not None:
        return is_frame(log.file)
    is_short = isinstance(log.values, list) and len(log.values) <= _MAX_WRITTEN
    return not (is_short and all(isinstance(value, str | int | float) for value in log.values))
