"""Uniformization as a method, for transient measures."""

from collections.abc import Iterator

import numpy as np

from pipeline._measure import Measure
from pipeline.solvers._budget import Budget
from pipeline.solvers._method import (
    Attempt,
    Estimate,
    Finding,
    Obstacle,
    PointMethod,
    Rank,
    chain_refusal,
)
from pipeline.solvers._problem import Problem
from pipeline.solvers._request import Cost, Request


class Uniformization(PointMethod):
    name = "uniformization"

    def refusal(self, problem: Problem, measure: Measure) -> str | None:
        if not measure.transient:
            return "it gives only values at given times"
        if measure.is_derivative and not problem.has_arrivals:
            return "the model has no load"
        if measure.mean_of is None:
            return "it gives only the means of rewards"
        if refusal := chain_refusal(problem, measure):
            return refusal
        has_levels = problem.model._has_fixed_levels()
        return None if has_levels else "its states must be listed before they can be stepped"

    def attempts(self, problem: Problem, request: Request) -> list[Attempt]:
        return [Attempt(Rank.SPECIALISED)]

    def cost(self, problem: Problem, request: Request, variant: str) -> Cost:
        return Cost(2e-2 * len(problem), 1e7, len(problem))

    def solve_point(
        self, problem: Problem, scale: float, point: int, request: Request, budget: Budget
    ) -> Iterator[Finding]:
        from pipeline.solvers.uniformization._solve import differentiate_transient, solve_transient

        is_derivative = problem.measure(request.measures[0]).is_derivative
        solve = differentiate_transient if is_derivative else solve_transient
        measured, advice = solve(problem, scale, request, budget)
        yield Obstacle(np.array([point]), advice)
        yield Estimate.of_point(point, measured, self.name)


METHOD = Uniformization()
