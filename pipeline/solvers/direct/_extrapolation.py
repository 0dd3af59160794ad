"""An estimate of a truncation's error, from how much the last enlargement changed the answer.

The error is taken to fall as the probability at the boundary does. If that fell by the factor s in
the last step, which changed a value by Δ, the value's error is estimated as SAFETY · Δ s / (1 - s).
A faint, slow tail can hide behind a fast one. So while a truncation is short against the chain's
slowest tail, the probability at its boundary also counts as if it lay at the end of that tail.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pipeline.solvers._method import Measured
from pipeline.solvers.direct._truncated import SAFETY, TruncatedChain

SMALLEST_SHARE = 1e-3
# Past this share of probability at the boundary, the answer says nothing of the real chain.
_UNSETTLED = 0.05
# A truncation of this many times a tail's length shows that tail.
_LENGTHS_SHOWN = 3.0


class _Step(NamedTuple):
    measured: Measured  # with the errors of this truncation on its own
    boundary_mass: float
    boundary_moment: float  # the same, weighted by the cube of the level


class Extrapolation:
    """`noise` is a probability too small for its changes to mean anything."""

    def __init__(
        self, tail_lengths: np.ndarray | float, noise: float, units: Mapping[str, float]
    ) -> None:
        self._tail_lengths, self._noise, self._units = tail_lengths, noise, units
        self._previous: _Step | None = None

    def measured(self, truncated: TruncatedChain, own: Measured, levels: np.ndarray) -> Measured:
        """`own`, with errors that cover the truncation. Each call must be for a larger one."""
        reach = float((_LENGTHS_SHOWN * self._tail_lengths / levels).max())
        at_boundary, chain = truncated.at_boundary, truncated.chain
        unsure = truncated.boundary_errors(reach if reach > 1 else 0.0)
        now = _Step(
            Measured(own.values, {name: own.errors[name] + unsure[name] for name in unsure}),
            float(at_boundary.sum()),
            float(at_boundary @ (1.0 + chain.levels) ** 3),
        )
        previous, self._previous = self._previous, now
        if previous is None or previous.boundary_mass > _UNSETTLED:
            return Measured(own.values, {k: np.full_like(v, np.inf) for k, v in own.values.items()})
        return Measured(own.values, self._errors(now, previous, chain.top_level))

    def _errors(self, now: _Step, previous: _Step, top_level: int) -> dict[str, np.ndarray]:
        share, before = SMALLEST_SHARE, previous.measured
        if now.boundary_mass > self._noise:
            ratios = np.divide(now[1:], previous[1:])
            share = max(share, *ratios)
        remaining = SAFETY * share / (1 - share) if share < 0.7 else np.inf
        errors = {}
        for name, value in now.measured.values.items():
            change = np.abs(value - before.values[name]) + before.errors[name] + 1e-300
            # What the smaller chain did not reach may lie mostly beyond this one too.
            unreached = (before.values[name] == 0) * now.boundary_mass * top_level
            # A reward may change only beyond both boundaries, as a throughput does at a capacity.
            unseen = now.boundary_mass * np.abs(value)
            errors[name] = (
                now.measured.errors[name]
                + remaining * change
                + unreached * self._units[name]
                + unseen
            )
        return errors
