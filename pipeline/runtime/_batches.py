"""Solving a task's points in batches.

Batches are sized by the time that the last one took, so that answers can be saved as they come
however wrong the forecast was. They shrink around a point that crashes or hangs, so that it costs
no other point its answer.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from pipeline._status import Status
from pipeline.runtime._sandbox import Lost, Overdue
from pipeline.store._grid import Region, view
from pipeline.store._store import STATUS, Chunk

# Given a region of the study, the points wanted in it and a time limit, gives the region's answers
# and the seconds that they took.
Solve = Callable[[Region, np.ndarray, float], tuple[Chunk, float]]

_SAVES_IN_A_LIFETIME = 20
# By the forecast. Should that be a hundred times too hopeful, the batch is still short.
_FIRST_BATCH_SECONDS = 0.05
_GROWTH = 8
# Some clocks read zero for anything shorter.
_SHORTEST_SECONDS = 1e-3
# A batch may take this many times its estimate, beyond the time of a whole solve.
_PATIENCE = 10
_BATCH_SHARE_OF_A_LIFETIME = 1 / 3


@dataclass(frozen=True)
class Pace:
    """What is known beforehand of the time that points take, and may take."""

    curve_axis: int | None
    shares_solves: bool
    point_seconds: float
    time_limit: float
    longest_unsaved_seconds: float
    lifetime: float = math.inf

    @property
    def save_seconds(self) -> float:
        return min(self.longest_unsaved_seconds, self.lifetime / _SAVES_IN_A_LIFETIME)

    @property
    def longest_batch_seconds(self) -> float:
        """Time must be left to try smaller batches before the worker retires."""
        return _BATCH_SHARE_OF_A_LIFETIME * self.lifetime


class _Sizer:
    """Chooses the number of points in each batch, and its time limit."""

    def __init__(self, pace: Pace, curve_points: int) -> None:
        self._pace, self._curve_points = pace, curve_points
        # Points that are expected to share a solve are parted only after they failed together.
        self._together = curve_points if pace.shares_solves else 1
        self._point_seconds = pace.point_seconds
        self._size = max(1, int(_FIRST_BATCH_SECONDS / pace.point_seconds))
        # The last ranks of the batches that failed, and are being tried again in parts.
        self._by_curve_until = self._by_point_until = -1

    def next_batch(self, ranks: np.ndarray) -> np.ndarray:
        """The first of the points with these ranks."""
        if ranks[0] <= self._by_point_until:
            return ranks[:1]
        end = _next_multiple(ranks[min(self._size, len(ranks)) - 1], self._together)
        if ranks[0] <= self._by_curve_until:
            end = min(end, _next_multiple(ranks[0], self._curve_points))
        return ranks[: np.searchsorted(ranks, end)]

    def limit(self, count: int) -> float:
        if count == 1:
            return self._pace.time_limit
        patient = self._pace.time_limit + _PATIENCE * count * self._point_seconds
        return min(patient, self._pace.longest_batch_seconds)

    def finished(self, count: int, seconds: float) -> None:
        self._point_seconds = max(seconds, _SHORTEST_SECONDS) / count
        fitting = self._pace.save_seconds / self._point_seconds
        self._size = max(1, int(min(fitting, _GROWTH * count)))

    def failed(self, ranks: np.ndarray) -> None:
        if ranks[0] // self._curve_points != ranks[-1] // self._curve_points:
            self._by_curve_until = ranks[-1]
        else:
            self._by_point_until = max(self._by_point_until, ranks[-1])


def _next_multiple(number: int, step: int) -> int:
    return (number // step + 1) * step


def solve_in_batches(
    chunk: Chunk, region: Region, wanted: np.ndarray, pace: Pace, solve: Solve
) -> Iterator[None]:
    """Answer the `wanted` points of `chunk`, which covers `region`, and yield after each attempt.

    A crash fails a point only if it happens twice with the point alone, so a process that was
    killed from outside fails none.
    """
    ranks = _ranks_along_curves(wanted.shape, pace.curve_axis)
    waiting = np.sort(ranks[wanted])
    sizer = _Sizer(pace, 1 if pace.curve_axis is None else wanted.shape[pace.curve_axis])
    crashed_alone = None
    while len(waiting):
        batch = sizer.next_batch(waiting)
        points = np.asarray(wanted & (ranks >= batch[0]) & (ranks <= batch[-1]))
        box = _bounding_box(points)
        inside = view(points, box)
        try:
            answers, seconds = solve(_shifted(box, region), inside, sizer.limit(len(batch)))
        except Lost as lost:
            sizer.failed(batch)
            if len(batch) == 1 and (isinstance(lost, Overdue) or crashed_alone == batch[0]):
                _mark_failed(chunk, points, lost)
                waiting = waiting[1:]
            elif len(batch) == 1:
                crashed_alone = batch[0]
        else:
            sizer.finished(len(batch), seconds)
            for name, values in chunk.items():
                view(values, box)[inside] = answers[name][inside]
            waiting = waiting[len(batch) :]
        yield


def _ranks_along_curves(shape: tuple[int, ...], curve_axis: int | None) -> np.ndarray:
    """Numbers the points so that those of a curve follow one another."""
    axes = sorted(range(len(shape)), key=lambda axis: axis == curve_axis)
    ranks = np.arange(math.prod(shape)).reshape([shape[axis] for axis in axes])
    return ranks.transpose([axes.index(axis) for axis in range(len(shape))])


def _bounding_box(points: np.ndarray) -> Region:
    indices = np.nonzero(points) if points.ndim else ()
    return tuple(slice(int(along.min()), int(along.max()) + 1) for along in indices)


def _shifted(part: Region, origin: Region) -> Region:
    pairs = zip(part, origin, strict=True)
    return tuple(slice(span.start + base.start, span.stop + base.start) for span, base in pairs)


def _mark_failed(chunk: Chunk, point: np.ndarray, lost: Lost) -> None:
    for values in chunk.values():
        if values.dtype.kind == "f":
            values[point] = np.nan
    chunk["method"][point] = ""
    chunk["message"][point] = f"the solve did not finish: {lost}; then run again with --retry"
    chunk[STATUS][point] = Status.FAILED
