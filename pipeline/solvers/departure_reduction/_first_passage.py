"""The minimal solution G of down + local G + up G² = 0, by cyclic reduction.

See Bini and Meini, "On the Solution of a Nonlinear Matrix Equation Arising in Queueing Problems",
1996. A service that ends starts the next in few ways, so `down` is factored as E F with few rows
in F. All later down blocks keep that right factor.
"""

import numpy as np
from scipy.linalg import lapack

_MOST_STEPS = 40


class Breakdown(Exception):
    """A reduced stream does not act as an arrival process, so its rank gives no answer."""


def inverse(matrix: np.ndarray) -> np.ndarray:
    """Twice as fast as NumPy's at these sizes."""
    factors, pivots, singular = lapack.dgetrf(matrix.T)
    if singular:
        raise Breakdown
    return lapack.dgetri(factors, pivots, lwork=64 * len(matrix), overwrite_lu=True)[0].T


def censored(up: np.ndarray, local: np.ndarray, down: np.ndarray, accuracy: float) -> np.ndarray:
    """local + up G: the rates within a level, with excursions above it cut out."""
    entered = np.flatnonzero(down.any(axis=0))
    down, middle, returns = down[:, entered], local.copy(), np.zeros((len(up), len(entered)))
    for _ in range(_MOST_STEPS):
        times = inverse(middle)
        rising, falling = times @ up, times @ down
        step = up @ falling
        returns -= step
        size = np.abs(step).max() / np.abs(returns).max()
        if not size > accuracy:
            break
        middle[:, entered] -= step
        middle -= down @ rising[entered]
        up, down = up @ rising, down @ falling[entered]
        # Only their product is bounded, and one alone may overflow.
        balance = np.sqrt((np.abs(down).max() + 1e-300) / (np.abs(up).max() + 1e-300))
        up *= -balance
        down /= -balance
    if not size <= accuracy:
        raise Breakdown
    result = local.copy()
    result[:, entered] += returns
    return result
