"""Solving a chunk so that a point which crashes or hangs costs no other point its answer."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from pipeline._status import Status
from pipeline.runtime._sandbox import Lost, Overdue
from pipeline.store._grid import Region, view
from pipeline.store._store import STATUS, Chunk

Solve = Callable[[Region, np.ndarray], Chunk]


def solve_pending(chunk: Chunk, region: Region, curve_axis: int | None, solve: Solve) -> None:
    """Answer the chunk's pending points: together, else curve by curve, else one by one.

    A crash fails a point only if it happens again with the point alone, so a process that was
    killed from outside fails none.
    """

    def attempt(part: Region) -> Lost | None:
        wanted = view(chunk[STATUS], part) == Status.PENDING
        if wanted.any():
            try:
                answers = solve(_shifted(part, region), np.asarray(wanted))
            except Lost as lost:
                return lost
            for name, values in chunk.items():
                view(values, part)[wanted] = answers[name][wanted]
        return None

    whole = tuple(slice(0, size) for size in chunk[STATUS].shape)
    if (first := attempt(whole)) is None:
        return
    for curve in _lines(whole, curve_axis):
        if (second := first if curve == whole else attempt(curve)) is None:
            continue
        for point in _lines(curve, None):
            timed_alone = point == curve and isinstance(second, Overdue)
            if lost := second if timed_alone else attempt(point):
                _mark_failed(chunk, point, lost)


def _lines(part: Region, along: int | None) -> Iterator[Region]:
    """The part's lines along an axis, or its points."""
    choices = [
        [span] if axis == along else [slice(at, at + 1) for at in range(span.start, span.stop)]
        for axis, span in enumerate(part)
    ]
    return itertools.product(*choices)


def _shifted(part: Region, origin: Region) -> Region:
    pairs = zip(part, origin, strict=True)
    return tuple(slice(span.start + base.start, span.stop + base.start) for span, base in pairs)


def _mark_failed(chunk: Chunk, point: Region, lost: Lost) -> None:
    for values in chunk.values():
        if values.dtype.kind == "f":
            values[point] = np.nan
    chunk["method"][point] = ""
    chunk["message"][point] = f"the solve did not finish: {lost}; then run again with --retry"
    chunk[STATUS][point] = Status.FAILED
