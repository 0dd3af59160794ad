"""Piecewise uniformization as a method, for transient measures."""

from collections.abc import Iterator

from pipeline._measure import Measure
from pipeline.solvers._budget import Budget
from pipeline.solvers._method import Attempt, Estimate, Finding, PointMethod, Rank
from pipeline.solvers._problem import Problem
from pipeline.solvers._request import Cost, Request
from pipeline.solvers._tolerance import Tolerance


class PiecewiseUniformization(PointMethod):
    name = "piecewise uniformization"

    def refusal(self, problem: Problem, measure: Measure) -> str | None:
        if not measure.transient or measure.is_derivative:
            return "it gives only values at given times"
        reward = measure.mean_of or measure.integral_of
        if reward is None or problem.timeline is None or reward not in problem.timeline.rewards:
            return "the model's chain has no reward for it"
        return None

    def attempts(self, problem: Problem, request: Request) -> list[Attempt]:
        return [Attempt(Rank.FALLBACK)]

    def cost(self, problem: Problem, request: Request, variant: str) -> Cost:
        return Cost(0.15 * len(problem), 1e8, len(problem))

    def solve_point(
        self, problem: Problem, scale: float, point: int, request: Request, budget: Budget
    ) -> Iterator[Finding]:
        from pipeline.solvers.piecewise._solve import Wanted, solve_timeline

        assert problem.timeline is not None
        measures, tolerance = map(problem.measure, request.measures), Tolerance.of(problem, request)
        wanted = {
            name: Wanted(str(each.mean_of or each.integral_of), each.integral_of is not None)
            for name, each in zip(request.measures, measures, strict=True)
        }
        for measured in solve_timeline(
            problem.timeline, wanted, scale, request.at, tolerance, budget
        ):
            yield Estimate.of_point(point, measured, self.name)


METHOD = PiecewiseUniformization()
