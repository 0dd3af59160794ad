"""What a power series costs under each transformation."""

import math

import numpy as np

from pipeline.chains._dynamics import Dynamics, TooLarge
from pipeline.chains._moves import Role
from pipeline.chains._series_structure import SeriesStructure
from pipeline.solvers._problem import Problem
from pipeline.solvers._request import Cost
from pipeline.solvers.psa._withheld import WITHHELD_ROUTING

_SECONDS_A_SERIES = 3e-3
_SECONDS_A_COEFFICIENT = 3e-8
_SECONDS_A_SWEPT_COEFFICIENT = 1.5e-6
_SAMPLES = 16
_HIGHEST_LEVEL = 1200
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
    orders = _batch_factor(largest_jump)
    if len(structure.environment) > 1:
        orders /= 2
    return orders ** (queues + 1) / largest_jump**queues


def _batch_factor(largest_jump: int) -> float:
    return 1.2 * math.sqrt(largest_jump) if largest_jump > 1 else 1.0


def series_cost(problem: Problem, tolerance: float, transformation: str) -> Cost:
    dynamics, solves = problem.dynamics, 1 if transformation == "load" else len(problem)
    if not problem.has_arrivals or isinstance(structure := dynamics.series(), str):
        return Cost(0.2 * solves, 1e8, solves)
    counters, _, largest_jump = dynamics.size()
    # A curve's points are stood for by a few of them.
    shares = [1.0] if solves == 1 else (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    scales = np.quantile(problem.scales, shares)
    orders = _likely_orders(structure, scales * problem.load, tolerance)
    if transformation == "load":
        jump = min(largest_jump, 2)
    else:
        jump, withheld = 1, WITHHELD_ROUTING[transformation]
        orders *= _batch_factor(largest_jump) * (1 + structure.moves_behind(withheld))
    tops = np.minimum(np.ceil(orders * jump), _HIGHEST_LEVEL).astype(int)
    try:
        cells, states = map(np.cumsum, dynamics.count_by_level(int(tops.max())))
    except TooLarge:
        return Cost(math.inf, math.inf, solves)
    is_swept = structure.has_feedback and counters > 2 and transformation in ("load", "size")
    each = _SECONDS_A_SWEPT_COEFFICIENT if is_swept else _SECONDS_A_COEFFICIENT
    seconds = solves * (_SECONDS_A_SERIES + each * np.cumsum(states)[tops].mean())
    memory = float(series_bytes(cells[-1], states[-1], counters))
    return Cost(seconds + _SECONDS_A_POINT * len(problem), memory, solves)


def _likely_orders(structure: SeriesStructure, loads: np.ndarray, tolerance: float) -> np.ndarray:
    """As measured on lines of queues with moderate variability."""
    loads = np.minimum(loads, 0.95)
    is_bursty = len(structure.environment) > 1 and structure.arrival_spacing == 1
    a_digit = loads * (2 / (1 - loads) if is_bursty else 2.4)
    return 4 - math.log10(tolerance) * (1 + a_digit) + 2 * (structure.threshold_level or 0)
