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
# With the orders of the last four stations in one task, little is solved twice.
_ORDERS_THAT_SHARE = 24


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
    order_axis = None
    if cost.shares_beginnings and sweep.order_dim is not None:
        order_axis = sweep.dims.index(sweep.order_dim)
        point_seconds *= _share_of_queues_solved(sweep.shape[order_axis])
    value_bytes = 2 * 8 * sum(math.prod(shape) for shape in sweep.own_shapes.values())
    seconds = sweep.size * point_seconds
    task_seconds = max(math.sqrt(seconds * TASK_OVERHEAD_SECONDS), SHORTEST_TASK_SECONDS)
    longest_seconds = (lifetime or math.inf) / _TASKS_IN_A_LIFETIME
    task_seconds = min(task_seconds, longest_seconds)
    # Points that share a solve are parted only for lack of room, since each part would repeat it.
    points = max(task_seconds / point_seconds, math.ceil(curve_points / cost.solves))
    most_points = LARGEST_CHUNK_BYTES / (value_bytes + POINT_BYTES)
    points = min(points, most_points)
    if order_axis is None:
        chunks = fill_chunks(sweep.shape, points, axes)
    else:
        most_points = min(most_points, longest_seconds / point_seconds)
        orders = _orders_in_a_task(sweep.shape[order_axis], points, most_points)
        others = fill_chunks(sweep.shape, points / orders, [a for a in axes if a != order_axis])
        chunks = (*others[:order_axis], orders, *others[order_axis + 1 :])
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


def _factorials(orders: int) -> list[int]:
    """1!, 2! and so on, up to this number of permutations."""
    found = [1]
    while found[-1] < orders:
        found.append(found[-1] * (len(found) + 1))
    return found


def _share_of_queues_solved(orders: int) -> float:
    """What is left of the work if each beginning is solved once. The last queue costs little."""
    sizes = _factorials(orders)[:-1] or [1]
    return sum(1 / size for size in sizes) / len(sizes)


def _orders_in_a_task(orders: int, points: float, most_points: float) -> int:
    """Permutations are listed like words, so each run of k! differs in its last k stations only."""
    wanted = max(points, min(_ORDERS_THAT_SHARE, orders - 1))
    return max(size for size in _factorials(orders) if size <= max(1, min(wanted, most_points)))
