"""A rough forecast of a solve's time and memory, made without solving."""

import math

import numpy as np

from pipeline.models._base import OpenModel
from pipeline.models._dynamics import TooLarge
from pipeline.models._queue import Queue
from pipeline.solvers._request import Cost, Curve, Request
from pipeline.solvers._scales import time_scales

_SECONDS_A_COEFFICIENT = 2e-8
_SECONDS_A_POINT = 1e-5
_UNEXPLORED = Cost(1.0, 1e8)


def series_bytes(cells: np.ndarray, states: np.ndarray, counters: int) -> np.ndarray:
    """The memory of a power series on this many cells and states."""
    return 28 * states + (60 + 40 * counters) * cells


def estimate_cost(curve: Curve, request: Request) -> Cost:
    model, solver = curve.model, request.solver
    if not isinstance(model, OpenModel):
        return _UNEXPLORED
    dynamics = model._dynamics()
    stepping = 2e-2 * len(curve) if "time" in request.at else 0.0
    if isinstance(model, Queue):
        inverting = 5e-2 if "x" in request.at or "q" in request.at else 0.0
        phases = len(dynamics.environment())
        return Cost(len(curve) * (3e-4 + inverting + 1e-7 * phases**3) + stepping, 1e7)
    # Convergence takes about this many orders on lines of queues with moderate variability.
    load = min(time_scales(curve, dynamics).max() * (dynamics.load() or 0), 0.98)
    order = math.ceil(4 - math.log10(solver.tolerance) * (1 + 3 * load))
    try:
        cells, states = map(np.cumsum, dynamics.census(order))
    except TooLarge:
        return Cost(solver.budget_seconds, solver.budget_gigabytes * 1e9)
    seconds = 2e-3 + _SECONDS_A_POINT * len(curve) + _SECONDS_A_COEFFICIENT * states.sum()
    memory = series_bytes(cells, states, len(model._queue_names()))[-1]
    return Cost(
        min(seconds, solver.budget_seconds) + stepping, min(memory, solver.budget_gigabytes * 1e9)
    )
