"""One row of the speed table, and how its sides are timed."""

import time
from collections.abc import Callable, Iterable
from statistics import median
from typing import NamedTuple, TypeVar

import numpy as np

from benchmarks.tables import markdown_table

T = TypeVar("T")


class Side(NamedTuple):
    """`error` is the largest real relative error, where a true value is known."""

    seconds: float
    error: float | None = None


class Comparison(NamedTuple):
    """`target` is the least ratio of times. It is missed anyway if our error passes `tolerance`."""

    work: str
    peer: str
    theirs: Side
    ours: Side
    target: float | None = None
    tolerance: float = 1e-6

    @property
    def ratio(self) -> float:
        return self.theirs.seconds / self.ours.seconds

    @property
    def verdict(self) -> str:
        if self.target is None:
            return ""
        accurate = self.ours.error is None or self.ours.error <= self.tolerance
        return "met" if accurate and self.ratio >= self.target else "missed"


def once(work: Callable[[], T]) -> tuple[float, T]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def warm(work: Callable[[], T], seconds: float = 1.0) -> tuple[float, T]:
    """After one call to warm up, the median time of as many calls as fit in `seconds`."""
    result = work()
    times = [once(work)[0]]
    while sum(times) < seconds:
        times.append(once(work)[0])
    return median(times), result


def relative_error(values: object, truth: object) -> float:
    return float(np.max(np.abs(np.asarray(values, float) / np.asarray(truth, float) - 1)))


def duration(seconds: float) -> str:
    unit, scale = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-4 else ("µs", 1e6)
    return f"{figure(seconds * scale)} {unit}"


def figure(number: float) -> str:
    return f"{float(f'{number:.3g}'):,g}"


def comparison_table(rows: Iterable[Comparison]) -> str:
    heads = "Work, Peer, Peer's time, Our time, Ratio, Target, , Peer's error, Our error"
    return markdown_table(
        heads.split(", "),
        [
            [
                row.work,
                row.peer,
                duration(row.theirs.seconds),
                duration(row.ours.seconds),
                f"{figure(row.ratio)}×",
                "" if row.target is None else f"{figure(row.target)}×",
                row.verdict,
                *(
                    "" if side.error is None else f"{side.error:.1e}"
                    for side in (row.theirs, row.ours)
                ),
            ]
            for row in rows
        ],
    )
