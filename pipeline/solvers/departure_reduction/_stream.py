"""Rational arrival processes, with their thinning and superposition.

Such a process has the algebra of a Markovian one, but its matrices may have entries of either
sign. See Asmussen and Bladt, "Point Processes with Finite-Dimensional Conditional Probabilities",
1999. Coordinates are kept orthonormal under the stationary distribution, so that a length in them
means the same for every stream.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pipeline._linalg import stationary


class Stream(NamedTuple):
    """`batches[k]` brings k customers. The generator takes `alpha` and `one` to zero.

    The coordinates of a reduced stream fall in importance, and both vectors are the first.
    """

    D0: np.ndarray
    batches: Mapping[int, np.ndarray]
    alpha: np.ndarray
    one: np.ndarray
    relaxation: float  # about the rate of its slowest mode
    is_reduced: bool = False
    neglected: float = 0.0  # about the relative error of its reduction

    @property
    def order(self) -> int:
        return len(self.one)

    @property
    def generator(self) -> np.ndarray:
        return sum(self.batches.values(), self.D0)

    @property
    def rate(self) -> float:
        return sum(size * float(self.alpha @ D @ self.one) for size, D in self.batches.items())

    @property
    def dispersion(self) -> float:
        """The variance of the number of customers in a long time, over its mean."""
        counted = sum(size * D for size, D in self.batches.items())
        squares = sum(size**2 * self.alpha @ D @ self.one for size, D in self.batches.items())
        rate = self.rate
        deviation = rate * np.outer(self.one, self.alpha) - self.generator
        excess = np.linalg.solve(deviation, counted @ self.one - rate * self.one)
        return float(squares + 2 * self.alpha @ counted @ excess) / rate

    def scaled(self, factor: float) -> "Stream":
        batches = {size: factor * D for size, D in self.batches.items()}
        return self._replace(
            D0=factor * self.D0, batches=batches, relaxation=factor * self.relaxation
        )


def markovian(D0: np.ndarray, batches: Mapping[int, np.ndarray]) -> Stream:
    """A batch Markovian arrival process, without the phases that it leaves for good."""
    generator = sum(batches.values(), D0)
    root = np.sqrt(stationary(generator))
    recurrent = np.ix_(root > 0, root > 0)
    root = root[root > 0]
    similarity = root[:, None] / root
    scaled = {size: similarity * D[recurrent] for size, D in batches.items()}
    modes = np.sort(np.abs(np.linalg.eigvals(generator[recurrent])))[1:]
    return Stream(similarity * D0[recurrent], scaled, root, root, modes.min(initial=np.inf))


def thinned(departures: Stream, share: float) -> Stream:
    """The single customers that remain if each is kept with this probability."""
    if share == 1:
        return departures
    D1 = departures.batches[1]
    # Thinning scales all that tells a stream from a Poisson one, and so its error too.
    D0, neglected = departures.D0 + (1 - share) * D1, share * departures.neglected
    return departures._replace(D0=D0, batches={1: share * D1}, neglected=neglected)


def kept_pairs(first: Stream, second: Stream) -> tuple[np.ndarray, np.ndarray]:
    """The coordinates of a superposition. Of two reduced streams it is a hyperbolic cross."""
    left, right = np.indices((first.order, second.order)).reshape(2, -1)
    if not (first.is_reduced and second.is_reduced):
        return left, right
    kept = (left // 2 + 1) * (right // 2 + 1) <= max(first.order, second.order)
    return left[kept], right[kept]


def superposed(first: Stream, second: Stream) -> Stream:
    """Two independent streams together: their Kronecker sum, on the `kept_pairs`."""
    left, right = kept_pairs(first, second)

    def kronecker_sum(a: np.ndarray | None, b: np.ndarray | None) -> np.ndarray:
        total = np.zeros((len(left), len(left)))
        for matrix, own, other in ((a, left, right), (b, right, left)):
            if matrix is not None:
                total += matrix[np.ix_(own, own)] * (other[:, None] == other)
        return total

    batches = {
        size: kronecker_sum(first.batches.get(size), second.batches.get(size))
        for size in sorted({*first.batches, *second.batches})
    }
    alpha, one = first.alpha[left] * second.alpha[right], first.one[left] * second.one[right]
    relaxation = min(first.relaxation, second.relaxation)
    D0, neglected = kronecker_sum(first.D0, second.D0), first.neglected + second.neglected
    return Stream(D0, batches, alpha, one, relaxation, neglected=neglected)
