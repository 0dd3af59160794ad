"""Arrival streams as matrices, and the ways of combining them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipeline._linalg import reachable, stationary
from pipeline.models._components._occupancies import occupancies, with_one_more

Counts = tuple[int, ...]
Batch = tuple[Counts, np.ndarray]


@dataclass(frozen=True, eq=False)
class ArrivalProcess:
    """A marked Markovian arrival process.

    `D0` holds the phase changes that bring nobody, and the true diagonal. Each of `batches` pairs
    the numbers brought to each queue with the rates of the phase changes that bring them.
    """

    D0: np.ndarray
    batches: tuple[Batch, ...]

    @property
    def generator(self) -> np.ndarray:
        return sum((rates for _, rates in self.batches), self.D0)

    @cached_property
    def stationary(self) -> np.ndarray:
        return stationary(self.generator)

    @cached_property
    def batch_rates(self) -> np.ndarray:
        """How many of each of `batches` come per unit time."""
        return np.array([sum((self.stationary @ rates).tolist()) for _, rates in self.batches])

    @cached_property
    def queue_rates(self) -> np.ndarray:
        """Customers per unit time, by queue."""
        return np.dot(self.batch_rates, [counts for counts, _ in self.batches])

    def scaled(self, factor: float) -> "ArrivalProcess":
        """The same process, running `factor` times as fast."""
        if factor == 1:
            return self
        batches = tuple((counts, factor * rates) for counts, rates in self.batches)
        return ArrivalProcess(factor * self.D0, batches)


def gathered(D0: np.ndarray, batches: Iterable[Batch]) -> ArrivalProcess:
    """The process with equal batches merged and those that never come left out."""
    merged: dict[Counts, np.ndarray] = {}
    for counts, rates in batches:
        if rates.any():
            merged[counts] = merged[counts] + rates if counts in merged else rates
    return ArrivalProcess(D0, tuple(merged.items()))


def in_batches(process: ArrivalProcess, sizes: Sequence[float]) -> ArrivalProcess:
    """Replace each arrival at the one queue by an independent batch of 1, 2, ... customers."""
    pmf, total = np.array([0, *sizes]), np.ones(1)
    given = dict(process.batches)
    rates = np.zeros((max(given)[0] * len(sizes) + 1, *process.D0.shape))
    for count in range(1, max(given)[0] + 1):
        total = np.convolve(total, pmf)
        if (count,) in given:
            rates[: len(total)] += np.multiply.outer(total, given[count,])
    return gathered(process.D0, (((size,), part) for size, part in enumerate(rates)))


def lumped_copies(process: ArrivalProcess, copies: int) -> ArrivalProcess:
    """Independent copies, with a phase for each way of sharing them among the source's phases."""
    size = len(process.D0)
    if size == 1:
        return process.scaled(copies)
    others, states = occupancies(copies - 1, size), occupancies(copies, size)
    # By the phase of the copy that moves, and the state of the others.
    joint, present = with_one_more(others, states).T, np.array(others).T + 1

    def lump(rates: np.ndarray) -> np.ndarray:
        lumped = np.zeros((len(states), len(states)))
        np.add.at(lumped, (joint[:, None], joint[None, :]), present[:, None] * rates[:, :, None])
        return lumped

    return ArrivalProcess(lump(process.D0), tuple((n, lump(D)) for n, D in process.batches))


def directed(process: ArrivalProcess, shares: Sequence[tuple[Counts, float]]) -> ArrivalProcess:
    """Send each batch, whole, to all the queues marked in one of the shares, drawn at random."""
    return ArrivalProcess(
        process.D0,
        tuple(
            (tuple([size * mark for mark in marks]), rates if share == 1 else share * rates)
            for (size,), rates in process.batches
            for marks, share in shares
            if share > 0
        ),
    )


def in_turn(process: ArrivalProcess, turns: Sequence[Counts]) -> ArrivalProcess:
    """Send each batch, whole, to the queue whose turn it is. The turn is the phase's slow index."""
    count = len(turns)
    D0, batches = np.kron(np.eye(count), process.D0), []
    for turn, marks in enumerate(turns):
        step = np.zeros((count, count))
        step[turn, (turn + 1) % count] = 1
        for (size,), rates in process.batches:
            batches.append((tuple(size * mark for mark in marks), np.kron(step, rates)))
    # Phase and turn can move in step, and then only some of their pairs ever occur.
    used = reachable(sum((rates for _, rates in batches), D0), np.arange(len(D0)) == 0)
    keep = np.ix_(used, used)
    return gathered(D0[keep], ((counts, rates[keep]) for counts, rates in batches))


def superposed(first: ArrivalProcess, second: ArrivalProcess) -> ArrivalProcess:
    """Two independent processes together. The first one's phase is the slow index."""
    left, right = np.eye(len(first.D0)), np.eye(len(second.D0))
    return gathered(
        _kron(first.D0, right) + _kron(left, second.D0),
        [(counts, _kron(rates, right)) for counts, rates in first.batches]
        + [(counts, _kron(left, rates)) for counts, rates in second.batches],
    )


def _kron(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return left * right if 1 in (len(left), len(right)) else np.kron(left, right)
