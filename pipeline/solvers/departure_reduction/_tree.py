"""One pass over a tree of queues, at one resolution."""

from collections import Counter
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pipeline.solvers._blas_threads import one_blas_thread
from pipeline.solvers._budget import Budget
from pipeline.solvers.departure_reduction._cache import SOLVED_QUEUES, digest
from pipeline.solvers.departure_reduction._first_passage import Breakdown
from pipeline.solvers.departure_reduction._queue import solve_queue
from pipeline.solvers.departure_reduction._queue_statistics import QueueStatistics
from pipeline.solvers.departure_reduction._resolution import Resolution
from pipeline.solvers.departure_reduction._stream import Stream, markovian, thinned

if TYPE_CHECKING:
    from pipeline.models._queueing._queue_tree import QueueTree, TreeQueue

_WATCHED_LENGTHS = 24


class Pass(NamedTuple):
    """The means of the rewards, and by queue what their errors are judged from."""

    expectations: dict[str, np.ndarray]
    distributions: np.ndarray  # the probabilities of the first few lengths
    neglected: np.ndarray
    rounding: np.ndarray


def solve_tree(
    tree: "QueueTree", scale: float, resolution: Resolution, counts: tuple[int, ...], budget: Budget
) -> Pass:
    """Raises what `solve_queue` does."""
    # The matrices are too small for more threads, which the budget would not count either.
    with one_blas_thread(), np.errstate(all="ignore"):
        try:
            return _solve(tree, scale, resolution, counts, budget)
        except np.linalg.LinAlgError:
            raise Breakdown from None


def _solve(
    tree: "QueueTree", scale: float, resolution: Resolution, counts: tuple[int, ...], budget: Budget
) -> Pass:
    children = Counter(parent for queue in tree.queues for parent, _ in queue.parents)
    counts = (*range(_WATCHED_LENGTHS), *counts)
    unvisited = QueueStatistics(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0 * (np.array(counts) == 0))
    statistics = [unvisited] * tree.size
    keys: dict[int, bytes] = {}
    departures: dict[int, Stream] = {}
    for queue in tree.queues:
        is_parent = queue.place in children
        key = keys[queue.place] = _key(queue, keys, (scale, resolution, counts))
        solved = SOLVED_QUEUES.get(key)
        if solved is None or (is_parent and solved.departures is None):
            inputs = [thinned(departures[parent], share) for parent, share in queue.parents]
            if (outside := queue.outside) is not None:
                batches = {size: rates for (size,), rates in outside.batches}
                inputs.append(markovian(outside.D0, batches).scaled(scale))
            solved = solve_queue(queue, inputs, resolution, counts, is_parent, budget)
            SOLVED_QUEUES.put(key, solved)
        else:
            budget.spend(solved.seconds + is_parent * solved.reduction_seconds)
        statistics[queue.place] = solved.statistics
        for parent, _ in queue.parents:
            children[parent] -= 1
            if not children[parent]:
                del departures[parent]
        if is_parent and solved.departures is not None:
            departures[queue.place] = solved.departures
    return _gathered(tree, scale, statistics)


def _key(queue: "TreeQueue", keys: dict[int, bytes], settings: object) -> bytes:
    process, outside = queue.process(), queue.outside
    arrays = [*process.local, *process.done, *process.join]
    batches = () if outside is None else outside.batches
    arrays += [] if outside is None else [outside.D0, *(rates for _, rates in batches)]
    inputs = [(keys[parent], share) for parent, share in queue.parents], [n for n, _ in batches]
    return digest((settings, queue.station._server_count, queue.station.capacity, inputs), arrays)


def _gathered(tree: "QueueTree", scale: float, statistics: list[QueueStatistics]) -> Pass:
    mean, square, waiting, utilization, completed, rounding, neglected, pmf = map(
        np.array, zip(*statistics, strict=True)
    )
    # As a reward, it is counted at a scale of 1.
    admitted = sum(
        completed[queue.place] / scale if queue.station.capacity else queue.outside.queue_rates[0]
        for queue in tree.queues
        if queue.outside is not None
    )
    expectations = {
        "total_mean": mean.sum(),
        "queue_mean": mean,
        "queue_square": square,
        "queue_pmf": pmf[:, _WATCHED_LENGTHS:],
        "waiting": waiting,
        "utilization": utilization,
        "completed": completed,
        "admitted": np.asarray(admitted),
    }
    return Pass(expectations, pmf[:, :_WATCHED_LENGTHS], neglected, rounding)
