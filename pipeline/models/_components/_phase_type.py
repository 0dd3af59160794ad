"""A phase-type distribution as matrices."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipeline._linalg import exit_rates, reachable


class PhaseForm(NamedTuple):
    """The time to leave phases that are entered by `alpha` and have rates `T` among them.

    Every phase can be reached. What `alpha` lacks to sum to 1 is the probability of a zero time.
    """

    alpha: np.ndarray
    T: np.ndarray

    @property
    def exit(self) -> np.ndarray:
        return exit_rates(self.T)

    @property
    def zero(self) -> float:
        """The probability of a zero time."""
        missing = 1 - math.fsum(self.alpha.tolist())
        return missing if missing > 1e-12 else 0.0

    @property
    def mean(self) -> float:
        return self.moment(1)

    def moment(self, k: int) -> float:
        weights = self.alpha
        for power in range(1, k + 1):
            weights = power * np.linalg.solve(-self.T.T, weights)
        return float(weights.sum()) if k else 1.0


def trimmed(alpha: np.ndarray, T: np.ndarray) -> PhaseForm:
    """The same distribution without the phases that are never entered."""
    if alpha.all():
        return PhaseForm(alpha, T)
    used = reachable(T, alpha > 0)
    return PhaseForm(alpha[used], T[np.ix_(used, used)])


def in_parallel(probabilities: Sequence[float], rates: Sequence[float]) -> PhaseForm:
    """One of several exponential phases."""
    used = [index for index, probability in enumerate(probabilities) if probability > 0]
    T = np.zeros((len(used), len(used)))
    for row, index in enumerate(used):
        T[row, row] = -rates[index]
    return PhaseForm(np.array([probabilities[index] for index in used]), T)


def in_series(rates: Sequence[float], proceed: Sequence[float]) -> PhaseForm:
    """Exponential stages, each followed by the next with its probability in `proceed`."""
    size = proceed.index(0) + 1 if 0 in proceed else len(rates)
    alpha, T = np.zeros(size), np.zeros((size, size))
    alpha[0] = 1
    for stage in range(size):
        T[stage, stage] = -rates[stage]
        if stage:
            T[stage - 1, stage] = rates[stage - 1] * proceed[stage - 1]
    return PhaseForm(alpha, T)
