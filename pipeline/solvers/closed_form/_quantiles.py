"""Quantiles from a distribution function that has an error."""

from collections.abc import Callable

import numpy as np

_HALVINGS = 64


def quantiles(
    cdf: Callable[[np.ndarray], np.ndarray], levels: np.ndarray, error: float, mean: float
) -> tuple[np.ndarray, np.ndarray]:
    """The least x at which each level is reached, by bisection, and how far off that can be."""
    aims = np.concatenate([levels - error, levels + error])
    # By Markov's inequality.
    low, high = np.zeros(len(aims)), 2 * mean / (1 - np.tile(levels, 2))
    high[cdf(low) >= aims] = 0
    is_reached = cdf(high) >= aims
    for _ in range(_HALVINGS):
        is_above = cdf(middle := (low + high) / 2) >= aims
        low, high = np.where(is_above, low, middle), np.where(is_above, middle, high)
    least, most = low[: len(levels)], high[len(levels) :]
    return (least + most) / 2, np.where(is_reached[len(levels) :], (most - least) / 2, np.inf)
