"""The stationary vector of a quasi-birth-and-death process.

Levels are censored from the top down. In the tail, π(n + 1) = π(n) R; see Neuts,
"Matrix-Geometric Solutions in Stochastic Models", 1981.
"""

from typing import NamedTuple

import numpy as np

from pipeline.solvers.departure_reduction._first_passage import Breakdown, censored, inverse
from pipeline.solvers.departure_reduction._qbd import Qbd

# Convergence is quadratic, so what follows a step of this size is below rounding.
_LAST_STEP = 1e-9


class Stationary(NamedTuple):
    """A row for each level of the head. `first` is the tail's first, and `beyond` is (I − R)⁻¹."""

    head: list[np.ndarray]
    first: np.ndarray
    R: np.ndarray
    beyond: np.ndarray


def stationary_vector(qbd: Qbd) -> Stationary:
    head, tail = qbd.head, qbd.tail
    times = R = beyond = np.zeros((0, 0))
    if tail is not None:
        within = censored(tail.up, tail.local, tail.down, _LAST_STEP)
        one = qbd.one(tail)
        times = inverse(-_with_row_sums(within, qbd.stream.one, -tail.down @ one))
        R = tail.up @ times
        beyond = inverse(np.eye(len(R)) - R)
    steps = []
    for index in reversed(range(len(head))):
        level = head[index]
        steps.append(level.up @ times)
        within, one = level.local + steps[-1] @ level.down, qbd.one(level)
        if index:
            falling = head[index - 1].down @ qbd.one(head[index - 1])
            times = inverse(-_with_row_sums(within, qbd.stream.one, -falling))
    size = np.abs(head[0].local).max()
    rows, logs = [one @ inverse(size * np.outer(one, one) - within)], [0.0]
    # An overloaded queue with a large capacity would overflow without these logarithms.
    for step in reversed(steps):
        row = rows[-1] @ step
        size = np.linalg.norm(row) or 1.0
        rows.append(row / size)
        logs.append(logs[-1] + np.log(size))
    *rows, first = (row * np.exp(log - max(logs)) for row, log in zip(rows, logs, strict=True))
    total = sum(row @ qbd.one(level) for row, level in zip(rows, head, strict=True))
    if tail is not None:
        total += first @ beyond @ qbd.one(tail)
    if not (np.isfinite(total) and total):
        raise Breakdown
    return Stationary([row / total for row in rows], first / total, R, beyond)


def _with_row_sums(rates: np.ndarray, one: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """Restore the known row sums, as their rounding errors grow from level to level.

    Only the blocks on the diagonal change, so that a rare service phase stays as rare as it is.
    """
    count = len(rates) // len(one)
    lacking = (sums - rates @ np.tile(one, count)).reshape(count, -1, 1)
    blocks, own = rates.reshape(count, len(one), count, len(one)).copy(), np.arange(count)
    blocks[own, :, own] += lacking * one / (one @ one)
    return blocks.reshape(rates.shape)
