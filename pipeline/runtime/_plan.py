"""How a study is cut into tasks. Nothing here lists points."""

import math
from dataclasses import dataclass

from pipeline.store._grid import Grid, fill_chunks
from pipeline.study._sweep import Sweep

# What one more task costs in scheduling and in files.
TASK_OVERHEAD_SECONDS = 0.02
SHORTEST_TASK_SECONDS = 0.2
# Time and space that a point takes outside the solver: indexing, text and copies.
POINT_SECONDS = 2e-6
POINT_BYTES = 200
LARGEST_CHUNK_BYTES = 2**24
_COPIES_OF_A_CHUNK = 3
_TASKS_IN_A_LIFETIME = 10


@dataclass(frozen=True)
class Plan:
    """Each chunk of the grid is one task. Costs are estimates."""

    grid: Grid
    solves_in_a_curve: float
    shares_solves: bool
    seconds: float
    task_bytes: float
    result_bytes: int
    simulated_events: float = 0.0  # a point


def make_plan(sweep: Sweep, lifetime: float | None = None) -> Plan:
    """Size tasks by their estimated cost, and well within the workers' lifetime.

    Short tasks waste overhead, and long ones leave workers idle at the end and lose more to a
    kill. The geometric mean of the overhead and the whole study's time balances the two.
    """
    cost = sweep.cost()
    axes = list(reversed(range(len(sweep.dims))))
    curve_points = 1
    if sweep.curve_dim is not None:
        curve_axis = sweep.dims.index(sweep.curve_dim)
        axes.sort(key=lambda axis: axis != curve_axis)
        curve_points = sweep.shape[curve_axis]
    point_seconds = cost.seconds / curve_points + POINT_SECONDS
    value_bytes = 2 * 8 * sum(math.prod(shape) for shape in sweep.own_shapes.values())
    seconds = sweep.size * point_seconds
    task_seconds = max(math.sqrt(seconds * TASK_OVERHEAD_SECONDS), SHORTEST_TASK_SECONDS)
    task_seconds = min(task_seconds, (lifetime or math.inf) / _TASKS_IN_A_LIFETIME)
    # Points that share a solve are parted only for lack of room, since each part would repeat it.
    points = max(task_seconds / point_seconds, math.ceil(curve_points / cost.solves))
    points = min(points, LARGEST_CHUNK_BYTES / (value_bytes + POINT_BYTES))
    chunks = fill_chunks(sweep.shape, points, axes)
    chunk_bytes = math.prod(chunks) * (value_bytes + POINT_BYTES)
    return Plan(
        grid=Grid(sweep.shape, chunks),
        solves_in_a_curve=cost.solves,
        shares_solves=cost.solves < curve_points,
        seconds=seconds,
        task_bytes=cost.bytes + _COPIES_OF_A_CHUNK * chunk_bytes,
        result_bytes=sweep.size * (value_bytes + 1),
        simulated_events=cost.simulated_events / curve_points,
    )
