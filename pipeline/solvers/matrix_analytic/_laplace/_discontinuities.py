"""The jumps and corners of a distribution function, which its transform resolves only slowly."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# Smaller ones are left to the Fourier series. That slows it, but does not make it wrong.
_MOST = 1500
# Times this close, relatively, are one: three services of 0.1 end at 0.3.
SAME_TIME = 1e-12


class Discontinuities(NamedTuple):
    """A transform's leading terms for large s: Σ (jumps + slopes / s) exp(-s · times)."""

    times: np.ndarray
    jumps: np.ndarray
    slopes: np.ndarray

    @classmethod
    def at_zero(cls, jump: float, slope: float = 0.0) -> "Discontinuities":
        return cls(np.zeros(1), np.array([jump]), np.array([slope]))

    def integrated(self) -> "Discontinuities":
        """The transform divided by s."""
        return Discontinuities(self.times, np.zeros_like(self.jumps), self.jumps)


def combined(
    weights: Sequence[float] | np.ndarray, terms: Sequence[Discontinuities]
) -> Discontinuities:
    """A linear combination."""
    used = [(weight, term) for weight, term in zip(weights, terms, strict=True) if weight]
    if not used:
        return Discontinuities.at_zero(0)
    return _merged(
        np.concatenate([term.times for _, term in used]),
        np.concatenate([weight * term.jumps for weight, term in used]),
        np.concatenate([weight * term.slopes for weight, term in used]),
    )


def product(first: Discontinuities, second: Discontinuities) -> Discontinuities:
    slopes = np.outer(first.jumps, second.slopes) + np.outer(first.slopes, second.jumps)
    return _merged(
        np.add.outer(first.times, second.times).ravel(),
        np.outer(first.jumps, second.jumps).ravel(),
        slopes.ravel(),
    )


def _merged(times: np.ndarray, jumps: np.ndarray, slopes: np.ndarray) -> Discontinuities:
    order = np.argsort(times)
    times = times[order]
    starts = np.flatnonzero(np.diff(times, prepend=-1) > SAME_TIME / 4 * times)
    jumps, slopes = np.add.reduceat(jumps[order], starts), np.add.reduceat(slopes[order], starts)
    sizes = np.abs(jumps) + 1e-4 * np.abs(slopes)
    keep = np.argsort(-sizes)[: max(1, min(_MOST, np.count_nonzero(sizes)))]
    return Discontinuities(times[starts][keep], jumps[keep], slopes[keep])
