"""The steady state of a net with immediate transitions.

Let a vanishing marking last an exponential time, with its weights as rates. The chain that is seen
in the tangible markings alone is then the net's. So a mean is one over those markings, divided by
their probability, and so is a rate of firing. See Ajmone Marsan and others, "Modelling with
Generalized Stochastic Petri Nets", 1995, chapter 6.
"""

import numpy as np

from pipeline._formulas import Formula
from pipeline.chains._reachability._steady_state import RecurrentDynamics
from pipeline.chains._series_structure import SeriesStructure

# The reward that is 1 in the tangible markings, and the start of the names of those that are
# 0 in all others. No reward of a user has a space in its name.
TANGIBLE = "tangible "


def _given(scale: np.ndarray, amount: np.ndarray, share: np.ndarray) -> np.ndarray:
    return (amount.T / share.T).T


class VanishingDynamics(RecurrentDynamics):
    def closed_forms(self) -> dict[str, Formula]:
        names = [name for name in self.rewards if not name.startswith(TANGIBLE)]
        return {
            name: Formula((TANGIBLE + name, TANGIBLE), _given) for name in [*names, "firing_rate"]
        }

    def series(self) -> SeriesStructure | str:
        return "it has immediate transitions"
