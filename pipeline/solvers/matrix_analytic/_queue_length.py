"""Distributions of the number of customers: at any time, at arrivals and at departures."""

from typing import NamedTuple

import numpy as np


class Lengths(NamedTuple):
    """A distribution on 0, 1, ...: its first probabilities, and what lies past them.

    `rest` holds Σ (n - last)^k P(n) for k = 0, 1, 2 over the n not listed, where `last` is the last
    n listed.
    """

    head: np.ndarray
    rest: np.ndarray

    @property
    def total(self) -> float:
        return float(self.head.sum() + self.rest[0])

    def normalised(self) -> "Lengths":
        return Lengths(self.head / self.total, self.rest / self.total)

    def excess(self, level: int) -> float:
        """E max(N - level, 0), for a level that is listed."""
        above = self.head[level:]
        return float(above @ np.arange(len(above)) + (len(above) - 1) * self.rest[0] + self.rest[1])

    @property
    def mean(self) -> float:
        return self.excess(0)

    @property
    def variance(self) -> float:
        offsets = np.arange(len(self.head)) - self.mean
        return float(self.head @ offsets**2 + self.rest @ [offsets[-1] ** 2, 2 * offsets[-1], 1])

    def pmf(self, points: np.ndarray) -> np.ndarray:
        """P(N = n). Past the listed n it is taken as 0."""
        return np.append(self.head, 0)[np.minimum(points, len(self.head)).astype(int)]

    def tail(self, points: np.ndarray) -> np.ndarray:
        above = np.cumsum(np.append(self.head[1:], self.rest[0])[::-1])[::-1]
        return above[np.minimum(points, len(above) - 1).astype(int)]


class JointLengths(NamedTuple):
    """The same as `Lengths` at an arbitrary time, with a column for each arrival phase."""

    head: np.ndarray
    rest: np.ndarray

    def seen(self, weights: np.ndarray, limit: int | None = None) -> Lengths:
        """The rates of finding n, for observers who come at `weights[j]` and count j more.

        Those who would find `limit` or more are left out.
        """
        levels, shifts = len(self.head), np.arange(len(weights))
        spread = np.zeros(levels + len(weights) - 1)
        for shift, weight in enumerate(weights):
            spread[shift : shift + levels] += self.head @ weight
        if limit is not None:
            return Lengths(spread[:limit], np.zeros(3))
        mass, first, second = self.rest @ weights.T
        past = spread[levels - 1 :] * (shifts > 0) + mass
        rest = [past, first + shifts * past, second + 2 * shifts * first + shifts**2 * past]
        return Lengths(spread[:levels], np.sum(rest, axis=1))


def position_rates(D: np.ndarray) -> np.ndarray:
    """Row j holds, by phase, the rate of customers who have j of their own batch ahead of them."""
    return np.cumsum(D[:0:-1].sum(axis=2), axis=0)[::-1]
