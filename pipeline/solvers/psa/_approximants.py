"""Several readings of each series at each θ, whose disagreement will be taken as the error."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pipeline.solvers.psa._epsilon import accelerate
from pipeline.solvers.psa._minimum_order import Sight

# These constants of the error estimate are checked by `benchmarks.calibration`.
WINDOW_SHARE = 0.2
SHORTEST_WINDOW = 4
# A Padé value strays now and then, when a spurious pole falls near the argument.
OUTLIER_SHARE = 0.2
NOISE = 1e-15

OTHERS = 3
_LATE_ONSET = 4


class Series(NamedTuple):
    """Power series in θ, a row each."""

    terms: np.ndarray
    sizes: np.ndarray  # the terms as they would be if nothing cancelled
    norms: np.ndarray  # the same for the total probability; one row for all
    pole: float  # one over the θ at which the model becomes unstable
    pole_orders: np.ndarray
    bin_levels: list[float]  # of the last rows, which are probabilities of a histogram

    def derivative(self) -> "Series":
        powers = np.arange(1, len(self.norms))
        terms, sizes, norms = (part[..., 1:] * powers for part in self[:3])
        return Series(terms, sizes, norms, self.pole, self.pole_orders + 1, self.bin_levels)


def read(series: Series, thetas: np.ndarray, sight: Sight, G: float) -> np.ndarray:
    """Values indexed [θ, reading, series].

    Reading 0 is the best. The next two are off by as much as may lie unseen, in such directions
    that no formula cancels both. The rest are others that the best might as well have been.
    """
    count, length = series.terms.shape
    clear = sight.is_clear(length - 1, G)
    window = max(SHORTEST_WINDOW, round(WINDOW_SHARE * length), sight.window * clear)
    readings = _pade_readings(series, thetas, window)
    best, others = readings[:, :1], readings[:, OTHERS:]
    blind = np.full((1, 1, count), not clear)
    if clear and sight.gap > 1:
        blind = _skips_terms(series, window, sight.gap)
    first_bin = count - len(series.bin_levels)
    for row, level in enumerate(series.bin_levels, first_bin):
        first_term = int(np.argmax(series.sizes[row] > 0))
        blind[..., row] |= not sight.has_reached(level, first_term, length - 1, G)
    # The readings of a rare event whose terms have only begun are all near 0, and so agree.
    late = ~series.sizes[:, : _LATE_ONSET + 1].any(axis=1)
    if late.any():
        late &= series.sizes.any(axis=1) | (np.arange(count) >= first_bin)
        apart = np.quantile(np.abs(others - best), 1 - OUTLIER_SHARE, axis=1, keepdims=True)
        blind = blind | (late & ~(apart < 0.01 * np.abs(best)))
    if blind.any():
        plain, rest = _partial_sums(series, thetas, max(window, sight.gap))
        trusted = np.where(np.abs(best - plain) <= rest, best, plain)
        readings = np.where(blind, trusted, readings)
        # A ratio of two vague readings would look sharp.
        rest = np.where(rest < 0.1 * np.maximum(np.abs(trusted), 1), rest, np.nan)
        directions = np.array([[1], [-1]]) ** series.pole_orders
        readings[:, 1:OTHERS] += np.where(blind, rest, 0.0) * directions
    return readings


def _pade_readings(series: Series, thetas: np.ndarray, window: int) -> np.ndarray:
    """Over the last orders, from three Padé tables: of the series with its pole divided out, with
    it divided out once more, and with its rounding errors enlarged."""
    count, length = series.terms.shape
    powers = np.maximum(series.pole_orders, 1) + np.array([[0], [1]])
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


def _partial_sums(series: Series, thetas: np.ndarray, recent: int) -> tuple[np.ndarray, np.ndarray]:
    """The plain sums, and a bound on the rest from the recent terms of the states' own series."""
    length = len(series.norms)
    powers = thetas[:, None, None] ** np.arange(length)
    sizes = powers * (series.sizes + series.norms)
    to_come = length + np.where(thetas < 1, 1 / (1 - thetas), 0)[:, None]
    rest = to_come * sizes[..., -recent - 1 :].max(axis=2) + 10 * NOISE * sizes.sum(axis=2)
    return (powers * series.terms).sum(axis=2)[:, None], rest[:, None]


def _skips_terms(series: Series, window: int, gap: int) -> np.ndarray:
    """Whether the Padé value fails to match the plain sum at a θ small enough for both.

    The epsilon algorithm can lose, in rounding, the terms that follow a pause.
    """
    probe = np.array([1e-13 ** (1 / len(series.norms))]) / max(series.pole, 1)
    plain, rest = _partial_sums(series, probe, gap)
    return ~(np.abs(_pade_readings(series, probe, window)[:, :1] - plain) <= 10 * rest)
