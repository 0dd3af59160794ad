"""The matrix-analytic solution of a single queue, as a method."""

from collections.abc import Iterator, Sequence

import numpy as np

from pipeline._measures import Measure
from pipeline.solvers._budget import Budget
from pipeline.solvers._method import Attempt, Estimate, Finding, Obstacle, PointMethod, Rank
from pipeline.solvers._problem import Problem
from pipeline.solvers._request import Cost, Request
from pipeline.solvers.matrix_analytic._batched._small_queues import is_small, solve_small_queues
from pipeline.solvers.matrix_analytic._cost import queue_cost
from pipeline.solvers.matrix_analytic._support import METHOD_NAME, observation_refusal

_ADVICE = "rounding or a discontinuity limits the accuracy; loosen solver.tolerance"


class MatrixAnalytic(PointMethod):
    name = METHOD_NAME
    batch_variant = "small queues"

    def refusal(self, problem: Problem, measure: Measure) -> str | None:
        if (queue := problem.single_queue) is None:
            return "it solves only a single first-come, first-served station"
        if measure.transient:
            return "it solves the steady state"
        if measure.is_derivative:
            return "derivatives by load need psa"
        return observation_refusal(queue.station, measure.observation)

    def attempts(self, problem: Problem, request: Request) -> list[Attempt]:
        return [Attempt(Rank.SPECIALISED)]

    def cost(self, problem: Problem, request: Request, variant: str) -> Cost:
        assert problem.single_queue is not None
        count = len(problem)
        if is_small(problem, request):
            return Cost(5e-5 * count, 1e7, count)
        seconds, needed_bytes, _ = queue_cost(problem.single_queue)
        inverting = 5e-2 if "x" in request.at or "q" in request.at else 0.0
        return Cost(count * (seconds + inverting), needed_bytes, count)

    def solve(
        self, problems: Sequence[Problem], request: Request, budget: Budget, variant: str
    ) -> Iterator[Finding]:
        if variant == self.batch_variant:
            return solve_small_queues(problems, request)
        return super().solve(problems, request, budget, variant)

    def solve_point(
        self, problem: Problem, scale: float, point: int, request: Request, budget: Budget
    ) -> Iterator[Finding]:
        from pipeline.solvers.matrix_analytic._solve import solve_queue

        measured = solve_queue(problem, scale, request, budget)
        yield Obstacle(np.array([point]), _ADVICE)
        yield Estimate.of_point(point, measured, self.name)


METHOD = MatrixAnalytic()
