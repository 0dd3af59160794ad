"""Where the next truncation is cut."""

from typing import NamedTuple

import numpy as np


class Cut(NamedTuple):
    """The caps, with what the truncation before has taught about the one under them."""

    caps: np.ndarray
    decays: np.ndarray  # of the logarithm of each extent's tail
    expected_mass: float = 0.0  # at the cut

    def guess(self, extents: np.ndarray) -> np.ndarray:
        """Roughly the probability of a state in each of these cells, up to a factor."""
        return np.exp(-np.minimum(extents @ self.decays, 400))


def raised(cut: Cut, extents: np.ndarray, masses: np.ndarray, mass: float, fall: float) -> Cut:
    """Caps at which each extent's tail, continued geometrically, is `fall` times below the worst.

    `masses` are those of the cells under `cut`, and `mass` lies at it.
    """
    caps = cut.caps
    tails, decays = np.empty(len(caps)), np.empty(len(caps))
    for axis, extent in enumerate(extents.T):
        tail = np.cumsum(np.bincount(extent, masses)[::-1])[::-1] + 1e-300
        far = max(1, min(int(0.7 * caps[axis]), int(np.count_nonzero(tail > 1e-15)), len(tail)) - 1)
        tail, near = np.append(tail, 1e-300), far // 2
        decays[axis] = max(np.log(tail[near] / tail[far]) / (far - near), 1e-9)
        tails[axis] = np.log(tail[far]) - decays[axis] * (caps[axis] - far)
    wanted = caps + (tails - tails.max() + np.log(fall)) / decays
    # Grow by no more than some eight times the states, keeping the proportions.
    growth = np.maximum(wanted / caps, 1.0)
    growth **= min(1.0, np.log(min(8.0, 4.0 ** len(caps))) / max(np.log(growth).sum(), 1e-9))
    return Cut(np.ceil(np.maximum(caps * growth, 1.08 * caps + 1)), decays, mass / fall)
