"""Values of a series, with errors taken from how far independent readings of it disagree."""

from functools import lru_cache

import numpy as np

from pipeline.solvers._measuring import Measuring
from pipeline.solvers.psa._epsilon import accelerate
from pipeline.solvers.psa._recursion import Recursion

# The constants of the error estimate, which `benchmarks.calibration` checks.
SAFETY = 5.0
WINDOW_SHARE = 0.2
SHORTEST_WINDOW = 4
OUTLIER_SHARE = 0.2
NOISE = 1e-15
ROUNDING = 1e-14
_LATE_ONSET = 4


def evaluate(
    recursion: Recursion, measuring: Measuring, gammas: np.ndarray
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """The measures and their errors at each γ."""
    table, G = recursion.table, recursion.G
    series, sizes = recursion.coefficients, recursion.sizes
    noise = NOISE * np.maximum.accumulate(sizes, axis=1) * _signs(series.shape[1])
    thetas = (1 + G) * gammas / (1 + G * gammas)
    # One over the θ at which the model becomes unstable, where its moments have poles.
    pole = (G + recursion.scale / recursion.dynamics.critical_scale()) / (1 + G)
    window = max(SHORTEST_WINDOW, round(WINDOW_SHARE * series.shape[1]))
    if recursion.sight.is_clear(recursion.order, G):
        window = max(window, recursion.sight.window)
    readings = _readings(series, noise, pole, table.poles, thetas, window)
    candidates = _candidates(recursion, readings, sizes, thetas)
    slopes = None
    if measuring.derivatives:
        readings = _readings(
            _derivative(series), _derivative(noise), pole, table.poles + 1, thetas, window
        )
        by_gamma = _candidates(recursion, readings, recursion.order * sizes, thetas)
        by_gamma *= ((1 + G) / (1 + G * gammas) ** 2)[:, None, None]
        slopes = recursion.scale, table.by_name(by_gamma)
    scales = (recursion.scale * gammas[:, None]).repeat(candidates.shape[1], axis=1)
    # A Padé value strays now and then, when a spurious pole falls near the argument.
    rank = -1 - int(OUTLIER_SHARE * (candidates.shape[1] - 2))
    values, errors = {}, {}
    for name, found in measuring(scales, table.by_name(candidates), slopes).items():
        values[name] = found[:, 0]
        apart = np.abs(found[:, 1:] - found[:, :1])
        error = SAFETY * (apart[:, 0] + np.sort(apart[:, 1:], axis=1)[:, rank])
        size = np.abs(values[name])
        # Readings that share no digit say nothing of how far off they all are.
        errors[name] = np.where(error < 0.5 * np.maximum(size, 1), error + ROUNDING * size, np.inf)
    return values, errors


@lru_cache(maxsize=64)
def _signs(length: int) -> np.ndarray:
    return np.random.default_rng(0).uniform(-1, 1, length)


def _derivative(series: np.ndarray) -> np.ndarray:
    return series[:, 1:] * np.arange(1, series.shape[1])


def _readings(
    series: np.ndarray,
    noise: np.ndarray,
    pole: float,
    orders: np.ndarray,
    thetas: np.ndarray,
    window: int,
) -> np.ndarray:
    """Padé values, indexed [γ, order, variant, series].

    The variants are the series with its known pole divided out, with it divided out once more,
    and with its rounding errors enlarged. Each has its own Padé table.
    """
    powers = np.maximum(orders, 1) + np.array([[0], [1]])
    tamed = np.stack([series, series])
    for power in range(powers.max(initial=0)):
        tamed[..., 1:] -= pole * (powers > power)[..., None] * tamed[..., :-1]
    found = accelerate(np.concatenate([*tamed, series + noise]), thetas, window)
    found = found.reshape(len(thetas), window, 3, len(series))
    found[:, :, :2] /= (1 - pole * thetas)[:, None, None, None] ** powers
    return found


def _candidates(
    recursion: Recursion, readings: np.ndarray, sizes: np.ndarray, thetas: np.ndarray
) -> np.ndarray:
    """Along axis 1: the best values, those moved by what may lie unseen, and all readings."""
    points, window, _, columns = readings.shape
    best = np.sort(readings[:, -3:].reshape(points, 9, columns), axis=1)[:, 4, None]
    others = readings.reshape(points, 3 * window, columns)

    order = recursion.order
    blind = np.full(best.shape, not recursion.sight.is_clear(order, recursion.G))
    # The readings of a rare event whose terms have only begun are all near 0, and so agree.
    begun, binned = sizes > 0, np.arange(columns) >= recursion.table.unbinned
    late = ~begun[:, : _LATE_ONSET + 1].any(axis=1) & (begun.any(axis=1) | binned)
    if late.any():
        apart = np.quantile(np.abs(others - best), 1 - OUTLIER_SHARE, axis=1, keepdims=True)
        blind |= late & ~(apart < 0.01 * np.abs(best))
    unseen = np.zeros(best.shape)
    if blind.any():
        recent = np.arange(max(order - max(window, recursion.sight.gap), 0), order + 1)
        terms = (sizes[:, recent] + recursion.norms[recent]).T * thetas[:, None, None] ** recent[
            :, None
        ]
        unseen = np.where(blind, order * terms.max(axis=1, keepdims=True), 0.0)
    return np.concatenate([best, best + unseen, others], axis=1)
