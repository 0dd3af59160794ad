"""The means and probabilities of one queue, from its stationary vector."""

from typing import NamedTuple

import numpy as np

from pipeline.solvers.departure_reduction._qbd import Level, Qbd
from pipeline.solvers.departure_reduction._stationary import Stationary

_ROUNDING = 1e-15


class QueueStatistics(NamedTuple):
    mean: float
    square: float
    waiting: float
    utilization: float
    throughput: float
    rounding: float  # relative
    neglected: float  # of its arrivals
    pmf: np.ndarray


def queue_statistics(
    qbd: Qbd, pi: Stationary, servers: int, counts: tuple[int, ...]
) -> QueueStatistics:
    """`counts` are the lengths whose probabilities are wanted."""

    def masses(row: np.ndarray) -> np.ndarray:
        return row.reshape(-1, qbd.stream.order) @ qbd.stream.one

    def departures(row: np.ndarray, level: Level, below: Level | None) -> float:
        within = 0 if level.local_departures is None else level.local_departures @ qbd.one(level)
        return float(np.sum(row * (within + (0 if below is None else below.down @ qbd.one(below)))))

    lengths = np.concatenate([level.lengths for level in qbd.head]).astype(float)
    mass = masses(np.concatenate(pi.head))
    wanted = np.array(counts)
    pmf = (wanted[:, None] == lengths) @ mass
    throughput = sum(map(departures, pi.head, qbd.head, [None, *qbd.head]))
    rising = square = 0.0
    if (tail := qbd.tail) is not None:
        # Sums over the tail's levels k of π(k), k π(k) and k (k − 1) π(k) / 2.
        total = pi.first @ pi.beyond
        once = total @ pi.R @ pi.beyond
        twice, width = once @ pi.R @ pi.beyond, qbd.lengths_a_level
        throughput += departures(pi.first, tail, qbd.head[-1])
        throughput += departures(total @ pi.R, tail, tail)
        rising = width * masses(once).sum()
        square = 2 * width * masses(once) @ tail.lengths + width**2 * masses(2 * twice + once).sum()
        lengths, mass = (
            np.concatenate([lengths, tail.lengths]),
            np.concatenate([mass, masses(total)]),
        )
        levels, offsets = np.divmod(wanted - tail.lengths[0], width)
        beyond = levels >= 0
        rows = _rows_at(pi, levels[beyond]).reshape(-1, len(tail.lengths), qbd.stream.order)
        is_own = tail.lengths == tail.lengths[0] + offsets[beyond, None]
        pmf[beyond] = (rows @ qbd.stream.one * is_own).sum(axis=1)
    busy, mean = np.minimum(lengths, servers), mass @ lengths + rising
    # The mean has the factor (I − R)⁻², which is large if the tail is slow, however faint it is.
    conditioning = np.abs(pi.beyond).sum(axis=1).max(initial=0) ** 2 * min(1, 1 / abs(mean))
    return QueueStatistics(
        mean=mean,
        square=mass @ lengths**2 + square,
        waiting=mass @ (lengths - busy) + rising,
        utilization=mass @ busy / servers,
        throughput=throughput,
        rounding=_ROUNDING * conditioning,
        neglected=qbd.stream.neglected,
        pmf=pmf,
    )


def _rows_at(pi: Stationary, levels: np.ndarray) -> np.ndarray:
    """The stationary vector at these levels of the tail."""
    distinct, places = np.unique(levels, return_inverse=True)
    rows, row = np.empty((len(distinct), len(pi.first))), pi.first
    for index, step in enumerate(np.diff(distinct, prepend=0).tolist()):
        rows[index] = row = row @ (pi.R if step == 1 else np.linalg.matrix_power(pi.R, step))
    return rows[places]
