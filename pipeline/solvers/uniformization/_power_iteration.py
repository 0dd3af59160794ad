"""The power iteration of the uniformized chain, on a window of levels that moves with its mass.

With a rate Λ above every state's outflow, P = I + Q / Λ and pₖ₊₁ = pₖ P. Mass that leaves the
window is given up and counted, so the pₖ are lower bounds, as in Munsky and Khammash, "The Finite
State Projection Algorithm for the Solution of the Chemical Master Equation", 2006.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from pipeline.chains._dynamics import Dynamics, TooLarge
from pipeline.solvers._budget import Budget
from pipeline.solvers.uniformization._level_window import LevelWindow
from pipeline.solvers.uniformization._steps import StepLimits, add_sums, advance

# The first window's margin around the start, by the number of counters, as levels grow with it.
_FIRST_MARGINS = {1: 64, 2: 16}
_FIRST_MARGIN = 3


class RateTooLow(Exception):
    """New levels have faster states, so the steps taken so far are too long."""


class PowerIteration:
    """With `busy` it starts as a busy period does, and ends on reaching level 0.

    `lost` is the mass given up so far. `obstacle` says why the window cannot grow, once it cannot.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        scale: float,
        rewards: tuple[Sequence[str], Mapping[str, np.ndarray]],
        busy: bool,
        budget: Budget,
    ) -> None:
        self._dynamics, self._scale, self._rewards = dynamics, scale, rewards
        self._busy, self._budget = busy, budget
        self._start = dynamics.start(busy)
        cells = np.array([cell for cell, _ in self._start])
        levels = dynamics.levels(cells)
        self._first_level, self._last_level = int(levels.min()), int(levels.max())
        self._margin = _FIRST_MARGINS.get(cells.shape[1], _FIRST_MARGIN)
        self._stopped_at, self.obstacle, self.rate = -1, "", 0.0
        low = max(self._first_level - self._margin, 0)
        self.window = self._level_window(
            low, self._last_level + self._margin + dynamics.size().largest_jump
        )
        self.restart()

    def _level_window(self, low: int, high: int) -> LevelWindow:
        return LevelWindow(self._dynamics, self._scale, low, high, self._rewards, self._budget)

    def restart(self) -> None:
        if self.window.low > self._first_level or self.window.high < self._last_level:
            low, high = (
                min(self.window.low, self._first_level),
                max(self.window.high, self._last_level),
            )
            self.window = self._level_window(low, high)
        self.rate = max(self.rate, self.window.fastest, 1e-300)
        self.steps, self.lost = 0, 0.0
        vector, state = self.window.chain.vector(self._start), self.window.chain.level_offset
        if self._busy:
            vector[: state[1]] = 0
        first, end = self._first_level, self._last_level + 1
        self._settle(vector[state[first] : state[end]], first, end)

    def _settle(self, probabilities: np.ndarray, first: int, end: int) -> None:
        """Put the probabilities of these levels on the present window."""
        window = self.window
        self._matrix = window.matrix(self.rate)
        self._vectors = np.zeros((2, window.chain.size + 1 + 2 * self._matrix.padding))
        self._support = np.array([[first - window.low, end - window.low]] * 2)
        self.vectors[0, slice(*window.levels.state[self._support[0]])] = probabilities

    @property
    def vectors(self) -> np.ndarray:
        """The distribution now, and one step earlier."""
        return self._vectors[:, self._matrix.padding :][:, : self.window.chain.size]

    @property
    def occupancy(self) -> float:
        """The share of the window's states that are in use."""
        first, end = self.window.levels.state[self._support[0]]
        return (end - first) / self.window.chain.size

    def reward_ceilings(self, largest: np.ndarray, steps: float) -> np.ndarray:
        """Bounds within so many steps on the rewards' columns, whose `largest` so far are these."""
        names, table = self._rewards[0], self.window.table
        given = {name: self._dynamics.reward_ceiling(name, steps) for name in names}
        stated = table.in_columns({k: np.nan if v is None else v for k, v in given.items()})
        highest = self._last_level + self._dynamics.size().largest_jump * steps
        grown = largest * np.where(largest > 1, max(highest / self.window.high, 1), 1)
        return np.where(np.isnan(stated), grown, np.maximum(stated, largest))

    def sums(self) -> np.ndarray:
        """The row that the next step would record."""
        row = np.zeros(self.window.table.sum_count + 2)
        low, high = self._support[0]
        add_sums(self.window.levels, self.window.table.weights, self.vectors[0], low, high, row)
        row[-1] = self.lost
        return row

    def advance(self, count: int, drop: float, stop_mass: float, recording: bool) -> np.ndarray:
        """Take up to `count` steps. Before each, note the rewards' sums, the mass and the loss."""
        window = self.window
        limits = StepLimits(drop, self._busy and window.low == 0, stop_mass, bool(self.obstacle))
        history = np.zeros((count, window.table.sum_count + 2))
        chain = (self._matrix, window.levels, window.table.weights)
        taken, self.lost = advance(
            *chain, limits, self._vectors, self._support, self.lost, history, recording
        )
        if taken % 2:
            self._vectors, self._support = self._vectors[::-1].copy(), self._support[::-1].copy()
        # Subnormal numbers are a hundred times slower to multiply.
        self._vectors[self._vectors < 1e-200] = 0
        self.steps += taken
        if taken < count and not (recording and history[taken, -2] <= stop_mass):
            self._move_window()
        return history[:taken]

    def _move_window(self) -> None:
        old = self.window
        states = old.levels.state[self._support[0]]
        probabilities = self.vectors[0, states[0] : states[1]]
        first, end = (self._support[0] + old.low).tolist()
        if self._stopped_at == self.steps:
            self._margin *= 2
        else:
            # Room for the support's states again, and enough to repay listing the levels below.
            room = max(0.75 * (states[1] - states[0]), end / 16)
            self._margin = int(room / max(np.diff(old.levels.state).max(), 1)) + 1
        self._stopped_at = self.steps
        high = end + self._margin + self._dynamics.size().largest_jump - 1
        try:
            self.window = self._level_window(max(first - self._margin, 0), high)
        except TooLarge as reason:
            self.obstacle = str(reason)
            return
        if self.window.fastest > self.rate * (1 + 1e-15):
            raise RateTooLow
        self._settle(probabilities, first, end)
