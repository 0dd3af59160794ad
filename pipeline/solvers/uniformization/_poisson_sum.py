"""Transient values with error bounds, as Poisson-weighted sums over the power iteration.

    E f(X(t)) = Σₖ exp(-Λt) (Λt)ᵏ / k! · pₖ f,

so one iteration serves all times. The error is the Poisson weight left out and the mass given up,
times a bound on f. See Le Ny and Sericola, "Transient Analysis of the BMAP/PH/1 Queue", 2002.
"""

from typing import NamedTuple

import numpy as np

from pipeline._poisson import poisson_pmf, poisson_range
from pipeline.solvers._budget import Budget
from pipeline.solvers.uniformization._power_iteration import PowerIteration, RateTooLow

_ROUNDING = 4 * np.finfo(float).eps
# The iteration sets probabilities to 0 that are far below this.
_LEAST_LOSS = 1e-170
# The entries multiplied, and the numbers recorded, between two looks at the clock.
_WORK, _HISTORY = 5e7, 2**20


class PoissonSum(NamedTuple):
    """A row for each time; a column for each of the rewards' numbers, then for the mass left."""

    values: np.ndarray
    errors: np.ndarray
    steps: int
    advice: str


class Accuracy(NamedTuple):
    """An error may be `relative` times the value, or times `floor` if that is more."""

    relative: float
    floor: float


def poisson_sum(
    iteration: PowerIteration,
    times: np.ndarray,
    accuracy: Accuracy,
    stop_mass: float,
    budget: Budget,
) -> PoissonSum:
    """Iterate as far as the last time needs, or until the mass is down to `stop_mass`."""
    while True:
        try:
            return _Summation(iteration, times, accuracy).run(stop_mass, budget)
        except RateTooLow:
            iteration.restart()


class _Summation:
    def __init__(self, iteration: PowerIteration, times: np.ndarray, accuracy: Accuracy) -> None:
        self._iteration, (self._tolerance, self._floor) = iteration, accuracy
        self._means = np.minimum(iteration.rate * times, 1e18)
        self._horizon = float(poisson_range(self._means, 1e-27 * self._floor)[1].max())
        self._bounds = self._largest = np.ones(len(iteration.window.table.poles) + 1)
        self._signed = np.zeros(len(self._bounds), dtype=bool)
        self._bound_rewards()
        self._epsilon = self._affordable / 64
        self._first, self._last = poisson_range(self._means, self._epsilon)
        self._sums = np.zeros((len(times), iteration.window.table.sum_count + 2))
        self._weight = np.zeros(len(times))

    def _bound_rewards(self) -> None:
        """Bound the rewards on the windows so far, and on all the levels that can be reached."""
        self._level_window = window = self._iteration.window
        self._largest = np.maximum(self._largest, np.append(window.bounds(), 1))
        self._signed |= np.append(window.signed(), False)
        bounds = self._largest[:-1]
        if not window.closed:
            bounds = self._iteration.reward_ceilings(bounds, self._horizon)
        self._bounds = np.maximum(self._bounds, np.append(bounds, 1))
        self._affordable = max(
            self._tolerance * self._floor / (4 * self._bounds.max()), _LEAST_LOSS
        )
        self._anchor: tuple[int, np.ndarray] | None = None

    def run(self, stop_mass: float, budget: Budget) -> PoissonSum:
        iteration, end = self._iteration, int(self._last.max()) + 1
        drift = 1.0
        while iteration.steps < end and budget.seconds > 0:
            self._advance(end, stop_mass)
            if iteration.window is not self._level_window:
                drift = 1.0
                self._bound_rewards()
            elif stop_mass >= 0:
                if (drift := iteration.sums()[-2]) <= stop_mass:
                    break
            elif iteration.obstacle:
                drift = 1.0
            elif self._is_steady(drift := self._drift(end - iteration.steps)):
                break
        advice = iteration.obstacle
        if iteration.steps < end and budget.seconds <= 0:
            advice = (
                f"time ran out after {iteration.steps:,} of {end:,} steps; "
                "raise solver.budget_seconds, or ask for earlier times"
            )
        return self._result(drift, advice)

    def _advance(self, end: int, stop_mass: float) -> None:
        iteration, begin = self._iteration, self._iteration.steps
        most = min(
            _WORK / (iteration.window.entries * max(iteration.occupancy, 0.05)),
            _HISTORY / max(self._sums.shape),
            4096,
        )
        count = min(max(int(most), 1), end - begin)
        active = np.flatnonzero((self._first < begin + count) & (self._last >= begin))
        drop = self._affordable / (3 * end)
        history = iteration.advance(count, drop, stop_mass, len(active) > 0 or stop_mass >= 0)
        weights = poisson_pmf(np.arange(begin, iteration.steps), self._means[active])
        self._sums[active] += weights @ history
        self._weight[active] += weights.sum(axis=1)

    def _drift(self, remaining: int) -> float:
        """A bound on how far the distribution can still move.

        A step never widens the distance between two distributions, so no later stride of steps
        moves it farther than the last one did.
        """
        now, before = self._iteration.vectors / self._iteration.vectors.sum(axis=1, keepdims=True)
        steps, drift = self._iteration.steps, 1.0
        if self._anchor is not None and steps > self._anchor[0]:
            stride = steps - self._anchor[0]
            drift = remaining / stride * np.abs(now - self._anchor[1]).sum()
            drift += min(stride, remaining) * np.abs(now - before).sum()
        if self._anchor is None or steps > 1.25 * self._anchor[0]:
            self._anchor = steps, now
        return min(drift, 1.0)

    def _columns(self, sums: np.ndarray) -> np.ndarray:
        return np.concatenate(
            [self._level_window.table.columns(sums[..., :-2]), sums[..., -2:-1]], axis=-1
        )

    def _is_steady(self, drift: float) -> bool:
        if drift > self._tolerance:
            return False
        scale = np.maximum(np.abs(self._columns(self._iteration.sums())), self._floor)
        return bool(np.all(drift * self._largest <= self._tolerance * scale / 4))

    def _result(self, drift: float, advice: str) -> PoissonSum:
        """Times that need more steps take the last distribution for them."""
        iteration = self._iteration
        rest = np.where(self._last >= iteration.steps, np.maximum(1 - self._weight, 0), 0)[:, None]
        sums = self._sums + rest * iteration.sums()
        values = self._columns(sums)
        lost = sums[:, -1:] + 2 * self._epsilon + rest * self._affordable
        moved = rest * drift * (self._largest if drift < self._tolerance else 2 * self._bounds)
        steps = np.minimum(self._last, iteration.steps)[:, None]
        rounding = _ROUNDING * (steps + 16) * np.where(self._signed, self._largest, np.abs(values))
        return PoissonSum(values, lost * self._bounds + moved + rounding, iteration.steps, advice)
