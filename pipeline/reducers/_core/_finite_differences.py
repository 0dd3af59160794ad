"""Derivatives from neighbouring points on an uneven grid with gaps, and their errors."""

import numpy as np

_NEIGHBOURS = 4

# Beside a kink, as where the bottleneck moves, a slope is off by up to this many corrections.
_SAFETY = 8.0
# With corrections above this share of the chords, a knee may lie between the points.
_RESOLVED, _RESOLVED_AT_END = 0.05, 0.01
# The same for the first correction, unless the curve is seen to bend one way all around.
_GENTLE = 0.1


def differentiate(
    axis: np.ndarray, values: np.ndarray, errors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Differentiate along the last axis, never across a NaN.

    Each further neighbour raises the degree of the interpolating polynomial. The last two
    corrections to its slope measure the error, and the values' own errors add to that. Where they
    are not small, only a curve that bends one way has a known error.
    """
    order = np.argsort(axis)
    axis, values, errors = axis[order], values[..., order], errors[..., order]
    neighbours, is_end = _neighbours(np.isfinite(values))
    count = (neighbours >= 0).sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        fits = [_slope(axis, values, errors, neighbours[: k + 1]) for k in range(_NEIGHBOURS)]
        slopes, noises = (np.stack(part) for part in zip(*fits, strict=True))
        highest = np.maximum(count - 1, 0)[None]
        slope = np.take_along_axis(slopes, highest, axis=0)[0]
        noise = np.take_along_axis(noises, highest, axis=0)[0]
        low, high = _convex_bounds(axis, values, errors)
        is_gentle = np.abs(slopes[1] - slopes[0]) <= _GENTLE * np.abs(slopes[0]) + 2 * noise
        error = _truncation(slopes, noise, count, is_end) + noise
        error = np.where(is_gentle | np.isfinite(low), error, np.inf)
        slope = np.fmin(np.fmax(slope, low), high)
        error = np.fmin(error, np.maximum(slope - low, high - slope))
    slope = np.where(count > 0, slope, np.nan)
    error = np.where(np.isnan(slope), np.nan, np.where(np.isnan(error), np.inf, error))
    restore = np.argsort(order)
    return slope[..., restore], error[..., restore]


def _neighbours(valid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each point's neighbours from alternate sides, or -1; and whether it lacks a side."""
    size = valid.shape[-1]
    here = np.arange(size)
    start = np.maximum.accumulate(np.where(valid, 0, here + 1), axis=-1)
    stop = np.minimum.accumulate(np.where(valid, size - 1, here - 1)[..., ::-1], axis=-1)[..., ::-1]
    low = high = np.broadcast_to(here, valid.shape)
    chosen = []
    for step in range(_NEIGHBOURS):
        left = (low > start) & ((high >= stop) | (step % 2 == 0))
        right = (high < stop) & ~left
        low, high = low - left, high + right
        chosen.append(np.where(left, low, np.where(right, high, -1)))
    return np.stack(chosen), (start >= here) | (here >= stop)


def _slope(
    axis: np.ndarray, values: np.ndarray, errors: np.ndarray, neighbours: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The slope of the Lagrange polynomial through a point and its neighbours, and its noise."""
    steps = axis[neighbours] - axis
    slope, noise, total = (np.zeros(values.shape) for _ in range(3))
    for j, index in enumerate(neighbours):
        others = np.delete(steps, j, axis=0)
        weight = np.prod(others / (others - steps[j]), axis=0) / steps[j]
        slope += weight * (np.take_along_axis(values, index, axis=-1) - values)
        noise += np.abs(weight) * np.take_along_axis(errors, index, axis=-1)
        total += weight
    return slope, noise + np.abs(total) * errors


def _convex_bounds(
    axis: np.ndarray, values: np.ndarray, errors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Where the curve bends one way all around a point, its slope lies between the two chords."""

    def padded(array: np.ndarray) -> np.ndarray:
        return np.pad(array, [(0, 0)] * (array.ndim - 1) + [(1, 1)], constant_values=np.nan)

    chords = padded(np.diff(values) / np.diff(axis))
    noise = padded((errors[..., 1:] + errors[..., :-1]) / np.diff(axis))
    bend = np.sign(np.diff(chords))
    before, after = padded(bend)[..., :-2], padded(bend)[..., 2:]
    convex = np.where((before * bend > 0) & (after * bend > 0), 1, np.nan)
    low, high = chords - noise, chords + noise
    return (
        convex * np.minimum(low[..., :-1], low[..., 1:]),
        convex * np.maximum(high[..., :-1], high[..., 1:]),
    )


def _truncation(
    slopes: np.ndarray, noise: np.ndarray, count: np.ndarray, is_end: np.ndarray
) -> np.ndarray:
    second, third, fourth = np.abs(np.diff(slopes, axis=0))
    recent = np.select([count == 4, count == 3], [third + fourth, second + third], np.inf)
    # At a peak the chord to the nearest point may be level, and then the bend gives the scale.
    scale = np.abs(slopes[0]) + second
    is_resolved = recent <= np.where(is_end, _RESOLVED_AT_END, _RESOLVED) * scale + 2 * noise
    # Nothing checks the polynomial from the other side of an end, so all corrections count there.
    return np.where(is_resolved, _SAFETY * (recent + is_end * second), np.inf)
