"""Values of a series, with errors taken from how far independent readings of it disagree."""

from functools import lru_cache

import numpy as np

from pipeline.solvers._measuring import Measuring
from pipeline.solvers.psa._epsilon import accelerate
from pipeline.solvers.psa._recursion import Recursion

# The constants of the error estimate, which `benchmarks.calibration` checks.
SAFETY = 3.0
WINDOW_SHARE = 0.2
SHORTEST_WINDOW = 4
NOISE = 1e-14
ROUNDING = 1e-14
ORDERS_PAST_DEPTH = 8
_LATE_ONSET = 4


def evaluate(
    recursion: Recursion, measuring: Measuring, gammas: np.ndarray
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """The measures and their errors at each γ."""
    table, G = recursion.table, recursion.G
    series, sizes = recursion.coefficients, recursion.sizes
    noise = NOISE * np.maximum.accumulate(sizes, axis=1) * _signs(series.shape[1])
    thetas = (1 + G) * gammas / (1 + G * gammas)
    readings = _readings(series, noise, table.poles, thetas)
    candidates = _candidates(recursion, readings, series, sizes, thetas)
    slopes = None
    if measuring.derivatives:
        by_theta = _readings(_derivative(series), _derivative(noise), table.poles + 1, thetas)
        by_gamma = _candidates(recursion, by_theta, series, recursion.order * sizes, thetas)
        by_gamma *= ((1 + G) / (1 + G * gammas) ** 2)[:, None, None]
        slopes = recursion.scale, table.by_name(by_gamma)
    scales = np.broadcast_to(recursion.scale * gammas[:, None], candidates.shape[:2])
    values, errors = {}, {}
    for name, found in measuring(scales, table.by_name(candidates), slopes).items():
        values[name] = found[:, 0]
        spread = np.abs(found - found[:, :1]).max(axis=1)
        errors[name] = np.where(spread == spread, SAFETY * spread, np.inf)
        errors[name] += ROUNDING * np.abs(values[name])
    return values, errors


@lru_cache(maxsize=64)
def _signs(length: int) -> np.ndarray:
    return np.random.default_rng(0).uniform(-1, 1, length)


def _derivative(series: np.ndarray) -> np.ndarray:
    return series[:, 1:] * np.arange(1, series.shape[1])


def _readings(
    series: np.ndarray, noise: np.ndarray, poles: np.ndarray, thetas: np.ndarray
) -> np.ndarray:
    """Padé values [γ, order, variant, series] of the series, of it without its poles at load 1,
    and of it with its rounding errors much enlarged."""
    window = max(SHORTEST_WINDOW, round(WINDOW_SHARE * series.shape[1]))
    powers = np.maximum(poles, 1)
    tamed = series.copy()
    for power in range(powers.max(initial=0)):
        tamed[powers > power, 1:] -= tamed[powers > power, :-1]
    found = accelerate(np.concatenate([series, tamed, series + noise]), thetas, window)
    found = found.reshape(len(thetas), window, 3, len(series))
    found[:, :, 1] /= (1 - thetas)[:, None, None] ** powers
    return found


def _candidates(
    recursion: Recursion,
    readings: np.ndarray,
    series: np.ndarray,
    sizes: np.ndarray,
    thetas: np.ndarray,
) -> np.ndarray:
    """The best values [γ, 0, series], followed by the others that they might as well have been."""
    latest = readings[:, -3:, :2].reshape(len(thetas), -1, len(series))
    best = np.sort(latest, axis=1)[:, latest.shape[1] // 2, None]
    others = readings.reshape(len(thetas), -1, len(series))

    # Agreement proves nothing about what the series has not yet seen: a threshold beyond half its
    # order, or a rare event whose terms have only begun. Then the states' own series must converge.
    order, depth = recursion.order, recursion.dynamics.depth()
    blind = np.full(best.shape, depth is None or order < 2 * depth + ORDERS_PAST_DEPTH)
    begun, binned = sizes > 0, np.arange(len(series)) >= recursion.table.unbinned
    late = ~begun[:, : _LATE_ONSET + 1].any(axis=1) & (begun[:, -1] | binned)
    if late.any():
        blind |= late & ~(np.abs(others - best).max(axis=1, keepdims=True) < 0.01 * np.abs(best))
    last_terms = (sizes[:, -2:] + recursion.norms[-2:]).max(axis=1)
    unseen = np.where(blind, order * thetas[:, None, None] ** order * last_terms, 0.0)
    return np.concatenate([best, best + unseen, others], axis=1)
