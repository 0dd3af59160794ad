"""The power-series method: raise the order until the tolerance is met."""

from collections.abc import Iterator

import numpy as np

from pipeline.chains._dynamics import TooLarge
from pipeline.solvers._budget import Budget
from pipeline.solvers._formulas import Measuring
from pipeline.solvers._method import Estimate, Finding, Obstacle
from pipeline.solvers._problem import Problem
from pipeline.solvers._request import Request, Unsolvable
from pipeline.solvers._tolerance import Tolerance
from pipeline.solvers.psa._error_estimate import credible, evaluate, shared_rounding
from pipeline.solvers.psa._order_control import OrderControl, stalled
from pipeline.solvers.psa._recursion import Recursion

# A point is given up when its error has not fallen for this many orders, and half of all.
_PATIENCE = 100
_ROUNDED = "rounding errors set the limit; loosen the tolerance, or try method direct"


def solve_by_series(
    problem: Problem,
    transformation: str,
    points: np.ndarray,
    request: Request,
    budget: Budget,
    max_work: float = np.inf,
) -> Iterator[Finding]:
    """Estimates for these points: any number under `load`, or else one.

    With `max_work`, stop quietly before computing more coefficients than that.
    """
    dynamics, scales, tolerance = problem.dynamics, problem.scales, Tolerance.of(problem, request)
    measuring, label = Measuring.of(problem, request.measures), f"psa ({transformation})"
    unit = 1 / problem.load if transformation == "load" else float(scales[points[0]])
    best, best_order = np.full(len(scales), np.inf), np.zeros(len(scales))
    try:
        recursion = Recursion(
            dynamics, transformation, unit, measuring.rewards, request.at, budget.bytes
        )
        latest_onset = (
            min(5 * (recursion.minimum_order.threshold + recursion.minimum_order.gap), 300)
            + request.at.get("n", np.zeros(1)).max()
        )
        for order in OrderControl(recursion, budget).orders(max_work):
            method = f"psa ({transformation}, order {order}, G {recursion.G:.3g})"
            values, errors = evaluate(recursion, measuring, scales[points] / unit)
            excess = tolerance.excess(values, errors)
            errors = {
                name: credible(values[name], error, tolerance.units[name])
                for name, error in errors.items()
            }
            yield Estimate(points, values, errors, method)
            if excess.max() <= 1:
                return
            improved = excess < best[points] / 3
            best[points[improved]], best_order[points[improved]] = excess[improved], order
            hopeless = (excess > 1) & (order > 2 * best_order[points] + latest_onset + _PATIENCE)
            yield Obstacle(points[hopeless], f"{label}: {stalled(order)}")
            least = shared_rounding(recursion) / tolerance.relative
            rounded = (excess > 1) & (excess < 2 * least) & (least > 1)
            yield Obstacle(points[rounded], f"{label}: {_ROUNDED}")
            points = points[(excess > 1) & ~hopeless & ~rounded]
            if not len(points):
                return
    except (Unsolvable, TooLarge) as reason:
        if np.isinf(max_work):
            yield Obstacle(points, f"{label}: {reason}")
