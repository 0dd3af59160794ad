"""How far a series is taken at each step, and the parameter G of its conformal mapping.

The mapping θ = (1 + G) γ / (1 + G γ) moves singularities on the negative axis out of the unit disc;
see van den Hout and Blanc, "The Power-Series Algorithm for Markovian Queueing Networks", 1995. G is
raised whenever the coefficients grow. Both G and the orders depend on the model alone, until the
budget runs low. So a point's value does not depend on which other loads are asked for.
"""

from collections.abc import Iterator

import numpy as np

from pipeline._clock import solver_seconds
from pipeline.solvers._budget import Budget
from pipeline.solvers._request import Unsolvable
from pipeline.solvers.psa._cost import series_bytes
from pipeline.solvers.psa._recursion import Recursion

FIRST_ORDER = 10
MAX_ORDER = 1200
# With G = 0, exact zeros among the terms would stall the epsilon algorithm.
SMALLEST_G = 0.1
MAX_RESTARTS = 14
TOLERATED_GROWTH = 10.0
# Work counts coefficients. This much costs no more than building a chain and its approximants.
_SMALL_WORK = 20_000
# Until a step is timed. The first one builds the chain, which takes most of this.
_SECONDS_A_FIRST_COEFFICIENT = 1e-7


def stalled(order: int) -> str:
    return (
        f"the series had stopped improving by order {order}, as it does for stiff or very "
        "variable models; try method direct, another transformation or a looser tolerance"
    )


class OrderControl:
    """Drives a recursion within a budget. Raises `Unsolvable` when it can go no further."""

    def __init__(self, recursion: Recursion, budget: Budget, G: float | None = None) -> None:
        self._recursion, self._budget = recursion, budget
        self._largest_jump = (
            recursion.dynamics.size().largest_jump if recursion.transformation == "load" else 1
        )
        self._restarts = MAX_RESTARTS if G is None else 0
        self._seconds_each = _SECONDS_A_FIRST_COEFFICIENT
        self._works = self._bytes = np.zeros(0)
        recursion.restart(SMALLEST_G if G is None else G)

    def orders(self, max_work: float) -> Iterator[int]:
        """Bring the series to ever higher orders, each some times the work of the one before."""
        order = FIRST_ORDER
        if self._work(order) < _SMALL_WORK / 4:
            self._work(30)
            order = max(order, int(np.count_nonzero(self._works[1:31] <= _SMALL_WORK)))
        while self._work(order) <= max_work:
            self.bring_to(order)
            yield order
            if order == MAX_ORDER:
                raise Unsolvable(stalled(order))
            order = self._order_after(order)

    def bring_to(self, order: int) -> None:
        recursion = self._recursion
        if reason := self._refusal(order):
            raise Unsolvable(reason)
        began, work = solver_seconds(), self._work_left(order)
        recursion.build(order * self._largest_jump)
        while recursion.order < order:
            if work > 100 * _SMALL_WORK and self._budget.seconds < 0:
                raise Unsolvable(f"order {order} ran out of time; raise solver.budget_seconds")
            recursion.advance(min(self._next_stop(), order))
            if not np.isfinite(recursion.norms[-1]):
                raise Unsolvable(stalled(recursion.order))
            if self._restarts and (G := self._better_mapping()):
                self._restarts -= 1
                work += self._work(recursion.order)
                recursion.restart(G)
        if work > 10 * _SMALL_WORK:
            self._seconds_each = (solver_seconds() - began) / work

    def _work(self, order: int) -> float:
        if order >= len(self._works):
            dynamics = self._recursion.dynamics
            by_level = dynamics.count_by_level(order * self._largest_jump)
            cells, states = (np.cumsum(counts)[:: self._largest_jump] for counts in by_level)
            self._works = np.cumsum(states + 2 * cells)
            self._bytes = series_bytes(cells, states, dynamics.size().counters)
        return self._works[order] if order >= 0 else 0.0

    def _work_left(self, order: int) -> float:
        return self._work(order) - self._work(self._recursion.order)

    def _refusal(self, order: int) -> str | None:
        seconds = self._seconds_each * self._work_left(order)
        return self._budget.refusal(f"order {order}", seconds, self._bytes[order])

    def _next_stop(self) -> int:
        """Where to stop on the way, to look at G and the clock."""
        done = self._recursion.order
        if done < FIRST_ORDER:
            return FIRST_ORDER
        soon = np.searchsorted(self._works, self._works[done] + 100 * _SMALL_WORK)
        return min(int(soon), 2 * done + 10)

    def _order_after(self, order: int) -> int:
        # By the power law so far, because counting the states may mean listing them.
        done = self._work(order)
        power = np.log(done / self._work(order - 2)) / np.log(order / (order - 2))
        factor = (2.5 + 5 * _SMALL_WORK / done) ** (1 / power)
        goal = min(max(round(order * min(factor, 1.5)), order + 1), MAX_ORDER)
        while goal > order + 1 and self._refusal(goal):
            goal -= max(1, (goal - order) // 2)
        return goal

    def _better_mapping(self) -> float | None:
        """A larger G, if the coefficients grow: the smallest that would have kept them bounded."""
        norms, order, G = self._recursion.norms, self._recursion.order, self._recursion.G
        if order < FIRST_ORDER:
            return None
        half = order // 2
        early, late = norms[half - 1 : half + 1].max(), norms[-2:].max()
        growth = (late / early) ** (1 / (order - half))
        if not (growth > 1.02 and late > TOLERATED_GROWTH * norms[:3].max()):
            return None
        # The nearest singularity, if on the negative axis, lies at γ = -1 / (growth (1 + G) + G).
        return 0.55 * (growth * (1 + G) + G - 1)
