"""The power series itself, for judging its convergence."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field, TypeAdapter

from pipeline._api._solve import prepare
from pipeline._errors import StudyError
from pipeline._validation import Integer, NonNegative, Spec, validate
from pipeline.chains._dynamics import TooLarge
from pipeline.models._kinds._union import Model
from pipeline.solvers._capabilities import layout, own_coords
from pipeline.solvers._problem import Problem
from pipeline.solvers._request import Curve, Unsolvable

if TYPE_CHECKING:
    import xarray


class _Call(Spec):
    order: Annotated[Integer, Field(ge=1, le=1200)]
    G: NonNegative | None


def series(
    model: Model | Mapping[str, Any],
    measure: str = "total_mean",
    order: int = 40,
    *,
    transformation: str = "auto",
    G: float | None = None,
    at: Mapping[str, Any] | None = None,
    **solver: Any,
) -> "xarray.Dataset":
    """A mean's or a probability's power series in θ = (1 + G) γ / (1 + G γ); the model is γ = 1.

    The result has `coefficient`, `partial_sum` and `accelerated` (the epsilon algorithm) by
    `order`, the `G` used, and the final `value` and `error`. `G` is chosen unless given. Further
    keywords are the budgets of a study's `solver`.
    """
    import xarray

    from pipeline.solvers.psa._inspect import inspect_series

    call = validate(TypeAdapter(_Call), {"order": order, "G": G})
    settings = {**solver, "method": "psa", "transformation": transformation}
    typed, request = prepare(model, [measure], at, settings)
    try:
        found = inspect_series(Problem(Curve(typed)), request, call.order, call.G)
    except (Unsolvable, TooLarge) as reason:
        raise StudyError(f"there is no series to order {order}: {reason}") from None
    (described,) = layout(typed, request).values()
    by_order, name = ("order", *described.dims), described.long_name
    return xarray.Dataset(
        {
            "coefficient": (by_order, found.coefficients, {"long_name": "coefficient"}),
            "partial_sum": (by_order, found.coefficients.cumsum(axis=0), {"long_name": name}),
            "accelerated": (by_order, found.accelerated, {"long_name": name}),
            "value": (described.dims, found.value, {"long_name": name}),
            "error": (described.dims, found.error, {"long_name": "estimated absolute error"}),
            "G": ((), found.G, {"long_name": "parameter of the conformal mapping"}),
        },
        coords={"order": range(call.order + 1), **own_coords(typed, request)},
        attrs={"measure": request.measures[0], "transformation": found.transformation},
    )
