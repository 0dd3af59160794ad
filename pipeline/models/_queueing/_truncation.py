"""Truncating a queueing model to the lengths n with Σ nᵢ / Lᵢ ≤ 1, for truncation levels L."""

from typing import TYPE_CHECKING

import numpy as np

from pipeline.chains._dynamics import Stability
from pipeline.chains._truncation import Truncation
from pipeline.models._queueing._state_lattice import lengths_within
from pipeline.models._shortcuts import Shortcut

if TYPE_CHECKING:
    from pipeline.models._queueing._open_system import OpenDynamics


class QueueTruncation(Truncation):
    _dynamics: "OpenDynamics"

    def __init__(self, dynamics: "OpenDynamics") -> None:
        super().__init__(dynamics)
        self.unimodal = dynamics.allows(Shortcut.UNIMODAL) and not dynamics.slowing_queues

    def coordinates(self, cells: np.ndarray) -> np.ndarray:
        return self._dynamics.lengths(cells)

    def first_levels(self, scale: float) -> np.ndarray:
        dynamics = self._dynamics
        decay = np.clip(scale * dynamics.utilisations, 0.01, 0.98)
        levels = np.ceil(2 * dynamics.size().largest_jump + 2 + np.log(0.02) / np.log(decay))
        # However rare a long phase is, the queue that builds up during it may decide the mean.
        levels = np.maximum(levels, np.ceil(2 * scale * dynamics.arrivals_in_longest_phase()))
        bandwidth = dynamics.bandwidth
        if bandwidth is not None and dynamics.stability(scale).stability is Stability.STABLE:
            # The queue with the largest backlog smooths the flow to those behind it.
            backlog = bandwidth.backlogs(scale)
            levels[backlog.argmax()] = max(levels[backlog.argmax()], 3 * backlog.max())
        return levels + dynamics.queue_count * (dynamics.homogeneous_from - 2)

    def cells_within(self, levels: np.ndarray) -> np.ndarray:
        # Long queues are rarely long together, so a simplex does as well as the box around it.
        limits, sequence = self._dynamics.limits, self._dynamics.flow_sequence()
        weights = np.where(levels >= limits, 0.0, 1 / levels)
        lengths = lengths_within(weights[sequence], limits[sequence], 1.0)
        return self._dynamics.complete(lengths[:, np.argsort(sequence)])

    def shows_overload(self, cells: np.ndarray, probabilities: np.ndarray) -> bool:
        if not self._dynamics.allows(Shortcut.OFFERED_LOAD):
            return False
        lengths = self.coordinates(cells)
        never_idle = probabilities @ (lengths == 0) < 1e-13
        pressed = probabilities @ lengths > 0.5 * lengths.max(axis=0)
        return bool((never_idle & pressed & np.isinf(self._dynamics.limits)).any())
