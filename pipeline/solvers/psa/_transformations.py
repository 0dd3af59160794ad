"""The transformations, which write the generator as Q(γ) = Σ γᵏ Qₖ with no rise in Q₀.

- `load`: every move of the arrival process has a factor γ, which is then the load.
- `size`: a move that rises k levels has a factor γᵏ, and its compensation 1 - γᵏ.
- `feedback`: as `size`, and routing back to an earlier queue has a factor γ too. Q₀ then has no
  cycles within a level, so one pass solves it.
- `paper`: as `size`, and all routing has a factor γ too; see van den Hout and Blanc, "The
  Power-Series Algorithm for Markovian Queueing Networks", 1995, section 3.
"""

from typing import NamedTuple

import numpy as np

from pipeline.chains._chain import NO_PARENT, STAYS, Chain, level_jumps
from pipeline.chains._moves import Role
from pipeline.chains._row_index import starts
from pipeline.solvers.psa._withheld import WITHHELD_ROUTING

# The groups of a regime's terms: the parts of Q₀, then those of all other Qₖ.
LOCAL, ACROSS, DOWN, RAISED, GROUPS = range(5)


class Terms(NamedTuple):
    """Group g of regime t is the terms from `start[t * GROUPS + g]` up to the next start."""

    start: np.ndarray
    rate: np.ndarray
    block: np.ndarray
    column: np.ndarray
    power: np.ndarray


def transform(chain: Chain, transformation: str, scale: float) -> tuple[Terms, int]:
    """The terms of Q(γ), and how many levels each order reaches further."""
    slots = chain.slots
    jump, known = level_jumps(chain)
    arrival, auxiliary = slots.role == Role.ARRIVAL, slots.role == Role.AUXILIARY
    rate = np.where(arrival, scale * slots.rate, slots.rate)
    own = (slots.parent == NO_PARENT) & ~auxiliary
    if transformation == "load":
        slot = np.flatnonzero(own)
        power, rate = arrival[slot].astype(np.int64), rate[slot]
        largest_jump = int(jump[known].max(initial=1))
    else:
        routed = np.isin(slots.role, WITHHELD_ROUTING[transformation])
        powers = np.maximum(jump, routed)
        # A rise past the truncation has a power beyond every order that the chain can give.
        cut = ~known[slots.parent] & ~auxiliary
        fading = np.where(auxiliary, 1, powers[slots.parent])
        kept = np.flatnonzero(own & known)
        rest = ~own & ((fading > 0) | cut) & ~_changes_nothing(chain)
        added, removed = np.flatnonzero(rest), np.flatnonzero(rest & ~cut)
        slot = np.concatenate([kept, added, removed])
        power = np.concatenate([powers[kept], np.zeros_like(added), fading[removed]])
        rate = np.concatenate([rate[kept], rate[added], -rate[removed]])
        largest_jump = 1

    group = np.where(power > 0, RAISED, (slots.column[slot] != STAYS) * ACROSS + (jump[slot] < 0))
    group += GROUPS * (np.searchsorted(slots.start, slot, "right") - 1)
    by_group = np.argsort(group, kind="stable")
    slot = slot[by_group]
    start = starts(np.bincount(group, minlength=GROUPS * len(chain.first_cell)))
    return Terms(
        start, rate[by_group], slots.block[slot], slots.column[slot], power[by_group]
    ), largest_jump


def _changes_nothing(chain: Chain) -> np.ndarray:
    blocks = chain.blocks
    off_diagonal = starts(blocks.row != blocks.column)[blocks.start]
    return (chain.slots.column == STAYS) & (np.diff(off_diagonal) == 0)[chain.slots.block]
