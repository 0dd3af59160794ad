"""One server with independent service times of any distribution, fed by a BMAP."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipeline.solvers._budget import Budget
from pipeline.solvers.matrix_analytic._bmap_g_1._service_transforms import ServiceTransform

# How far the circle of inversion damps the terms that alias.
_ALIASING = 1e-14


@dataclass(frozen=True)
class Server:
    """`D[k]` brings k customers. `first` serves those who find nobody, until one takes time."""

    D: np.ndarray
    service: ServiceTransform
    first: ServiceTransform
    budget: Budget

    @cached_property
    def boundary_matrices(self) -> np.ndarray:
        """The same as `D` for an empty queue, counting only who is left after the zero times."""
        passing = self.D.copy()
        for size in range(len(passing) - 2, -1, -1):
            passing[size] += self.first.zero * passing[size + 1]
        passing[1:] *= 1 - self.first.zero
        return passing

    def exponentials(self, Q: np.ndarray, block: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """E exp(Q S) for an ordinary service, and for a first one given that it takes time."""
        ordinary = self.service.exponential(Q, block)
        first = ordinary if self.first is self.service else self.first.exponential(Q, block)
        return ordinary, (first - self.first.zero * np.eye(Q.shape[-1])) / (1 - self.first.zero)

    def integrals(self, Q: np.ndarray, block: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """Φ(Q) for the same two."""
        ordinary = self.service.integral(Q, block)
        first = ordinary if self.first is self.service else self.first.integral(Q, block)
        return ordinary, first / (1 - self.first.zero)

    def coefficients(
        self, function: Callable[[np.ndarray], np.ndarray], count: int, width: int
    ) -> np.ndarray:
        """The first coefficients of a generating function, by Cauchy's formula.

        `function` gives `width` numbers for each point of a circle inside the unit disc. The circle
        moves with the unit of time, so that a second solve does not repeat the rounding errors.
        """
        half = max(32, 4 * count) + int(self.service.mean * 8) % 8
        self.budget.check_memory(8 * half * width)
        radius = _ALIASING ** (0.5 / half)
        z = radius * np.exp(-1j * np.pi * np.arange(half + 1) / half)
        held = max(self.service.terms, self.first.terms) * self.D[0].size + len(self.D)
        values = []
        for piece in np.array_split(z, min(len(z), 1 + len(z) * held // 2**20)):
            self.budget.check_time()
            values.append(function(piece))
        terms = np.fft.irfft(np.concatenate(values), 2 * half, axis=0)[:count]
        return (terms.T / radius ** np.arange(count)).T
