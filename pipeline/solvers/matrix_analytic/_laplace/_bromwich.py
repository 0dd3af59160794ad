"""Points on a vertical line of the complex plane, where transforms are sampled."""

import math
from typing import NamedTuple

import numpy as np


class BromwichContour(NamedTuple):
    """The points `damping` + i k `step`, for k below `size`."""

    damping: float
    step: float
    size: int

    @property
    def points(self) -> np.ndarray:
        return self.damping + 1j * self.step * np.arange(self.size)

    def _exponents(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Coarse rows and fine columns that add up to -s t, so that sums become matrix products."""
        width = math.isqrt(self.size - 1) + 1
        coarse = self.damping + 1j * self.step * np.arange(0, self.size, width)
        return -np.outer(coarse, times), -np.outer(times, 1j * self.step * np.arange(width))

    def sums(self, times: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Σ weights · exp(-s · times) at every point s."""
        total = np.zeros(self.size, dtype=complex)
        for start in range(0, len(times), 2048):
            part = slice(start, start + 2048)
            coarse, fine = self._exponents(times[part])
            total += ((np.exp(coarse) * weights[part]) @ np.exp(fine)).ravel()[: self.size]
        return total

    def complements(self, times: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Σ weights · (1 - exp(-s · times)), with no cancellation where s is small."""
        coarse, fine = self._exponents(times)
        total = (np.expm1(coarse) @ weights)[:, None] + (np.exp(coarse) * weights) @ np.expm1(fine)
        return -total.ravel()[: self.size]
