"""Solving one model in this process."""

import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from pydantic import Field, TypeAdapter

from pipeline._errors import StudyError, under
from pipeline._status import Status
from pipeline._validation import Spec, validate
from pipeline.models._kinds import Model, parse_model
from pipeline.solvers._layout import check_request, layout, own_coords
from pipeline.solvers._request import Curve, Request, Solver
from pipeline.study._dataset import result_dataset
from pipeline.study._inputs import with_nets
from pipeline.study._origin import Origin
from pipeline.study._plain import plain
from pipeline.study._solving import reshaped
from pipeline.study._wanted import At, Measures, at_arrays

if TYPE_CHECKING:
    import xarray


class _Call(Spec):
    measures: Measures
    at: At = Field(default_factory=At)
    solver: Solver


def solve(
    model: Model | Mapping[str, Any],
    measures: Sequence[str] | str,
    at: Mapping[str, Any] | None = None,
    method: str = "auto",
    tolerance: float = 1e-6,
    **solver: Any,
) -> "xarray.Dataset":
    """Solve one model, given as a mapping in the study format or as a typed object.

    `at` gives the points of `n`, `x`, `time` or `q` for the measures that need them. Further
    keywords are the other fields of a study's `solver`, such as `budget_seconds`. The result has
    each measure with its `_error`, and `status`, `method` and `message`. A bad model or call
    raises `StudyError`; an overloaded model is not bad, and has the status `unstable`.
    """
    from pipeline.solvers._solve import solve_curves

    typed, request = prepare(
        model, measures, at, {"method": method, "tolerance": tolerance} | solver
    )
    answers = reshaped(solve_curves([Curve(typed)], request), ())
    if answers.status == Status.INVALID:
        raise StudyError(str(answers.message))
    return result_dataset((), {}, layout(typed, request), own_coords(typed, request), answers)


def prepare(
    model: Model | Mapping[str, Any],
    measures: Sequence[str] | str,
    at: Mapping[str, Any] | None,
    solver: Mapping[str, Any],
) -> tuple[Model, Request]:
    """The typed model and request of a call from Python, checked against each other."""
    try:
        data = model if isinstance(model, Spec) else plain(model)
        names_file = isinstance(data, dict) and "file" in data
        typed = parse_model(with_nets(data, (), Origin()) if names_file else data)
    except StudyError as error:
        raise under(["model"], error) from None
    wanted = {"measures": measures, "at": {} if at is None else at, "solver": solver}
    call = validate(_adapter(), plain(wanted))
    request = Request(call.measures, at_arrays(call.at), call.solver)
    check_request(typed, request)
    return typed, request


@functools.cache
def _adapter() -> TypeAdapter[_Call]:
    return TypeAdapter(_Call)
