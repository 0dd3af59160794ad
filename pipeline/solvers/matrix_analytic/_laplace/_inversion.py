"""A waiting time's distribution function and quantiles from its Laplace transform.

With T(s) the transform of P(W > x), and sₖ = a + 2πik / p on the Bromwich contour,

    P(W > x) ≈ (2 / p) Σ′ Re T(sₖ) exp(sₖ x),    with an aliasing error below exp(-a p);

see Abate and Whitt, "The Fourier-Series Method for Inverting Transforms of Probability
Distributions", 1992. The series is summed under a smooth filter, which converges faster than any
power except at a discontinuity. Jumps and corners are therefore taken out of the transform and
added back exactly. One series serves all x within a factor of four.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from pipeline.solvers._budget import Budget
from pipeline.solvers._request import Solver
from pipeline.solvers.matrix_analytic._laplace._bromwich import BromwichContour
from pipeline.solvers.matrix_analytic._laplace._discontinuities import SAME_TIME, Discontinuities

# An oscillation has died out after the service of this many of the largest batches.
OSCILLATING_BATCHES = 100
# Times with no more phases, or an scv above the inverse, are too variable to cause any.
SMOOTH_PHASES = 16
# The damping over one period: aliasing is exp(-30), and rounding grows by at most exp(30 / 4).
_DAMPING = 30.0
_NOISE = 2e-12
_FEWEST_TERMS, _MOST_TERMS = 2**9, 2**18
# Series cut this much shorter show the truncation error.
_CUTS = np.array([1, 0.75, 0.55])


@dataclass(frozen=True)
class Wait:
    """A waiting time W: P(W = 0), its first two moments, and 1 - E exp(-s W) along a contour.

    Up to `oscillates_until` its distribution may oscillate, with periods down to `shortest_period`.
    A series too short to resolve that would look converged. `tail` gives P(W > x) without
    inversion, and its rounding error, or None where it cannot.
    """

    zero: float
    moments: Callable[[], tuple[float, float]]
    complement: Callable[[BromwichContour], np.ndarray]
    discontinuities: Callable[[], Discontinuities]
    shortest_period: float
    oscillates_until: float
    tail: Callable[[float], tuple[float, float] | None] = lambda x: None


class Inversion:
    """`is_proved` holds while no answer has needed a series."""

    def __init__(self, wait: Wait, condition: float, solver: Solver, budget: Budget) -> None:
        self._condition, self._floor = condition, solver.relative_down_to
        self._wait, self._tolerance, self._budget = wait, solver.tolerance, budget
        self._discontinuities = wait.discontinuities()
        self._series: dict[int, tuple[BromwichContour, np.ndarray]] = {}
        self._cost: dict[int, float] = {}

    @property
    def is_proved(self) -> bool:
        return not self._series

    def _band(self, x: float) -> int:
        # The odd factor keeps round multiples of a service time away from the bands' edges.
        return math.ceil(math.log(x / (1.1 * self._wait.shortest_period), 4))

    def _noise(self, x: float) -> float:
        """Rounding errors add up over the services that fit in a wait."""
        return _NOISE + 2e-14 * min(self._condition, 16 * x / self._wait.shortest_period)

    def _fading(self, contour: BromwichContour) -> tuple[float, np.ndarray]:
        """How fast the subtracted discontinuities fade, and the slopes that allow for that."""
        rate = max(1 / self._wait.shortest_period, contour.damping)
        return rate, self._discontinuities.slopes + rate * self._discontinuities.jumps

    def _expand(self, band: int, count: int) -> None:
        self._budget.check_time()
        began = self._budget.used
        period = 4.4 * self._wait.shortest_period * 4.0**band
        if period / 16 < self._wait.oscillates_until:
            count = max(count, min(math.ceil(17.6 * 4.0**band), _MOST_TERMS // 4))
        contour = BromwichContour(_DAMPING / period, 2 * math.pi / period, count)
        rate, slopes = self._fading(contour)
        s, times = contour.points, self._discontinuities.times
        discontinuities = contour.sums(times, self._discontinuities.jumps) + contour.sums(
            times, slopes
        ) / (s + rate)
        terms = 2 * (self._wait.complement(contour) / s + discontinuities / (s + rate)) / period
        terms[0] /= 2
        filters = special.erfc(11 * (np.arange(count) / count / _CUTS[:, None] - 0.5)) / 2
        self._series[band] = contour, filters * terms
        self._cost[band] = self._budget.used - began

    def _estimate(self, x: float) -> tuple[float, float]:
        """P(W ≤ x) and its error, by the series as it stands."""
        if (tail := self._wait.tail(x)) is not None:
            return 1 - tail[0], tail[1] + self._noise(x)
        band = self._band(x)
        if band not in self._series:
            self._expand(band, _FEWEST_TERMS)
        contour, terms = self._series[band]
        sums = (terms @ np.exp(contour.points * x)).real
        rate, slopes = self._fading(contour)
        since = np.maximum(x - self._discontinuities.times, 0)
        discontinuities = (self._discontinuities.jumps + slopes * since) * np.exp(-rate * since)
        value = (
            1 - sums[0] + discontinuities[self._discontinuities.times <= x * (1 + SAME_TIME)].sum()
        )
        return value, 4 * np.abs(sums - sums[0]).max() + self._noise(x)

    def _lengthen(self, x: float, error: float) -> bool:
        if (band := self._band(x)) not in self._series:
            return False
        count = self._series[band][0].size
        if count >= _MOST_TERMS or error < 2 * self._noise(x):
            return False
        if self._cost[band] > 0.02 or self._budget.used > 0.7:
            return False
        self._expand(band, min(4 * count, _MOST_TERMS))
        return True

    def cdf(self, x: float) -> tuple[float, float]:
        if x <= 0:
            return (self._wait.zero if x == 0 else 0.0), 0.0
        x = min(max(x, 1e-100), 1e100)
        while True:
            value, error = self._estimate(x)
            goal = self._tolerance * max(value, self._floor) / 8
            if error <= goal or not self._lengthen(x, error):
                return min(max(value, self._wait.zero), 1.0), error

    def quantile(self, q: float) -> tuple[float, float]:
        """The least x with P(W ≤ x) ≥ q, and how far the cdf's error lets it move."""
        if q <= self._wait.zero + _NOISE:
            return 0.0, 0.0 if q < self._wait.zero - _NOISE else self._slack(0.0, q)
        if q >= 1:
            return math.inf, 0.0
        while True:
            x = self._root(q)
            error = self._slack(x, q)
            if error <= self._tolerance * x / 8 or not self._lengthen(x, self._estimate(x)[1]):
                return x, error

    def _root(self, q: float) -> float:
        def excess(x: float) -> float:
            return self._estimate(x)[0] - q

        low = high = max(self._wait.moments()[0], 1e-100) / max(1 - self._wait.zero, 1e-100)
        for _ in range(40):
            if excess(high) < 0:
                low, high = high, 4 * high
            elif excess(low) >= 0:
                low, high = low / 4, low
            else:
                x = optimize.brentq(excess, low, high, xtol=1e-300, rtol=1e-14, maxiter=300)
                atoms = self._discontinuities.times[
                    np.abs(self._discontinuities.times - x) <= 4 * SAME_TIME * x
                ]
                return float(atoms[0]) if len(atoms) else x
        return low

    def _slack(self, x: float, q: float) -> float:
        for slack in (x or self._wait.shortest_period) * 4.0 ** np.arange(-19, 20):
            above, error_above = self._estimate(x + slack)
            below, error_below = self._estimate(x - slack) if slack < x else (0.0, 0.0)
            if below + error_below < q <= above - error_above:
                return float(slack)
        return math.inf
