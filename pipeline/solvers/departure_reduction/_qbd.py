"""A station fed by a stream, as a quasi-birth-and-death process.

A level holds as many queue lengths as the largest batch has customers, so that no move skips one.
A state within it is a *station state*, which is a length and a service phase, times a coordinate
of the stream, which varies fastest. See Bean and Nielsen, "Quasi-Birth-and-Death Processes with
Rational Arrival Process Components", 2010.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pipeline.solvers.departure_reduction._stream import Stream

if TYPE_CHECKING:
    from pipeline.models._components._service_process import StationProcess


class Level(NamedTuple):
    """The rates within a level, and between it and the next."""

    lengths: np.ndarray  # of each station state
    local: np.ndarray
    local_departures: np.ndarray | None  # the part of `local` in which a customer leaves
    up: np.ndarray  # to the next level
    down: np.ndarray  # from the next level; all are departures


class Qbd(NamedTuple):
    """The levels of the `head`, and then, without a capacity, the `tail` level over and over."""

    stream: Stream
    head: list[Level]
    tail: Level | None
    fastest_departure: float  # the highest rate of one, in any state
    slowest_service: float  # the rate at which the longest service times fall off

    @property
    def lengths_a_level(self) -> int:
        return max(self.stream.batches)

    def one(self, level: Level) -> np.ndarray:
        return np.tile(self.stream.one, len(level.lengths))


def head_levels(process: "StationProcess", capacity: int | None, largest_batch: int) -> int:
    """The empty queue is a level of its own."""
    lengths = process.homogeneous_from - 2 if capacity is None else capacity
    return 1 + -(-lengths // largest_batch)


def queue_qbd(stream: Stream, process: "StationProcess", capacity: int | None) -> Qbd:
    width = max(stream.batches)
    count = head_levels(process, capacity, width)

    def lengths(level: int) -> range:
        end = level * width if capacity is None else min(level * width, capacity)
        return range(max((level - 1) * width + 1, 0), end + 1)

    head: list[Level] = []
    for level in range(count):
        own = lengths(level)
        is_repeat = level > 1 and own[0] - width >= process.homogeneous_from
        if is_repeat and capacity is not None and own[-1] + width <= capacity:
            head.append(head[-1]._replace(lengths=head[-1].lengths + width))
        else:
            head.append(_level(stream, process, capacity, own, lengths(level + 1)))
    tail = None if capacity else _level(stream, process, None, lengths(count), lengths(count + 1))
    fastest = max(done.sum(axis=1).max() for done in process.done)
    alone = process.local[1] - np.diag(process.local[1].sum(axis=1) + process.done[1].sum(axis=1))
    return Qbd(stream, head, tail, fastest, np.abs(np.linalg.eigvals(alone)).min())


def stream_qbd(stream: Stream) -> Qbd:
    """One level, whose departures are the stream's single arrivals."""
    none = np.zeros((stream.order, 0))
    level = Level(np.zeros(1, dtype=int), stream.generator, stream.batches[1], none, none.T)
    return Qbd(stream, [level], None, float(np.linalg.norm(stream.D0, 2)), np.inf)


def _level(
    stream: Stream, process: "StationProcess", capacity: int | None, own: range, above: range
) -> Level:
    both, last = [*own, *above], process.homogeneous_from
    sizes = [len(process.local[min(length, last)]) for length in both]
    ends = np.cumsum(sizes).tolist()
    states = {n: slice(end - size, end) for n, size, end in zip(both, sizes, ends, strict=True)}
    count, total = ends[len(own) - 1], ends[-1]
    serving, leaving = np.zeros((count, total)), np.zeros((total, count))
    for length in both:
        moving, done = process.local[min(length, last)], process.done[min(length, last)]
        if length in own:
            outflow = moving.sum(axis=1) + done.sum(axis=1)
            serving[states[length], states[length]] = moving - np.diag(outflow)
        if length - 1 in own:
            leaving[states[length], states[length - 1]] = done
    same = np.eye(stream.order)
    rates = _kron(serving, same) + _kron(np.eye(count, total), stream.D0)
    for size, D in stream.batches.items():
        joining = np.zeros((count, total))
        for length in own:
            admitted = size if capacity is None else min(size, capacity - length)
            phases = process.after_joining(length, admitted)
            joining[states[length], states[length + admitted]] = phases
        rates += _kron(joining, D)
    departures, split = _kron(leaving, same), count * stream.order
    return Level(
        lengths=np.repeat(both, sizes)[:count],
        local=rates[:, :split] + departures[:split],
        local_departures=departures[:split] if len(own) > 1 else None,
        up=rates[:, split:].copy(),
        down=departures[split:],
    )


def _kron(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return (a[:, None, :, None] * b[:, None, :]).reshape(len(a) * len(b), -1)
