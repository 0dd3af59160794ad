"""Poisson probabilities that neither underflow nor lose digits when the mean is large.

    log P(n) = (n - m) - n log(n / m) - (log n! - n log n + n),

whose last part is Stirling's series. See Loader, "Fast and Accurate Computation of Binomial
Probabilities", 2000.
"""

import math

import numpy as np

# log n! - (n log n - n), for small n.
_SMALL = np.array([0.0] + [math.log(math.factorial(n) / n**n) + n for n in range(1, 32)])


def poisson_pmf(counts: np.ndarray, means: np.ndarray) -> np.ndarray:
    """A row for each mean, by the saddle-point form of Loader."""
    n = np.maximum(counts, 1).astype(float)
    inverse = 1 / n**2
    series = (1 / 12 - inverse * (1 / 360 - inverse * (1 / 1260 - inverse / 1680))) / n
    stirling = 0.5 * np.log(2 * np.pi * n) + series
    stirling = np.where(counts < len(_SMALL), _SMALL[np.minimum(counts, len(_SMALL) - 1)], stirling)
    gap = counts - means[:, None]
    with np.errstate(divide="ignore", over="ignore"):
        logarithm = np.log1p((n - means[:, None]) / means[:, None])
    return np.exp(gap - counts * np.where(counts > 0, logarithm, 0) - stirling)


def poisson_range(means: np.ndarray, epsilon: float) -> tuple[np.ndarray, np.ndarray]:
    """Counts below and above which lies at most `epsilon` each, by Bernstein's inequality."""
    exponent = -math.log(epsilon)
    first = np.floor(np.maximum(means - np.sqrt(2 * exponent * means), 0))
    last = np.ceil(means + exponent / 3 + np.sqrt(2 * exponent * means + exponent**2 / 9))
    return first, np.where(means > 0, last, 0)
