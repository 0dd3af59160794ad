"""exp(A x) at many x, for a small matrix that is not negative off its diagonal.

A short step is a Poisson-weighted sum of powers of I + A / Λ, which is then squared. Nothing is
subtracted, and the relative rounding error is about Λ x times that of one operation.
"""

import numpy as np

from pipeline._poisson import poisson_pmf

_TERMS = 24


def exponentials(A: np.ndarray, x: np.ndarray) -> np.ndarray:
    """With the axes of `x`, and then those of `A`."""
    rate, powers = -A.diagonal().min(), [np.eye(len(A))]
    for _ in range(_TERMS - 1):
        powers.append(powers[-1] @ (powers[0] + A / rate))
    squarings = np.maximum(np.frexp(rate * x.ravel())[1], 0)
    weights = poisson_pmf(np.arange(_TERMS), np.ldexp(rate * x.ravel(), -squarings))
    result = np.tensordot(weights, np.array(powers), 1)
    for done in range(squarings.max(initial=0)):
        more = result[squarings > done]
        result[squarings > done] = more @ more
    return result.reshape(x.shape + A.shape)
