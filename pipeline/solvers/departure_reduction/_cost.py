"""What departure reduction costs, and what the power series would in its place."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pipeline.solvers._problem import Problem
from pipeline.solvers._request import Request
from pipeline.solvers.departure_reduction._qbd import head_levels
from pipeline.solvers.departure_reduction._resolution import RESOLUTIONS, Resolution
from pipeline.solvers.psa._cost import series_cost, transformations_by_cost

if TYPE_CHECKING:
    from pipeline.models._components._service_process import StationProcess
    from pipeline.models._queueing._queue_tree import QueueTree

USUAL_BEST_TOLERANCE = 1e-9
# One series may serve many loads, so it is kept until it costs this many times as much.
_SERIES_PREFERENCE = 2
_QUICK_SERIES_SECONDS = 0.03
_USUAL_BUDGET_SECONDS = 60
_DIGITS_AN_SCV = 0.5
_SECONDS_A_LEVEL = 4e-5
_SECONDS_A_CUBED_STATE = 1.5e-10
_TAIL_AS_LEVELS = 12


class Shape(NamedTuple):
    """The size of a queue's chain."""

    states: int  # of its largest level
    head_levels: int
    has_tail: bool


def queue_shape(process: "StationProcess", capacity: int | None, order: int, width: int) -> Shape:
    """For a stream of this order, whose largest batch is `width`."""
    states = order * len(process.local[-1]) * min(width, capacity or width)
    return Shape(states, head_levels(process, capacity, width), capacity is None)


def queue_cost(shape: Shape, resolution: Resolution, is_parent: bool) -> tuple[float, float]:
    """Seconds and bytes. Each shift of a reduction takes about as much as the queue's solution."""
    shifts = is_parent * (2 + 4 / math.log10(resolution.shift_ratio))
    levels = shape.head_levels + shape.has_tail * _TAIL_AS_LEVELS
    seconds = (1 + shifts) * levels * (_SECONDS_A_LEVEL + _SECONDS_A_CUBED_STATE * shape.states**3)
    rows = shape.states * (shape.head_levels + shape.has_tail * 4 * resolution.multiplicity)
    columns = is_parent * resolution.rank * (shifts + 3 * resolution.terms + 6)
    return seconds, 8 * ((3 + shifts) * levels * shape.states**2 + rows * columns)


def tree_cost(tree: "QueueTree", tolerance: float) -> tuple[float, float]:
    """Of all the resolutions up to the one that usually meets the tolerance."""
    parents = {parent for queue in tree.queues for parent, _ in queue.parents}
    count = _likely_resolutions(tolerance, len(parents))
    seconds = most_bytes = 0.0
    for queue in tree.queues:
        order, width, process = 1, 1, queue.process()
        if queue.outside is not None:
            order, width = len(queue.outside.D0), max(n for (n,), _ in queue.outside.batches)
        for resolution in RESOLUTIONS[:count]:
            reduced = resolution.order if queue.parents else 1
            own = order * reduced if width > 1 else max(order, reduced)
            shape = queue_shape(process, queue.station.capacity, own, width)
            needed = queue_cost(shape, resolution, queue.place in parents)
            seconds, most_bytes = seconds + needed[0], max(most_bytes, needed[1])
    return seconds, most_bytes


def _likely_resolutions(tolerance: float, reductions: int) -> int:
    """As measured on random lines: each resolution gains about two thirds of a digit."""
    digits = -math.log10(tolerance)
    return max(3, math.ceil(1.5 * digits - 1.5 + (reductions > 2)))


def is_cheaper_than_series(problem: Problem, point: np.ndarray, request: Request) -> bool:
    """At one point, whose index is given as an array."""
    tree, solver = problem.queue_tree, request.solver
    assert not isinstance(tree, str)
    if problem.chain_refusal is not None:
        return True
    if solver.transformation != "auto":
        return False
    own = problem.at_points(point)
    # The series' forecast is for moderate variability. More acts like a call for more digits.
    load = min(float(own.scales[0]) * own.load, 1)
    digits = 1 + _DIGITS_AN_SCV * load * max(max(queue.scv() for queue in tree.queues) - 1, 0)
    tolerance = max(solver.tolerance**digits, 1e-100)
    series = series_cost(own, tolerance, transformations_by_cost(own.dynamics)[0]).seconds
    if series < _QUICK_SERIES_SECONDS:
        return False
    if solver.tolerance < USUAL_BEST_TOLERANCE:
        return series > _SERIES_PREFERENCE * _USUAL_BUDGET_SECONDS
    return series > _SERIES_PREFERENCE * tree_cost(tree, solver.tolerance)[0]
