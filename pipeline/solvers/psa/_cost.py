"""What a power series costs under each transformation."""

import math

import numpy as np

from pipeline.chains._dynamics import Dynamics, TooLarge
from pipeline.chains._moves import Role
from pipeline.chains._series_structure import SeriesStructure
from pipeline.solvers._problem import Problem
from pipeline.solvers._request import Cost

_SECONDS_A_COEFFICIENT = 2e-8
_SECONDS_A_POINT = 1e-5
_MOST_RETURNS = 2


def series_bytes(cells: np.ndarray, states: np.ndarray, counters: int) -> np.ndarray:
    """The memory of a power series on this many cells and states."""
    return 28 * states + (60 + 40 * counters) * cells


def transformations_by_cost(dynamics: Dynamics) -> list[str]:
    """Those that are worth trying, the likely cheapest first."""
    # Without arrivals there is no choice, and asking for the structure might list the states.
    if dynamics.traffic() is None or isinstance(structure := dynamics.series(), str):
        return ["size"]
    counters, _, largest_jump = dynamics.size()
    # Withholding feedback spares dozens of sweeps a level, and takes some 1.5 times the order.
    # Two queues' levels are factored cheaply; with five, or many returns, the order costs more.
    withhold = counters in (3, 4) and structure.has_feedback
    withhold = withhold and structure.moves_behind([Role.FEEDBACK]) <= _MOST_RETURNS
    by_point = ["feedback", "size"] if withhold else ["size"]
    if not structure.scales_by_load:
        return by_point
    is_cheaper = _relative_cost_by_size(structure, counters, largest_jump) <= 0.5
    if is_cheaper or (withhold and largest_jump > 1):
        return [*by_point, "load"]
    return ["load", by_point[0]]


def _relative_cost_by_size(structure: SeriesStructure, queues: int, largest_jump: int) -> float:
    """The work of the size transformation over that of the load's, from the calibration models.

    With batches of up to M, the first needs about 1.2 √M times the order, and the second reaches
    M times the level. Scaling the load also slows any arrival phases, which doubles its order.
    """
    orders = 1.2 * math.sqrt(largest_jump) if largest_jump > 1 else 1.0
    if len(structure.environment) > 1:
        orders /= 2
    return orders ** (queues + 1) / largest_jump**queues


def series_cost(problem: Problem, tolerance: float, transformation: str) -> Cost:
    dynamics, solves = problem.dynamics, 1 if transformation == "load" else len(problem)
    if not problem.has_arrivals:
        return Cost(0.2, 1e8)
    # Convergence takes about this many orders on lines of queues with moderate variability.
    load = min(problem.scales.max() * problem.load, 0.98)
    order = math.ceil(4 - math.log10(tolerance) * (1 + 3 * load))
    counters, _, largest_jump = dynamics.size()
    try:
        cells, states = map(np.cumsum, dynamics.count_by_level(order * min(largest_jump, 2)))
    except TooLarge:
        return Cost(math.inf, math.inf, solves)
    seconds = solves * (3e-3 + _SECONDS_A_COEFFICIENT * states.sum())
    memory = float(series_bytes(cells[-1], states[-1], counters))
    return Cost(seconds + _SECONDS_A_POINT * len(problem), memory, solves)
