"""The direct solution of a truncated chain, as a method."""

from collections.abc import Iterator

from pipeline._measures import Measure
from pipeline.solvers._budget import Budget
from pipeline.solvers._method import Attempt, Finding, PointMethod, Rank, chain_refusal
from pipeline.solvers._problem import Problem
from pipeline.solvers._request import Cost, Request

# Finite models up to this size are solved directly at once. So are all nets and users' chains,
# whose series need an order of ten times their highest level.
_SMALL_CHAIN = 50_000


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
        return Cost(0.2 * len(problem), 1e8, len(problem))

    def solve_point(
        self, problem: Problem, scale: float, point: int, request: Request, budget: Budget
    ) -> Iterator[Finding]:
        from pipeline.solvers.direct._solve import solve_directly

        return solve_directly(problem, scale, point, request, budget)


METHOD = DirectMethod()
