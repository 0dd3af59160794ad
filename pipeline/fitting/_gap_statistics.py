"""Figures of the observed times between arrivals, which have mean 1."""

import math
from typing import NamedTuple

import numpy as np

_LEAST_WINDOWS = 20
_SHORTEST_WINDOW = 0.25


class Dispersion(NamedTuple):
    """The variance over the mean of the count in each window, and its relative standard error."""

    windows: np.ndarray
    indices: np.ndarray
    noise: np.ndarray


def dispersion(gaps: np.ndarray) -> Dispersion:
    """At windows that double, from a quarter of a gap to a twentieth of the log."""
    times = np.cumsum(gaps)
    # Steps out of tune with the mean, so that regular arrivals do not sit on their edges.
    step = _SHORTEST_WINDOW * 2**-0.1
    counted = np.cumsum(np.bincount((times / step).astype(np.int64))[:-1], dtype=np.int32)
    rows, width = [], 1
    while width * _LEAST_WINDOWS <= len(counted):
        stride = max(1, width // 4)
        squares = (counted[width::stride] - counted[:-width:stride] - width * step) ** 2
        variance = max(float(squares.mean()), 1e-12)
        noise = squares.std() / variance * math.sqrt(width / len(counted))
        rows.append((width * step, variance / (width * step), noise))
        width *= 2
    return Dispersion(*np.array(rows).reshape(-1, 3).T)


def are_independent(gaps: np.ndarray) -> bool:
    """Whether sums of 2, 4, 8, ... gaps vary as those of independent ones do.

    The gaps are first squeezed into (0, 1], so that a heavy tail does not upset the test.
    """
    sums = np.exp(-gaps)
    expected = float(sums.var())
    while len(sums) >= 2 * _LEAST_WINDOWS and expected > 1e-12:
        sums, expected = sums[:-1:2] + sums[1::2], 2 * expected
        # The cube root of a chi-squared variable is nearly normal (Wilson and Hilferty, 1931).
        deviation = abs((sums.var(ddof=1) / expected) ** (1 / 3) - 1)
        if deviation > max(3.5 * math.sqrt(2 / (9 * len(sums))), 0.005):
            return False
    return True


def are_exponential(gaps: np.ndarray) -> bool:
    """By Kolmogorov's distance and by the scv, each allowed what 999 samples in 1,000 show."""
    size = len(gaps)
    distance = np.abs(-np.expm1(-np.sort(gaps)) - (np.arange(size) + 0.5) / size).max()
    root = math.sqrt(size)
    return bool(distance < max(1.55 / root, 0.005) and abs(gaps.var() - 1) < max(6.6 / root, 0.01))


def local_stages(gaps: np.ndarray) -> float:
    """The shape r of gamma gaps that differ from their neighbours as these do, whatever the rate.

    For those, the mean of ((X − Y) / (X + Y))² is 1 / (2r + 1).
    """
    contrast = np.mean((np.diff(gaps) / (gaps[1:] + gaps[:-1]).clip(1e-300)) ** 2)
    return float(1 / max(contrast, 1e-9) - 1) / 2
