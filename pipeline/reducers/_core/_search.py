"""Searches along the last axis of plain arrays."""

import numpy as np


def pick(values: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Each line's value at its index, or NaN where that is -1."""
    lines = np.broadcast_to(values, (*index.shape, values.shape[-1]))
    taken = np.take_along_axis(lines, index[..., None], axis=-1)[..., 0]
    return np.where(index < 0, np.nan, taken)


def last(flags: np.ndarray) -> np.ndarray:
    """The position of each line's last true flag, or -1."""
    return np.where(flags, np.arange(flags.shape[-1]), -1).max(axis=-1)


def first(flags: np.ndarray) -> np.ndarray:
    """The position of each line's first true flag, or -1."""
    return np.where(flags.any(axis=-1), flags.argmax(axis=-1), -1)


def after(index: np.ndarray, length: int) -> np.ndarray:
    """Flags for the positions past each line's index."""
    return np.arange(length) > index[..., None]


def zero_between(
    x0: np.ndarray, y0: np.ndarray, x1: np.ndarray, y1: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Where the chord crosses zero (midway if it is unknown), and the distance to the farther end.

    That distance bounds the error whatever the curve does between the two points.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        share = y0 / (y0 - y1)
    x = x0 + np.clip(np.where(np.isfinite(share), share, 0.5), 0, 1) * (x1 - x0)
    return x, np.maximum(np.abs(x - x0), np.abs(x1 - x))
