"""Truncating a queueing model to the lengths n with Σ nᵢ / Lᵢ ≤ 1, for truncation levels L."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from pipeline.chains._drift_condition import DriftCondition
from pipeline.chains._truncation import Truncation
from pipeline.models._queueing._state_lattice import lengths_within
from pipeline.models._shortcuts import Shortcut

if TYPE_CHECKING:
    from pipeline.models._queueing._open_system import OpenDynamics

# Rewards that are at most this power of the total length.
_POWERS = {
    **dict.fromkeys(("total_mean", "queue_mean", "waiting", "total_waiting", "jobs_mean"), 1),
    **dict.fromkeys(("total_square", "queue_square", "queue_product"), 2),
    **dict.fromkeys(("p_empty", "total_pmf", "total_tail", "queue_pmf", "utilization"), 0),
}
_FLUXES = ("admitted", "queue_admitted", "transferred", "completed")


class QueueTruncation(Truncation):
    _dynamics: "OpenDynamics"

    def __init__(self, dynamics: "OpenDynamics") -> None:
        super().__init__(dynamics)
        self.unimodal = dynamics.allows(Shortcut.UNIMODAL) and not dynamics.slowing_queues

    def coordinates(self, cells: np.ndarray) -> np.ndarray:
        return self._dynamics.lengths(cells)

    def first_levels(self, scale: float, whole_up_to: float = 0) -> np.ndarray:
        dynamics = self._dynamics
        if dynamics.size().states <= whole_up_to:
            return np.maximum(dynamics.limits, 1)
        decay = np.clip(scale * dynamics.utilisations, 0.01, 0.98)
        levels = np.ceil(2 * dynamics.size().largest_jump + 2 + np.log(0.02) / np.log(decay))
        levels += dynamics.queue_count * (dynamics.homogeneous_from - 2)
        return levels

    def tail_lengths(self, scale: float) -> np.ndarray:
        return self._dynamics.tail_lengths(scale)

    def cells_within(self, levels: np.ndarray, seconds: float = np.inf) -> np.ndarray:
        # Long queues are rarely long together, so a simplex does as well as the box around it.
        limits, sequence = self._dynamics.limits, self._dynamics.flow_sequence()
        weights = np.where(levels >= limits, 0.0, 1 / levels)
        lengths = lengths_within(weights[sequence], limits[sequence], 1.0)
        return self._dynamics.complete(lengths[:, np.argsort(sequence)])

    def drift_condition(
        self, scale: float, rewards: Sequence[str], most_states: float
    ) -> DriftCondition | str:
        from pipeline.chains._polynomial_drift import Orthant, find_polynomial_drift

        dynamics = self._dynamics
        if refusal := dynamics.model._refusal(Shortcut.HOMOGENEOUS, "a proof"):
            return refusal
        if not all(name in _POWERS or name in _FLUXES for name in rewards):
            return "a proof is known only for measures of the queue lengths and the flows"
        orthant = Orthant(dynamics.limits, dynamics.homogeneous_from)
        degree = max(1, *(_POWERS.get(name, 0) for name in rewards), 0)
        fluxes = [name for name in rewards if name in _FLUXES]
        return find_polynomial_drift(dynamics, scale, orthant, degree, rewards, fluxes)
