"""One measure's series to a given order, with every step of its acceleration."""

from typing import NamedTuple

import numpy as np

from pipeline._errors import StudyError
from pipeline.chains._dynamics import Stability
from pipeline.models._kinds._union import Model
from pipeline.solvers._best_estimates import Budget
from pipeline.solvers._formulas import Measuring
from pipeline.solvers._request import Curve, Request, Unsolvable
from pipeline.solvers._scales import time_scales
from pipeline.solvers.psa._epsilon import accelerate
from pipeline.solvers.psa._error_estimate import credible, evaluate
from pipeline.solvers.psa._order_control import OrderControl
from pipeline.solvers.psa._recursion import Recursion


class Inspection(NamedTuple):
    coefficients: np.ndarray
    accelerated: np.ndarray
    value: np.ndarray
    error: np.ndarray
    G: float
    transformation: str


def inspect_series(model: Model, request: Request, order: int, G: float | None) -> Inspection:
    (measure,), solver, dynamics = request.measures, request.solver, model._dynamics()
    measuring = Measuring(dynamics, [measure])
    if measuring.rewards != (measure,) or model._measures()[measure].transient:
        cause = f"{measure} has no series of its own; ask for a steady-state mean or probability"
        raise StudyError(cause, ["measure"])
    scale = float(time_scales(Curve(model), dynamics)[0])
    if dynamics.stability(scale) is not Stability.STABLE:
        raise Unsolvable(dynamics.explain_instability(scale))
    transformation = solver.transformation
    if transformation == "auto":
        transformation = "load" if dynamics.scales_by_load() else "size"
    budget = Budget(solver.budget_seconds, 1e9 * solver.budget_gigabytes)
    recursion = Recursion(dynamics, transformation, scale, [measure], request.at, budget.bytes)
    with np.errstate(all="ignore"):
        OrderControl(recursion, budget, G).bring_to(order)
        values, errors = evaluate(recursion, measuring, np.ones(1))
    table, series = recursion.table, recursion.coefficients
    accelerated = accelerate(series, np.ones(1), order + 1)[0]
    return Inspection(
        table.by_name(series.T)[measure],
        table.by_name(accelerated)[measure],
        values[measure][0],
        credible(values[measure][0], errors[measure][0]),
        recursion.G,
        transformation,
    )
