"""Finite parts of a chain, for methods that truncate it."""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from pipeline.chains._dynamics import Dynamics


class Truncation:
    """Truncates by level, and assumes nothing. A model may know better."""

    # Whether the chain is sure not to be metastable.
    unimodal = False

    def __init__(self, dynamics: "Dynamics") -> None:
        self._dynamics = dynamics

    def coordinates(self, cells: np.ndarray) -> np.ndarray:
        """Those along which the chain is truncated, a column each."""
        return self._dynamics.levels(cells)[:, None]

    def first_levels(self, scale: float) -> np.ndarray:
        """The truncation level to begin with, for each coordinate."""
        return np.array([16.0])

    def cells_within(self, levels: np.ndarray) -> np.ndarray:
        """The cells that these truncation levels keep, by rising level."""
        return self._dynamics.cells_to_level(int(levels[0]))

    def shows_overload(self, cells: np.ndarray, probabilities: np.ndarray) -> bool:
        """Where stability is unknown: whether a truncated chain's solution settles it."""
        return False
