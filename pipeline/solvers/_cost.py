"""A rough forecast of a solve's time and memory, made without solving."""

import math

import numpy as np

from pipeline.chains._dynamics import Dynamics, Role, TooLarge
from pipeline.models._base import OpenModel
from pipeline.models._kinds._queue import Queue
from pipeline.solvers._request import Cost, Curve, Request
from pipeline.solvers._scales import time_scales
from pipeline.solvers.matrix_analytic._batched._method import is_small

_SECONDS_A_COEFFICIENT = 2e-8
_SECONDS_A_POINT = 1e-5
_MOST_RETURNS = 2
_UNEXPLORED = Cost(0.2, 1e8)


def series_bytes(cells: np.ndarray, states: np.ndarray, counters: int) -> np.ndarray:
    """The memory of a power series on this many cells and states."""
    return 28 * states + (60 + 40 * counters) * cells


def transformations_by_cost(dynamics: Dynamics) -> list[str]:
    """Those of the power series that are worth trying, the likely cheapest first."""
    # Withholding feedback spares dozens of sweeps a level, and takes some 1.5 times the order.
    # Two queues' levels are factored cheaply; with five, or many returns, the order costs more.
    withhold = dynamics.counter_count() in (3, 4) and dynamics.has_feedback()
    withhold = withhold and dynamics.moves_behind([Role.FEEDBACK]) <= _MOST_RETURNS
    by_point = ["feedback", "size"] if withhold else ["size"]
    if not dynamics.scales_by_load():
        return by_point
    if _relative_cost_by_size(dynamics) <= 0.5 or (withhold and dynamics.largest_jump() > 1):
        return [*by_point, "load"]
    return ["load", by_point[0]]


def _relative_cost_by_size(dynamics: Dynamics) -> float:
    """The work of the size transformation over that of the load's, from the calibration models.

    With batches of up to M, the first needs about 1.2 √M times the order, and the second reaches
    M times the level. Scaling the load also slows any arrival phases, which doubles its order.
    """
    largest_jump, queues = dynamics.largest_jump(), dynamics.counter_count()
    orders = 1.2 * math.sqrt(largest_jump) if largest_jump > 1 else 1.0
    if len(dynamics.environment()) > 1:
        orders /= 2
    return orders ** (queues + 1) / largest_jump**queues


def estimate_cost(curve: Curve, request: Request) -> Cost:
    model, solver = curve.model, request.solver
    if not isinstance(model, OpenModel):
        return _UNEXPLORED
    stepping = 2e-2 * len(curve) if "time" in request.at else 0.0
    if isinstance(model, Queue):
        return Cost(len(curve) * _seconds_for_queue(model, request) + stepping, 1e7, len(curve))
    dynamics = model._dynamics()
    # Convergence takes about this many orders on lines of queues with moderate variability.
    load = min(time_scales(curve, dynamics).max() * (dynamics.load() or 0), 0.98)
    order = math.ceil(4 - math.log10(solver.tolerance) * (1 + 3 * load))
    solves = 1 if transformations_by_cost(dynamics)[0] == "load" else len(curve)
    try:
        cells, states = map(
            np.cumsum, dynamics.count_by_level(order * min(dynamics.largest_jump(), 2))
        )
    except TooLarge:
        return Cost(solves * solver.budget_seconds, solver.budget_gigabytes * 1e9, solves)
    seconds = min(3e-3 + _SECONDS_A_COEFFICIENT * states.sum(), solver.budget_seconds)
    memory = float(series_bytes(cells[-1], states[-1], dynamics.counter_count()))
    return Cost(
        solves * seconds + _SECONDS_A_POINT * len(curve) + stepping,
        min(memory, solver.budget_gigabytes * 1e9),
        len(curve) if stepping else solves,
    )


def _seconds_for_queue(model: Queue, request: Request) -> float:
    if is_small(model, request):
        return 5e-5
    inverting = 5e-2 if "x" in request.at or "q" in request.at else 0.0
    return (1.5e-2 if model._has_phases() else 6e-2) + inverting
