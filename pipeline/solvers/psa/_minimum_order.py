"""From what order a model's series may be extrapolated.

Padé approximants that agree prove nothing about what the series has not yet seen. To order c,
an M/M/c queue has no waiting. Worse, the Padé table has square blocks: an approximant that
happens to fit k further terms is repeated for 2k orders, whatever the terms after those say.
"""

import math
from typing import NamedTuple

import numpy as np

from pipeline.chains._chain import Chain, build_chain, level_jumps
from pipeline.chains._dynamics import SEEN_BY_SERIES, Dynamics
from pipeline.chains._generator import transition_rates
from pipeline.chains._metastability import has_trap
from pipeline.solvers.psa._transformations import WITHHELD_ROUTING

_MARGIN = 6
_FAINTEST = 1e-4
# What follows a longer pause, or a far threshold, is faint already, so it must be seen in full.
_SHORT_GAP = 4


class Sight(NamedTuple):
    threshold: float  # the power of γ by which all of the model's structure has shown itself
    gap: int  # for how many orders the terms may pause
    pace: float = 1.0  # the powers of γ that arrivals usually take to add a level

    @property
    def window(self) -> int:
        """Over fewer orders than this, the approximants may stand still by coincidence."""
        return 3 * self.gap if self.gap > 1 else 0

    def is_clear(self, order: int, G: float) -> bool:
        """If not, only the convergence of the states' own series can be trusted."""
        if order < 2 * self.threshold + self.window + _MARGIN:
            return False
        power = int(self.threshold) + self.gap - 1
        if self.gap > _SHORT_GAP or self.threshold > SEEN_BY_SERIES:
            return order >= power * (1 + G)
        return _shows(power, order, G)

    def has_reached(self, level: float, first_term: int, order: int, G: float) -> bool:
        """Whether a probability that takes this many levels of arrivals has shown its bulk.

        Rare large batches give it faint terms long before. The approximants fit those, and go on
        agreeing until as many terms have followed the bulk as came before it.
        """
        power = math.ceil(level * self.pace)
        return order >= max(power, 2 * power - first_term) + _MARGIN and _shows(power, order, G)


def _shows(power: int, order: int, G: float) -> bool:
    """The mapping spreads γᵏ over the orders around k (1 + G), and leaves little of it earlier."""
    if order >= power * (1 + G):
        return True
    share = math.lgamma(order + 1) - math.lgamma(power + 1) - math.lgamma(order - power + 1)
    return share + (order - power) * math.log(G) - order * math.log1p(G) > math.log(_FAINTEST)


def sight(dynamics: Dynamics, transformation: str) -> Sight:
    depth = dynamics.depth()
    if depth is None:
        return Sight(math.inf, 1)
    if transformation == "load":
        spacing = dynamics.arrival_spacing()
        pace = spacing / dynamics.mean_rise()
        return Sight((depth + 1) * spacing, max(dynamics.lap() + 1, spacing), pace)
    # A customer who has been round a loop many times has as many more factors γ.
    withheld = WITHHELD_ROUTING[transformation]
    behind = dynamics.moves_behind(withheld) if withheld else 0.0
    each = dynamics.levels_per_customer() + behind
    longest_path = dynamics.counter_count() if withheld else 0
    threshold = round(depth * each + behind) + 1 + longest_path
    return Sight(threshold, max(round(dynamics.lap() * each) + 1, dynamics.reach()), 1 + behind)


def valley(dynamics: Dynamics, scale: float) -> str:
    """Why a finite chain with two peaks has no series that can be trusted, if it is one."""
    if dynamics.load() is not None or not SEEN_BY_SERIES < dynamics.state_count() < np.inf:
        return ""
    chain = build_chain(dynamics, dynamics.cells_within(dynamics.first_caps(scale)))
    if has_trap(transition_rates(chain, scale).between, 0):
        return "a series misses states that are rarely reached and rarely left; use method direct"
    return ""


def longest_rise(chain: Chain) -> int:
    """The most levels that a move is seen to rise, be it past the truncation."""
    jumps, known = level_jumps(chain)
    sources = np.repeat(chain.levels[chain.first_cell], np.diff(chain.slots.start))
    return int(np.where(known, jumps, chain.top_level + 1 - sources).max(initial=1))
