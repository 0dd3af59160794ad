"""Several Padé approximants of each series at each θ, whose spread will be taken as the error.

A mean f(θ) has a pole of known multiplicity k at the θ₀ where the model becomes unstable. So the
approximants are those of (1 - θ/θ₀)ᵏ f, of (1 - θ/θ₀)ᵏ⁺¹ f, and of f with its rounding errors
enlarged, each over the last orders. Below the minimum order they are replaced by partial sums with
a bound on the remainder. The use of the pole follows van den Hout and Blanc, "The Power-Series
Algorithm Extended to the BMAP/PH/1 Queue", 1993.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pipeline.solvers.psa._epsilon import accelerate
from pipeline.solvers.psa._minimum_order import MinimumOrder

# These constants of the error estimate are checked by `benchmarks.calibration`.
WINDOW_SHARE = 0.2
SHORTEST_WINDOW = 4
# A Padé value strays now and then, when a spurious pole falls near the argument.
OUTLIER_SHARE = 0.2
NOISE = 1e-15

OTHERS = 3
_LATE_ONSET = 4


class PowerSeries(NamedTuple):
    """Power series in θ, a row each."""

    terms: np.ndarray
    sizes: np.ndarray  # the terms as they would be if nothing cancelled
    norms: np.ndarray  # the same for the total probability; one row for all
    pole: float  # one over the θ at which the model becomes unstable
    pole_multiplicities: np.ndarray
    bin_levels: list[float]  # of the last rows, which are probabilities of a histogram

    def derivative(self) -> "PowerSeries":
        powers = np.arange(1, len(self.norms))
        terms, sizes, norms = (part[..., 1:] * powers for part in self[:3])
        return PowerSeries(
            terms, sizes, norms, self.pole, self.pole_multiplicities + 1, self.bin_levels
        )


def approximants_at(
    series: PowerSeries, thetas: np.ndarray, minimum_order: MinimumOrder, G: float
) -> np.ndarray:
    """Values indexed [θ, approximant, series].

    Approximant 0 is the best. The next two are off by a bound on the remainder, in such directions
    that no formula cancels both. The rest are others that the best might as well have been.
    """
    count, length = series.terms.shape
    extrapolating = minimum_order.allows_extrapolation(length - 1, G)
    window = max(
        SHORTEST_WINDOW, round(WINDOW_SHARE * length), minimum_order.window * extrapolating
    )
    approximants = _pade_approximants(series, thetas, window)
    best, others = approximants[:, :1], approximants[:, OTHERS:]
    too_short = np.full((1, 1, count), not extrapolating)
    if extrapolating and minimum_order.gap > 1:
        too_short = _skips_terms(series, window, minimum_order.gap)
    first_bin = count - len(series.bin_levels)
    for row, level in enumerate(series.bin_levels, first_bin):
        first_term = int(np.argmax(series.sizes[row] > 0))
        too_short[..., row] |= not minimum_order.covers_probability(
            level, first_term, length - 1, G
        )
    # The approximants of a rare event whose terms have only begun are all near 0, and so agree.
    late = ~series.sizes[:, : _LATE_ONSET + 1].any(axis=1)
    if late.any():
        late &= series.sizes.any(axis=1) | (np.arange(count) >= first_bin)
        apart = np.quantile(np.abs(others - best), 1 - OUTLIER_SHARE, axis=1, keepdims=True)
        too_short = too_short | (late & ~(apart < 0.01 * np.abs(best)))
    if too_short.any():
        plain, rest = _partial_sums(series, thetas, max(window, minimum_order.gap))
        trusted = np.where(np.abs(best - plain) <= rest, best, plain)
        approximants = np.where(too_short, trusted, approximants)
        # A ratio of two vague approximants would look sharp.
        rest = np.where(rest < 0.1 * np.maximum(np.abs(trusted), 1), rest, np.nan)
        directions = np.array([[1], [-1]]) ** series.pole_multiplicities
        approximants[:, 1:OTHERS] += np.where(too_short, rest, 0.0) * directions
    return approximants


def _pade_approximants(series: PowerSeries, thetas: np.ndarray, window: int) -> np.ndarray:
    """Over the last orders, from three Padé tables: of the series with its pole divided out, with
    it divided out once more, and with its rounding errors enlarged."""
    count, length = series.terms.shape
    powers = np.maximum(series.pole_multiplicities, 1) + np.array([[0], [1]])
    variants = np.empty((3, count, length))
    variants[:] = series.terms
    variants[2] += NOISE * np.maximum.accumulate(series.sizes, axis=1) * _signs(length)
    for power in range(powers.max(initial=0)):
        variants[:2, :, 1:] -= series.pole * (powers > power)[..., None] * variants[:2, :, :-1]
    found = accelerate(variants.reshape(3 * count, length), thetas, window)
    found = found.reshape(len(thetas), window, 3, count)
    found[:, :, :2] /= (1 - series.pole * thetas)[:, None, None, None] ** powers
    found = found.reshape(len(thetas), 3 * window, count)
    median = np.sort(found[:, -9:], axis=1)[:, 4:5]
    return np.concatenate([*[median] * OTHERS, found], axis=1)


@lru_cache(maxsize=64)
def _signs(length: int) -> np.ndarray:
    return np.random.default_rng(0).uniform(-1, 1, length)


def _partial_sums(
    series: PowerSeries, thetas: np.ndarray, recent: int
) -> tuple[np.ndarray, np.ndarray]:
    """The plain sums, and a bound on the rest from the recent terms of the states' own series."""
    length = len(series.norms)
    powers = thetas[:, None, None] ** np.arange(length)
    sizes = powers * (series.sizes + series.norms)
    to_come = length + np.where(thetas < 1, 1 / (1 - thetas), 0)[:, None]
    rest = to_come * sizes[..., -recent - 1 :].max(axis=2) + 10 * NOISE * sizes.sum(axis=2)
    return (powers * series.terms).sum(axis=2)[:, None], rest[:, None]


def _skips_terms(series: PowerSeries, window: int, gap: int) -> np.ndarray:
    """Whether the Padé value fails to match the plain sum at a θ small enough for both.

    The epsilon algorithm can lose, in rounding, the terms that follow a pause.
    """
    probe = np.array([1e-13 ** (1 / len(series.norms))]) / max(series.pole, 1)
    plain, rest = _partial_sums(series, probe, gap)
    return ~(np.abs(_pade_approximants(series, probe, window)[:, :1] - plain) <= 10 * rest)
