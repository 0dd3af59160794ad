"""The truncation levels of the next, larger chain.

Along each coordinate the tail is taken to go on as P(N ≥ n) ∝ exp(-d n), with the decay rate d
fitted to the last solution. The new levels bring all tails to the same, smaller probability.
"""

from typing import NamedTuple

import numpy as np


class Boundary(NamedTuple):
    """Truncation levels, with what the last solution suggests about the chain within them."""

    levels: np.ndarray
    decays: np.ndarray  # of the logarithm of each coordinate's tail
    expected_mass: float = 0.0  # at the boundary

    def guess(self, coordinates: np.ndarray) -> np.ndarray:
        """Roughly the probability of a state in each of these cells, up to a factor."""
        return np.exp(-np.minimum(coordinates @ self.decays, 400))


def raised(
    boundary: Boundary, coordinates: np.ndarray, masses: np.ndarray, mass: float, fall: float
) -> Boundary:
    """Levels at which each coordinate's tail, continued, is `fall` times below the worst.

    `masses` are those of the cells within `boundary`, and `mass` lies at it.
    """
    levels = boundary.levels
    tails, decays = np.empty(len(levels)), np.empty(len(levels))
    for axis, coordinate in enumerate(coordinates.T):
        tail = np.cumsum(np.bincount(coordinate, masses)[::-1])[::-1] + 1e-300
        far = max(
            1,
            min(int(0.7 * levels[axis]), int(np.count_nonzero(tail > 1e-15)), len(tail)) - 1,
        )
        tail, near = np.append(tail, 1e-300), far // 2
        decays[axis] = max(np.log(tail[near] / tail[far]) / (far - near), 1e-9)
        tails[axis] = np.log(tail[far]) - decays[axis] * (levels[axis] - far)
    wanted = levels + (tails - tails.max() + np.log(fall)) / decays
    # Grow by no more than some eight times the states, keeping the proportions.
    growth = np.maximum(wanted / levels, 1.0)
    growth **= min(1.0, np.log(min(8.0, 4.0 ** len(levels))) / max(np.log(growth).sum(), 1e-9))
    return Boundary(
        np.ceil(np.maximum(levels * growth, 1.08 * levels + 1)),
        decays,
        mass / fall,
    )
