"""Which methods are tried on a curve's steady state, in what order, and with what budget."""

import logging

import numpy as np

from pipeline._measures import LOAD_DERIVATIVE
from pipeline.chains._dynamics import Dynamics, Stability
from pipeline.models._kinds._queue import Queue
from pipeline.models._kinds._union import Model
from pipeline.solvers._best_estimates import BestEstimates, Budget
from pipeline.solvers._capabilities import chain_measures
from pipeline.solvers._cost import transformations_by_cost
from pipeline.solvers._request import Request, Unsolvable
from pipeline.solvers.matrix_analytic._support import supported_measures

logger = logging.getLogger(__name__)

# Finite models up to this size are solved directly at once. So are all nets and users' chains,
# whose series need an order of ten times their highest level.
SMALL_CHAIN = 50_000
BRIEF_LOAD = "load, briefly"
# In coefficients, which cost over ten times as much where levels are solved by sweeps.
_BRIEF_WORK, _BRIEF_SWEPT_WORK = 1e6, 1e5


def choose_methods(model: Model, dynamics: Dynamics, request: Request) -> list[str]:
    """`matrix_analytic`, `direct`, and the transformations of the power series, best first."""
    solver, measures = request.solver, set(request.measures)
    if solver.method in ("matrix_analytic", "direct"):
        return [solver.method]
    if dynamics.load() and any(name.endswith(LOAD_DERIVATIVE) for name in measures):
        return ["load"]
    methods = []
    if solver.method == "auto" and isinstance(model, Queue):
        methods += ["matrix_analytic"] * (measures <= supported_measures(model))
        if not measures <= chain_measures(model):
            return methods
    first, last = _choose_transformations(dynamics, solver.transformation)
    if solver.method == "psa":
        return [*first, *last]
    if methods or dynamics.load() is None or dynamics.state_count() <= SMALL_CHAIN:
        return [*methods, "direct", *first]
    return [*first, "direct", *last]


def _choose_transformations(dynamics: Dynamics, asked: str) -> tuple[list[str], list[str]]:
    """The likely cheapest, and the ones to fall back on."""
    if asked != "auto":
        return [asked], []
    best, *others = transformations_by_cost(dynamics)
    if best == "load" or "load" not in others:
        return [best], others
    # The series in the load serves all loads at once, so it is worth a try while it is cheap.
    return [BRIEF_LOAD, best], others


def solve_steady(
    model: Model,
    dynamics: Dynamics,
    scales: np.ndarray,
    request: Request,
    best_estimates: BestEstimates,
) -> None:
    """Try each method on the points that the ones before it have left open."""
    solver = request.solver
    methods = choose_methods(model, dynamics, request)
    logger.debug("trying %s on a %s", methods, model.kind)
    # Each point has the whole budget, of which a shared series uses the same part for all.
    spent = np.zeros(len(scales))
    for position, method in enumerate(methods):
        points = best_estimates.open_points()
        if not len(points):
            return
        share = _share(method, methods[position + 1 :], dynamics)
        for group in [points] if method in ("load", BRIEF_LOAD) else points[:, None]:
            seconds = share * (solver.budget_seconds - spent[group].max())
            budget = Budget(seconds, 1e9 * solver.budget_gigabytes)
            _attempt(method, model, dynamics, scales, group, request, best_estimates, budget)
            spent[group] += min(seconds, seconds - budget.seconds)


def _share(method: str, later: list[str], dynamics: Dynamics) -> float:
    """How much of the remaining time a method may use."""
    if not later:
        return 1.0
    if method == "direct":
        return 0.9
    # With two queues a series that is this slow is better left to the direct method.
    return 0.15 if "direct" in later and dynamics.counter_count() <= 2 else 0.7


def _attempt(
    method: str,
    model: Model,
    dynamics: Dynamics,
    scales: np.ndarray,
    points: np.ndarray,
    request: Request,
    best_estimates: BestEstimates,
    budget: Budget,
) -> None:
    # The methods are imported as needed, because loading their kernels takes time.
    point, scale = int(points[0]), float(scales[points[0]])
    if method == "matrix_analytic":
        from pipeline.solvers.matrix_analytic._solve import solve_queue

        assert isinstance(model, Queue)
        try:
            best_estimates.offer_one(point, solve_queue(model, scale, request))
        except Unsolvable as reason:
            best_estimates.advise(points, f"matrix_analytic: {reason}")
    elif method == "direct":
        from pipeline.solvers.direct._solve import solve_directly

        solve_directly(dynamics, scale, point, request, best_estimates, budget)
    else:
        from pipeline.solvers.psa._solve import solve_by_series

        # A series has a value beyond the onset of overload too, and it means nothing.
        if dynamics.stability(scales[points].max()) is not Stability.STABLE:
            sure = np.array([dynamics.stability(s) is Stability.STABLE for s in scales[points]])
            best_estimates.advise(
                points[~sure], "psa: it is not known to be stable; use method direct"
            )
            points = points[sure]
        transformation, work = method, np.inf
        if method == BRIEF_LOAD:
            swept = dynamics.counter_count() > 2 and dynamics.has_feedback()
            transformation, work = "load", _BRIEF_SWEPT_WORK if swept else _BRIEF_WORK
        if len(points):
            solve_by_series(
                dynamics, transformation, scales, points, request, best_estimates, budget, work
            )
