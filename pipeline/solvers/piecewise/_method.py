"""Piecewise uniformization as a method, for transient measures."""

from collections.abc import Iterator

from pipeline._measures import Measure
from pipeline.solvers._budget import Budget
from pipeline.solvers._method import Attempt, Estimate, Finding, PointMethod, Rank
from pipeline.solvers._problem import Problem
from pipeline.solvers._request import Cost, Request


class PiecewiseUniformization(PointMethod):
    name = "piecewise uniformization"

    def refusal(self, problem: Problem, measure: Measure) -> str | None:
        if not measure.transient or measure.is_derivative:
            return "it gives only values at given times"
        if problem.timeline is None or measure.mean_of not in problem.timeline.rewards:
            return "the model's chain has no reward for it"
        return None

    def attempts(self, problem: Problem, request: Request) -> list[Attempt]:
        return [Attempt(Rank.FALLBACK)]

    def cost(self, problem: Problem, request: Request, variant: str) -> Cost:
        return Cost(0.15 * len(problem), 1e8, len(problem))

    def solve_point(
        self, problem: Problem, scale: float, point: int, request: Request, budget: Budget
    ) -> Iterator[Finding]:
        from pipeline.solvers.piecewise._solve import solve_timeline

        for measured in solve_timeline(problem, scale, request, budget):
            yield Estimate.of_point(point, measured, self.name)


METHOD = PiecewiseUniformization()
