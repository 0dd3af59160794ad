"""A drift condition, which bounds what lies beyond a truncation.

It consists of a weight w ≥ 1 and a function V, bounded below, with

    Q V ≤ -w    outside a finite set of states, the centre.

The chain is then stable, and the weight that it gathers on its way from x to the centre is at most
V(x) less the least V there. See Meyn and Tweedie, "Stability of Markovian Processes III:
Foster-Lyapunov Criteria for Continuous-Time Processes", 1993.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pipeline._status import Evidence

if TYPE_CHECKING:
    from pipeline.chains._chain import Chain


class Lyapunov(NamedTuple):
    """A drift condition on the states of a truncated chain. V is at least 0 in the centre."""

    weight: np.ndarray
    value: np.ndarray
    # At least V at both ends of any move past the truncation, and of what replaces that move.
    value_at_exit: np.ndarray
    centre: np.ndarray
    entrances: np.ndarray  # the states of the centre at which the chain can come back to it


class DriftCondition(ABC):
    evidence: Evidence
    # For each reward, or each of its numbers, a c with |reward| ≤ c w in every state.
    reward_factors: Mapping[str, np.ndarray | float]

    @abstractmethod
    def least_levels(self) -> np.ndarray:
        """Truncation levels that are likely to hold the centre."""

    @abstractmethod
    def on(self, chain: "Chain", escape: np.ndarray) -> Lyapunov | None:
        """None unless the chain holds all the centre. `escape` is its rates past the truncation."""
