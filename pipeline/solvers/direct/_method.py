"""The direct solution of a truncated chain, as a method."""

import math
from collections.abc import Iterator

from pipeline._measures import Measure
from pipeline.chains._dynamics import TooLarge
from pipeline.solvers._budget import Budget
from pipeline.solvers._method import Attempt, Finding, PointMethod, Rank, chain_refusal
from pipeline.solvers._problem import Problem
from pipeline.solvers._request import Cost, Request

# Finite models up to this size are solved directly at once. So are all nets and users' chains,
# whose series need an order of ten times their highest level.
_SMALL_CHAIN = 50_000
_USUAL_EXPLORED_STATES = 5000


class DirectMethod(PointMethod):
    name = "direct"

    def refusal(self, problem: Problem, measure: Measure) -> str | None:
        if measure.transient:
            return "it solves the steady state"
        if measure.is_derivative:
            return "derivatives by load need psa"
        return chain_refusal(problem, measure)

    def attempts(self, problem: Problem, request: Request) -> list[Attempt]:
        is_quick = (
            not problem.has_arrivals
            or problem.single_queue is not None
            or problem.dynamics.size().states <= _SMALL_CHAIN
        )
        return [Attempt(Rank.QUICK if is_quick else Rank.FALLBACK)]

    def cost(self, problem: Problem, request: Request, variant: str) -> Cost:
        states, count = _likely_states(problem, request.solver.tolerance), len(problem)
        return Cost(count * (5e-3 + 4e-6 * states), 1e7 + 800 * states, count)

    def solve_point(
        self, problem: Problem, scale: float, point: int, request: Request, budget: Budget
    ) -> Iterator[Finding]:
        from pipeline.solvers.direct._solve import solve_directly

        return solve_directly(problem, scale, point, request, budget)


def _likely_states(problem: Problem, tolerance: float) -> float:
    """Those of a geometric tail at the mean load. Only exploring counts a net's or a chain's."""
    if not problem.has_arrivals:
        return _USUAL_EXPLORED_STATES
    dynamics, load = problem.dynamics, min(problem.scales.mean() * problem.load, 0.98)
    if dynamics.size().states <= _SMALL_CHAIN:
        return dynamics.size().states
    level = math.ceil(1.5 * math.log(tolerance) / math.log(load)) * dynamics.size().largest_jump
    try:
        return float(dynamics.count_by_level(min(level, 2000))[1].sum())
    except TooLarge:
        return math.inf


METHOD = DirectMethod()
