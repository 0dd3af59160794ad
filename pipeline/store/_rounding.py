"""Numbers that differ only by the rounding of the arithmetic that made them."""

import numpy as np

# Enough for `linspace`, `geomspace` and `arange` to reach one number from different ends.
_ROUNDING = 16 * np.finfo(float).eps
# Numbers are told apart where their own list has neighbours nearly as close.
_SHARE_OF_A_STEP = 1e-6
_SHARE_OF_A_FRACTION = 1e-12


def snapped(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The values as objects, each replaced by the `known` number that it equals up to rounding."""
    result = values.astype(object)
    if not {values.dtype.kind, known.dtype.kind} <= set("iuf"):
        return result
    ours, theirs = (np.unique(each[np.isfinite(each)].astype(float)) for each in (values, known))
    if not ours.size or not theirs.size:
        return result
    nearest = np.searchsorted(theirs[:-1] / 2 + theirs[1:] / 2, values)
    twins = theirs[nearest]
    own_places = np.searchsorted(ours, values).clip(max=ours.size - 1)
    with np.errstate(over="ignore"):
        step = np.minimum(_steps(theirs)[nearest], _steps(ours)[own_places])
        gap = abs(values - twins)
    scale = np.maximum(abs(twins), min(_range_scale(ours), _range_scale(theirs)))
    same = (gap <= _ROUNDING * scale) & (gap <= _SHARE_OF_A_STEP * step)
    # Whole numbers are exact, however large.
    same &= (values != np.rint(values)) | (twins != np.rint(twins))
    result[same] = twins[same].tolist()
    return result


def _range_scale(ordered: np.ndarray) -> float:
    """Evenly spaced numbers carry the rounding of their largest, even those next to zero."""
    gaps = np.diff(ordered)
    is_even = len(gaps) > 1 and np.allclose(gaps, gaps[0], rtol=_SHARE_OF_A_STEP, atol=0)
    return float(abs(ordered).max()) if is_even else 0.0


def _steps(ordered: np.ndarray) -> np.ndarray:
    """Each number's distance from its nearest neighbour."""
    gaps = np.diff(ordered, prepend=-np.inf, append=np.inf)
    return np.minimum(gaps[:-1], gaps[1:])


def are_interchangeable(values: np.ndarray, twins: np.ndarray) -> np.ndarray:
    """Where a snapped number can stand for its value in a model.

    Next to a whole number it cannot: there a count becomes valid, or `1 - p` loses its digits.
    """
    values, twins = values.astype(float), twins.astype(float)
    return abs(values - twins) <= _SHARE_OF_A_FRACTION * abs(twins - np.rint(twins))
