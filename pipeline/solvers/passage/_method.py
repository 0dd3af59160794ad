"""First passage as a method."""

from collections.abc import Iterator

from pipeline._measure import Measure
from pipeline.solvers._budget import Budget
from pipeline.solvers._method import Attempt, Estimate, Finding, PointMethod, Rank
from pipeline.solvers._problem import Problem
from pipeline.solvers._request import Cost, Request


class FirstPassage(PointMethod):
    name = "first passage"

    def refusal(self, problem: Problem, measure: Measure) -> str | None:
        return (
            "it gives only times of passage" if measure.passage is None else problem.chain_refusal
        )

    def attempts(self, problem: Problem, request: Request) -> list[Attempt]:
        return [Attempt(Rank.SPECIALISED)]

    def cost(self, problem: Problem, request: Request, variant: str) -> Cost:
        return Cost(0.05, 1e8)

    def solve_point(
        self, problem: Problem, scale: float, point: int, request: Request, budget: Budget
    ) -> Iterator[Finding]:
        from pipeline.solvers.passage._solve import solve_passage

        for measured in solve_passage(problem, request, budget):
            yield Estimate.of_point(point, measured, self.name)


METHOD = FirstPassage()
