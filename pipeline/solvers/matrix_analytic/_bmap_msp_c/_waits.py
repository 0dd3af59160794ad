"""Waits at a station with phases.

With n ≥ c ahead of it, a customer waits for n - c + 1 completions of the busy station. If M(s) is
the transform of the time to one completion, by phase before and after, and wₙ holds the
probabilities of finding n ahead, by phase, then the wait has the transform Σ wₙ M(s)ⁿ⁻ᶜ⁺¹ e.
With many phases it is cheaper to uniformize the station once and count the steps of a wait. Where
the steps are few, their Poisson-weighted sum gives the distribution with no inversion at all.
The infinite sum is taken by the doubling of Smith, "Matrix Equation XA + BX = C", 1968.
"""

import itertools
from collections.abc import Iterator
from functools import cache

import numpy as np

from pipeline._poisson import poisson_pmf, poisson_range
from pipeline.solvers._budget import Budget
from pipeline.solvers.matrix_analytic._bmap_msp_c._blocks import StationBlocks
from pipeline.solvers.matrix_analytic._laplace._bromwich import BromwichContour
from pipeline.solvers.matrix_analytic._laplace._discontinuities import Discontinuities
from pipeline.solvers.matrix_analytic._laplace._inversion import (
    OSCILLATING_BATCHES,
    SMOOTH_PHASES,
    Wait,
)
from pipeline.solvers.matrix_analytic._matrix_polynomials import kron, toeplitz, with_row_sums

# What a step costs the interpreter, in multiplications.
_STEP_OVERHEAD = 3e5
# The multiplications that a tail without inversion may cost.
_AFFORDABLE, _AFFORDABLE_FOR_PROOF = 1e9, 1e11
_NEGLIGIBLE = 1e-18


class Completions:
    def __init__(
        self,
        blocks: StationBlocks,
        levels: list[np.ndarray],
        multiplier: np.ndarray | None,
        servers: int,
        budget: Budget,
        prove: bool,
    ) -> None:
        self._process, self._levels = blocks.process, levels
        self._servers, self._budget, self._band = servers, budget, blocks.band
        self._ending = blocks.process.done[-1]
        self._moving = with_row_sums(blocks.process.local[-1], -self._ending.sum(axis=1))
        self._rate = -self._moving.diagonal().min()
        self._doublings = [] if multiplier is None else self._companion_powers(multiplier)
        size, window = len(self._ending), sum(len(power) for power in self._doublings[:1])
        self._product = size * (size * len(levels) + window * (size + window))
        self._step_cost = self._product + _STEP_OVERHEAD
        self._affordable_steps = (_AFFORDABLE_FOR_PROOF if prove else _AFFORDABLE) / self._step_cost

    def _companion_powers(self, multiplier: np.ndarray) -> list[np.ndarray]:
        """C, C², C⁴, ... until they vanish, where C moves a window of levels up by one."""
        length, size = multiplier.shape
        powers = [np.hstack([np.eye(length, length - size, -size), multiplier])]
        while powers[-1].sum(axis=1).max() > 1e-22 and len(powers) < 64:
            self._budget.check_time()
            self._budget.check_memory((len(powers) + 1) * length**2)
            powers.append(powers[-1] @ powers[-1])
        return powers

    def wait(self, weights: np.ndarray, lengths: int, zero: float) -> Wait:
        """For observers who come at `weights[j]` with j more ahead, and find under `lengths`."""
        found = self._found(weights, lengths)
        ending = self._ending.sum(axis=1)
        gap = np.linalg.solve(-self._moving, np.ones(len(ending))).max()
        regular = len(ending) > SMOOTH_PHASES * self._servers
        moments = cache(lambda: self._moments(found, weights))
        steps = self._step_tails(found, weights)
        tails: list[float] = []

        def complement(contour: BromwichContour) -> np.ndarray:
            count = self._steps_worth_taking(contour, *moments())
            if not count:
                return 1 - zero - self._transform(found, weights, contour)
            tails.extend(itertools.islice(steps, max(count - len(tails), 0)))
            ratio = self._rate / (self._rate + contour.points)
            return contour.points * ratio / self._rate * np.polyval(tails[:count][::-1], ratio)

        def tail(x: float) -> tuple[float, float] | None:
            mean = np.array([self._rate * x])
            count = poisson_range(mean, _NEGLIGIBLE)[1].item() + 1
            if max(self._steps_taken(count, *moments()), 1) > self._affordable_steps:
                return None
            most = int(min(count, 2 * self._affordable_steps))
            tails.extend(itertools.islice(steps, max(most - len(tails), 0)))
            if len(tails) < count and tails[-1] >= _NEGLIGIBLE:
                return None
            # The levels are summed here in another way than for `zero`, which shows their rounding.
            rounding = 2 * abs(tails[0] - (1 - zero))
            return float(poisson_pmf(np.arange(len(tails)), mean)[0] @ tails), rounding

        return Wait(
            zero=zero,
            moments=moments,
            complement=complement,
            discontinuities=lambda: Discontinuities.at_zero(
                zero, (found[:1].sum(axis=0) @ ending).item()
            ),
            shortest_period=gap,
            oscillates_until=OSCILLATING_BATCHES * self._band * self._servers * gap * regular,
            tail=tail,
        )

    def _found(self, weights: np.ndarray, lengths: int) -> np.ndarray:
        """wₙ for the listed n from c on."""
        servers, join = self._servers, self._process.join
        found = np.zeros((len(self._levels) + len(weights), len(self._ending)))
        for level in range(max(servers - len(weights) + 1, 0), len(self._levels)):
            skipped = max(servers - level, 0)
            phases = self._levels[level]
            for step in join[level:servers]:
                phases = phases @ step
            found[level + skipped : level + len(weights)] += weights[skipped:] @ phases
        return found[servers:lengths]

    def _moments(self, found: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
        sojourn = np.linalg.inv(-self._moving)
        series = [np.linalg.matrix_power(sojourn, k) @ self._ending for k in (1, 2, 3)]
        sums = self._sum(found, weights, toeplitz(series)[None]).reshape(3, -1).sum(axis=1)
        return float(sums[1]), float(2 * sums[2])

    def _transform(
        self, found: np.ndarray, weights: np.ndarray, contour: BromwichContour
    ) -> np.ndarray:
        size = len(self._ending)
        held = size * (size + sum(len(power) for power in self._doublings[:1]))
        values = []
        for s in np.array_split(
            contour.points, min(contour.size, 1 + contour.size * held // 2**19)
        ):
            M = np.linalg.inv(np.multiply.outer(s, np.eye(size)) - self._moving) @ self._ending
            values.append(self._sum(found, weights, M).sum(axis=1))
        return np.concatenate(values)

    def _sum(self, found: np.ndarray, weights: np.ndarray, M: np.ndarray) -> np.ndarray:
        """Σ wₙ Mⁿ⁻ᶜ⁺¹ for each M of a stack, with the wₙ padded by zeros to its size."""
        size = len(self._ending)
        total = np.zeros((len(M), 1, M.shape[-1]), dtype=M.dtype)
        if self._doublings:
            total[:, 0] = self._unlisted(weights, M)
        for count, vector in enumerate(found[::-1]):
            if count % 256 == 0:
                self._budget.check_time()
            total[:, 0, :size] += vector
            total = total @ M
        return total[:, 0]

    def _unlisted(self, weights: np.ndarray, M: np.ndarray) -> np.ndarray:
        """Σ w₍top+k₎ Mᵏ over k ≥ 1, by Smith's doubling."""
        terms = self._reading(weights, M.shape[-1]) @ M
        for power in self._doublings:
            self._budget.check_time()
            if np.abs(M).max() < 1e-30:
                break
            terms, M = terms + power @ (terms @ M), M @ M
        return self._next_window() @ terms

    def _next_window(self) -> np.ndarray:
        return np.concatenate(self._levels[-self._band :]).ravel() @ self._doublings[0]

    def _reading(self, weights: np.ndarray, width: int) -> np.ndarray:
        """The matrix from a window of levels to the wₙ of its last one."""
        padded = np.zeros((self._band, weights.shape[1]))
        padded[: len(weights)] = weights
        return kron(padded[::-1].reshape(-1, 1), np.eye(len(self._ending), width))

    def _steps_worth_taking(self, contour: BromwichContour, mean: float, square: float) -> int:
        """How many steps the line's damping leaves to matter, or 0 if transforms cost less."""
        count = 42 * (1 + self._rate / contour.damping)
        transforms = 4 * contour.size * self._product * (1 + len(self._doublings))
        is_cheaper = self._steps_taken(count, mean, square) * self._step_cost < transforms
        return int(count) if is_cheaper else 0

    def _steps_taken(self, count: float, mean: float, square: float) -> float:
        """Of `count`, about how many come before the tail is negligible."""
        return min(count, 42 * self._rate * square / max(mean, 1e-300))

    def _step_tails(self, found: np.ndarray, weights: np.ndarray) -> Iterator[float]:
        """The probabilities that a wait outlasts 0, 1, ... steps of the uniformized station."""
        size = len(self._ending)
        stay, finish = np.eye(size) + self._moving / self._rate, self._ending / self._rate
        listed = np.concatenate([found, np.zeros((1, size))])
        C, later, window, windows = np.zeros((0, 0)), np.zeros((0, size)), np.zeros(0), np.zeros(0)
        if self._doublings:
            C, later = self._doublings[0], self._reading(weights, size)
            window = windows = self._next_window()
            for power in self._doublings:
                windows = windows + windows @ power
        while True:
            self._budget.check_time()
            tail = listed[:-1].sum() + windows @ later.sum(axis=1)
            yield tail
            if tail < _NEGLIGIBLE:
                return
            listed[-1] = window @ later
            listed[:-1] = listed[:-1] @ stay + listed[1:] @ finish
            later = later @ stay + C @ (later @ finish)
