"""A run of a chain's levels, written out for stepping."""

from collections.abc import Mapping, Sequence

import numpy as np

from pipeline.chains._chain import build_chain
from pipeline.chains._dynamics import Dynamics, TooLarge
from pipeline.chains._generator import transition_rates
from pipeline.chains._rewards import RewardTable
from pipeline.solvers._budget import Budget
from pipeline.solvers.uniformization._steps import LevelLayout, StepMatrix

# A diagonal this full is quicker to run through, zeros and all, than its entries are to look up.
_FULL_ENOUGH = 0.15
_TILE = 512


class LevelWindow:
    """The levels from `low` to `high`. In its arrays they count from `self.low`."""

    def __init__(
        self,
        dynamics: Dynamics,
        scale: float,
        low: int,
        high: int,
        rewards: tuple[Sequence[str], Mapping[str, np.ndarray]],
        budget: Budget,
    ) -> None:
        cells = dynamics.cells_to_level(high)
        self.chain = chain = build_chain(dynamics, cells[dynamics.levels(cells) >= low])
        self.low, self.high = low, high
        self.entries = chain.count_rates() + chain.size
        needed = 64.0 * self.entries + 64.0 * chain.size
        if refusal := budget.refusal(f"a chain of {chain.size:,} states", -np.inf, needed):
            raise TooLarge(refusal)
        between, self._escape = transition_rates(chain, scale)
        self._source = np.repeat(np.arange(chain.size, dtype=np.int32), np.diff(between.indptr))
        self._target, self._rates = between.indices, between.data
        self._outflow = np.bincount(self._source, self._rates, chain.size) + self._escape
        self.fastest = float(self._outflow.max())
        self.closed = not self._escape.any()
        self.levels = self._levels(between.indptr)
        self.table = RewardTable(dynamics, chain, *rewards)

    def _levels(self, row_start: np.ndarray) -> LevelLayout:
        grid, state = self.chain.grid, self.chain.level_offset[self.low :]
        own = np.arange(len(state) - 1)
        lowest, highest = own.copy(), own.copy()
        moving = np.flatnonzero(np.diff(row_start[state]))
        if len(moving):
            for result, extreme in ((lowest, np.minimum), (highest, np.maximum)):
                farthest = extreme.reduceat(self._target, row_start[state[moving]])
                result[moving] = extreme(moving, np.searchsorted(state, farthest, "right") - 1)
        return LevelLayout(
            state,
            grid.level_start[self.low :],
            grid.offset,
            np.minimum.accumulate(lowest[::-1])[::-1].copy(),
            np.maximum.accumulate(highest),
        )

    def matrix(self, rate: float) -> StepMatrix:
        """I + Q / rate."""
        size, value = self.chain.size, self._rates / rate
        shifted = self._target - self._source + size
        full = np.bincount(shifted, minlength=2 * size) >= _FULL_ENOUGH * size
        full[size] = True
        offsets, row, whole = np.flatnonzero(full) - size, np.cumsum(full) - 1, full[shifted]
        offsets = np.append(offsets, np.zeros(-len(offsets) % 3, dtype=int))
        period = max(np.diff(self.levels.state[-2:])[0], 1)
        length = _TILE // period * period or _TILE
        diagonals = np.zeros((len(offsets), size + -size % length))
        diagonals[row[shifted[whole]], self._target[whole]] = value[whole]
        diagonals[row[size], :size] = np.maximum(1 - self._outflow / rate, 0)
        tiles = diagonals.reshape(len(offsets), -1, length)
        differs = np.append(True, (tiles[:, 1:] != tiles[:, :-1]).any(axis=(0, 2)))
        leaving = np.flatnonzero(self._escape)
        source = self._source[~whole]
        places = np.searchsorted(source, leaving)
        source = np.insert(source, places, leaving)
        return StepMatrix(
            padding=int(np.abs(offsets).max()),
            offsets=offsets,
            tiles=tiles,
            same=np.flatnonzero(differs)[np.cumsum(differs) - 1],
            start=np.searchsorted(source, self.levels.state),
            source=source.astype(np.uint32),
            target=np.insert(self._target[~whole], places, size).astype(np.uint32),
            value=np.insert(value[~whole], places, self._escape[leaving] / rate),
        )

    def bounds(self) -> np.ndarray:
        """The largest size of each of the rewards' columns."""
        by_cell, by_state, _ = self.table.weights
        largest = [np.abs(weights).max(axis=0) for weights in (by_cell, by_state)]
        return np.concatenate([*largest, np.ones(len(self.table.poles) - self.table.unbinned)])

    def signed(self) -> np.ndarray:
        """Which of the columns can be negative."""
        by_cell, by_state, _ = self.table.weights
        signed = np.zeros(len(self.table.poles), dtype=bool)
        signed[: self.table.unbinned] = np.append(by_cell.min(axis=0), by_state.min(axis=0)) < 0
        return signed
