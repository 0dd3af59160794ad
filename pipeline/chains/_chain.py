"""A truncated chain in level blocks: the one form that every general solver works on."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pipeline._jit import kernel
from pipeline.chains._blocks import Blocks, kronecker_blocks
from pipeline.chains._dynamics import Dynamics, TooLarge
from pipeline.chains._moves import Move
from pipeline.chains._row_index import MISSING, distinct_rows, find_neighbours, starts

STAYS = -1
NO_PARENT = -1
MAX_CELL_PHASES = 200_000
MAX_REGIME_PHASES = 20_000_000


class RegimeError(Exception):
    """A model's `regimes` claims that cells move alike, and they do not."""


class StateLayout(NamedTuple):
    """Where the states lie. Cells are in level order, and each one's phases are adjacent."""

    level_start: np.ndarray  # the first cell of each level
    offset: np.ndarray  # the first state of each cell
    regime: np.ndarray
    neighbour_start: np.ndarray
    neighbour: np.ndarray  # the cells that a cell's moves lead to; MISSING past the truncation


class MoveTable(NamedTuple):
    """The enabled moves of every regime: regime t has the slots `start[t]` up to `start[t + 1]`."""

    start: np.ndarray
    rate: np.ndarray
    block: np.ndarray
    column: np.ndarray  # which of the cell's neighbours it leads to, or STAYS
    role: np.ndarray
    parent: np.ndarray  # the slot that this one compensates, or NO_PARENT


@dataclass(frozen=True)
class Chain:
    cells: np.ndarray
    levels: np.ndarray
    components: np.ndarray  # their sizes, by regime
    first_cell: np.ndarray  # of each regime; none of the regime has a lower level
    grid: StateLayout
    slots: MoveTable
    blocks: Blocks
    moves: Sequence[Move]  # of `first_cell` and then some others; kept only if they have labels
    slot_move: np.ndarray  # which of them each slot is

    @property
    def size(self) -> int:
        return int(self.grid.offset[-1])

    @property
    def top_level(self) -> int:
        return len(self.grid.level_start) - 2

    @property
    def level_offset(self) -> np.ndarray:
        """The first state of each level, and the number of states."""
        return self.grid.offset[self.grid.level_start]

    def count_rates(self) -> int:
        """How many entries the generator has when it is written out, at most."""
        in_slots = starts(np.diff(self.blocks.start)[self.slots.block])
        return int(np.diff(in_slots[self.slots.start])[self.grid.regime].sum())

    def holds(self, counters: np.ndarray) -> bool:
        return bool((self.cells == counters).all(axis=1).any())

    def vector(self, parts: Iterable[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        """A vector over the states, from `Dynamics.start`."""
        result = np.zeros(self.size)
        for counters, phases in parts:
            cell = np.flatnonzero((self.cells == counters).all(axis=1))[0]
            result[self.grid.offset[cell] : self.grid.offset[cell + 1]] += phases
        return result


def build_chain(dynamics: Dynamics, cells: np.ndarray) -> Chain:
    """The chain on these cells. It costs time and memory by the cell, not by the state."""
    cells = np.ascontiguousarray(cells, dtype=np.int32)
    keys = dynamics.regimes(cells)
    if keys is None:
        regime = first_cell = sampled = np.arange(len(cells), dtype=np.int32)
    else:
        regime, first_cell, last_cell = distinct_rows(keys)
        sampled = np.concatenate([first_cell, last_cell[last_cell != first_cell]])
    samples, count = cells[sampled], len(first_cell)
    components = dynamics.phases(samples)
    phases = components[:count].prod(axis=1, dtype=float)
    if phases.max() > MAX_CELL_PHASES or (keys is not None and phases.sum() > MAX_REGIME_PHASES):
        raise TooLarge(f"it has up to {phases.max():,.0f} phases for one set of queue lengths")
    moves, is_compensation = _with_compensations(dynamics.moves(samples))
    table = _tabulate(moves, samples, components)
    if len(samples) > count:
        _check_regimes(table, samples, regime[sampled[count:]])
    slots, slot_move, blocks, change_start, changes = _enabled(table, count, moves, is_compensation)
    levels = dynamics.levels(cells)
    grid = StateLayout(
        np.searchsorted(levels, np.arange(levels[-1] + 2)),
        starts(phases.astype(np.int64)[regime]),
        regime,
        *find_neighbours(cells, regime, change_start, changes),
    )
    kept = moves if any(move.labels for move in moves) else ()
    return Chain(
        cells, levels, components[:count], first_cell, grid, slots, blocks, kept, slot_move
    )


def level_jumps(chain: Chain) -> tuple[np.ndarray, np.ndarray]:
    """How many levels each slot rises, and whether that is known, as its target was kept."""
    slots, grid = chain.slots, chain.grid
    source = np.repeat(chain.first_cell, np.diff(slots.start))
    target = source.copy()
    moving = slots.column != STAYS
    target[moving] = grid.neighbour[grid.neighbour_start[source[moving]] + slots.column[moving]]
    return chain.levels[target] - chain.levels[source], target != MISSING


class _Described(NamedTuple):
    """Every move, enabled or not, with a row for each sample cell."""

    rates: np.ndarray
    changes: np.ndarray
    keys: np.ndarray  # by component: one of `factors`, or minus the size of an identity
    factors: list[np.ndarray]
    components: np.ndarray


def _tabulate(moves: Sequence[Move], samples: np.ndarray, components: np.ndarray) -> _Described:
    rates = np.empty((len(samples), len(moves)))
    changes = np.empty((len(samples), len(moves), samples.shape[1]), dtype=np.int32)
    keys = np.repeat(-components[:, None, :].astype(np.int32), len(moves), axis=1)
    factors: list[np.ndarray] = []
    first_factor: dict[int, int] = {}
    for index, move in enumerate(moves):
        rates[:, index] = move.rate
        changes[:, index] = move.change
        for component, (options, choice) in move.phases.items():
            if id(options) not in first_factor:
                first_factor[id(options)] = len(factors)
                factors.extend(options)
            keys[:, index, component] = first_factor[id(options)] + choice
    return _Described(rates, changes, keys, factors, components)


def _check_regimes(table: _Described, samples: np.ndarray, firsts: np.ndarray) -> None:
    """The last samples are the last cells of the regimes whose first cells are at `firsts`."""
    row = _first_unlike(table.rates, table.changes, table.keys, table.components, firsts)
    if row >= 0:
        first, last = samples[firsts[row]].tolist(), samples[row - len(firsts)].tolist()
        raise RegimeError(
            f"the cells {first} and {last} are of one regime but move differently; "
            "the model's `regimes` must tell them apart"
        )


@kernel
def _first_unlike(
    rates: np.ndarray, changes: np.ndarray, keys: np.ndarray, sizes: np.ndarray, firsts: np.ndarray
) -> int:
    for row in range(len(firsts)):
        first, last, differs = firsts[row], len(rates) - len(firsts) + row, False
        for component in range(sizes.shape[1]):
            differs |= sizes[first, component] != sizes[last, component]
        for move in range(rates.shape[1]):
            differs |= rates[first, move] != rates[last, move]
            if rates[first, move] > 0:
                for counter in range(changes.shape[2]):
                    differs |= changes[first, move, counter] != changes[last, move, counter]
                for component in range(keys.shape[2]):
                    differs |= keys[first, move, component] != keys[last, move, component]
        if differs:
            return row
    return -1


def _enabled(
    table: _Described, count: int, moves: Sequence[Move], is_compensation: np.ndarray
) -> tuple[MoveTable, np.ndarray, Blocks, np.ndarray, np.ndarray]:
    """The enabled moves of the first `count` samples, which move each is, and their changes."""
    rates = table.rates[:count]
    enabled = rates > 0
    regime, kind = np.nonzero(enabled)
    keys, changes = table.keys[:count][enabled], table.changes[:count][enabled]
    block, distinct, _ = distinct_rows(keys)
    moving = np.count_nonzero(changes, axis=1) > 0
    start = starts(enabled.sum(axis=1))
    moved = starts(moving)
    slots = MoveTable(
        start=start,
        rate=rates[enabled],
        block=block,
        column=np.where(moving, moved[:-1] - moved[start[regime]], STAYS),
        role=np.array([move.role for move in moves], dtype=np.int8)[kind],
        parent=np.where(is_compensation[kind], np.arange(len(kind)) - 1, NO_PARENT),
    )
    return (
        slots,
        kind,
        kronecker_blocks(table.factors, keys[distinct]),
        moved[start],
        changes[moving],
    )


def _with_compensations(described: Iterable[Move]) -> tuple[Sequence[Move], np.ndarray]:
    """The moves, each followed by its `compensation`, which must be enabled in the same cells."""
    moves, is_compensation = [], []
    for move in described:
        moves.append(move)
        is_compensation.append(False)
        if move.compensation is not None:
            moves.append(move.compensation)
            is_compensation.append(True)
    return moves, np.array(is_compensation, dtype=bool)
