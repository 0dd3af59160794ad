"""The Markov chain of a station with phases. The arrival phase is a state's slow index."""

import numpy as np

from pipeline.models._components._service_process import StationProcess
from pipeline.solvers._budget import Budget
from pipeline.solvers.matrix_analytic._g_matrix import logarithmic_reduction, solve_generator
from pipeline.solvers.matrix_analytic._matrix_polynomials import horner, kron, with_row_sums

# Larger groups of levels cost more than iterating on one level.
_MOST_GROUPED = 300


def _grouped(down: np.ndarray, A: np.ndarray) -> list[np.ndarray]:
    """The blocks down, within and up when as many levels as the largest batch count as one."""
    band, size = len(A) - 1, len(down)
    row = np.concatenate([down, *A], axis=1)
    rates = np.zeros((band, size, 3 * band * size))
    for level in range(band):
        start = (band + level - 1) * size
        rates[level, :, start : start + row.shape[1]] = row
    return np.hsplit(rates.reshape(band * size, -1), 3)


class StationBlocks:
    def __init__(self, D: np.ndarray, process: StationProcess) -> None:
        self.D, self.process = D, process
        self.band = len(D) - 1
        # From this level on, neither it nor any level that leads to it is special.
        self.regular = process.homogeneous_from + self.band
        self._identity = np.eye(D.shape[1])
        self._down = kron(self._identity, process.done[-1])
        self._into = self._column(self.regular, D)

    def phases(self, level: int) -> int:
        return len(self.process.local[min(level, self.process.homogeneous_from)])

    def _column(self, level: int, D: np.ndarray) -> np.ndarray:
        process = self.process
        joining = np.eye(self.phases(level))
        blocks = [
            kron(D[0], joining)
            + kron(self._identity, process.local[min(level, process.homogeneous_from)])
        ]
        for size in range(1, min(self.band, level) + 1):
            if level - size < process.homogeneous_from:
                joining = process.join[level - size] @ joining
            blocks.append(kron(D[size], joining))
        return np.concatenate(blocks[::-1])

    def into(self, level: int) -> np.ndarray:
        return self._into if level >= self.regular else self._column(level, self.D)

    def down(self, level: int) -> np.ndarray:
        if level >= self.process.homogeneous_from:
            return self._down
        return kron(self._identity, self.process.done[level])

    def into_full(self, capacity: int) -> np.ndarray:
        """The rates into a full station, which a batch fills if it is large enough."""
        return self._column(capacity, np.cumsum(self.D[::-1], axis=0)[::-1])

    def into_endless(self, budget: Budget) -> np.ndarray:
        """The rates into a regular level, counting jumps past it where they first return."""
        size = len(self._down)
        blocks = self._into.reshape(-1, size, size).copy()
        G = self._passage(blocks[::-1].copy(), budget)
        for index in range(1, len(blocks)):
            blocks[index] += blocks[index - 1] @ G
        return blocks.reshape(-1, size)

    def _passage(self, A: np.ndarray, budget: Budget) -> np.ndarray:
        down, size = self._down, len(self._down)
        if self.band == 1 or self.band * size <= _MOST_GROUPED:
            return logarithmic_reduction(*_grouped(down, A))[:size, -size:]
        A[0] = with_row_sums(A[0], -down.sum(axis=1) - A[1:].sum(axis=(0, 2)))

        def step(change: np.ndarray) -> np.ndarray:
            identity = np.eye(len(change))
            falling = kron(np.eye(len(change) // size), down)
            return np.linalg.solve(-horner(A, identity + change), falling) - identity

        guess = step(np.zeros((size, size)))
        return np.eye(size) + solve_generator(step, guess, -np.eye(size), budget)
