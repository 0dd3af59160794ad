"""One queue of a tree: merging its inputs, solving it, and reducing its departures."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from pipeline._clock import solver_seconds
from pipeline.solvers._budget import Budget
from pipeline.solvers._request import Unsolvable
from pipeline.solvers.departure_reduction._cache import SolvedQueue
from pipeline.solvers.departure_reduction._cost import Shape, queue_cost, queue_shape
from pipeline.solvers.departure_reduction._first_passage import Breakdown
from pipeline.solvers.departure_reduction._projection import reduced_departures
from pipeline.solvers.departure_reduction._qbd import Qbd, queue_qbd, stream_qbd
from pipeline.solvers.departure_reduction._queue_statistics import queue_statistics
from pipeline.solvers.departure_reduction._resolution import Resolution
from pipeline.solvers.departure_reduction._stationary import Stationary, stationary_vector
from pipeline.solvers.departure_reduction._stream import Stream, kept_pairs, superposed

if TYPE_CHECKING:
    from pipeline.models._queueing._queue_tree import TreeQueue

_HIGHEST_LOAD = 1 - 1e-7
# A capacity from here on is first tried as if it were none.
_LARGE_CAPACITY = 100
_NEVER_FULL = 1e-20


class Overloaded(Exception):
    """At this rank, more customers reach the queue that it names than it can serve."""


def solve_queue(
    queue: "TreeQueue",
    inputs: Sequence[Stream],
    resolution: Resolution,
    counts: tuple[int, ...],
    is_parent: bool,
    budget: Budget,
) -> SolvedQueue:
    """Raises `Breakdown`, `Overloaded`, or `Unsolvable` for want of time or memory."""
    began, rate = solver_seconds(), sum(stream.rate for stream in inputs)

    def check(shape: Shape) -> None:
        step = f"rank {resolution.rank} at queue {queue.name!r}"
        if reason := budget.refusal(step, *queue_cost(shape, resolution, is_parent)):
            raise Unsolvable(reason)

    # Time is counted in arrivals, so that no threshold depends on the model's unit.
    stream, *others = (each.scaled(1 / rate) for each in inputs)
    for other in others:
        check(Shape(len(kept_pairs(stream, other)[0]), 1, False))
        stream = _merged(stream, other, resolution)
    process, station = queue.process(), queue.station
    local, done = ([each / rate for each in part] for part in (process.local, process.done))
    process, width = process._replace(local=local, done=done), max(stream.batches)
    is_stable = rate < _HIGHEST_LOAD * station._service_rate()
    if station.capacity is None and not is_stable:
        raise Overloaded(queue.name)
    is_large = (
        is_stable and (station.capacity or 0) >= station._server_count + width + _LARGE_CAPACITY
    )
    for capacity in [None] * is_large + [station.capacity]:
        check(queue_shape(process, capacity, stream.order, width))
        qbd = queue_qbd(stream, process, capacity)
        pi = stationary_vector(qbd)
        if capacity == station.capacity or _never_reaches(qbd, pi, station.capacity or 0):
            break
    found = queue_statistics(qbd, pi, station._server_count, counts)
    if not np.isfinite([*found[:-1], *found.pmf]).all():
        raise Breakdown
    found, solved = found._replace(throughput=rate * found.throughput), solver_seconds()
    if not is_parent:
        return SolvedQueue(found, None, solved - began, 0.0)
    departures = reduced_departures(qbd, pi, resolution)
    # A stable queue that loses nobody leaves the long-run dispersion as it was.
    drift = abs((1 + departures.dispersion) / (1 + stream.dispersion) - 1) if qbd.tail else 0.0
    departures = departures.scaled(rate)._replace(neglected=departures.neglected + drift)
    return SolvedQueue(found, departures, solved - began, solver_seconds() - solved)


def _merged(first: Stream, second: Stream, resolution: Resolution) -> Stream:
    both = superposed(first, second)
    if min(first.order, second.order) == 1:
        return both._replace(is_reduced=first.is_reduced and max(both.batches) == 1)
    if both.order <= resolution.order or max(both.batches) > 1:
        return both
    none = np.zeros((0, 0))
    pi = Stationary([both.alpha], np.zeros(0), none, none)
    reduced = reduced_departures(stream_qbd(both), pi, resolution)
    return reduced._replace(neglected=reduced.neglected + both.neglected)


def _never_reaches(qbd: Qbd, pi: Stationary, length: int) -> bool:
    levels = length // qbd.lengths_a_level - len(qbd.head) - 1
    beyond = pi.first @ np.linalg.matrix_power(pi.R, max(levels, 0)) @ pi.beyond
    return bool(np.linalg.norm(beyond) < _NEVER_FULL)
