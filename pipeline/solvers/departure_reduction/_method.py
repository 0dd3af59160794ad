"""Departure reduction as a method."""

from collections.abc import Iterator, Sequence

import numpy as np

from pipeline._measure import Measure
from pipeline.solvers._budget import Budget
from pipeline.solvers._formulas import Measuring
from pipeline.solvers._method import Attempt, Estimate, Finding, Method, Rank
from pipeline.solvers._problem import Problem
from pipeline.solvers._request import Cost, Request
from pipeline.solvers.departure_reduction._cost import (
    USUAL_BEST_TOLERANCE,
    is_cheaper_than_series,
    tree_cost,
)

_BEFORE_SERIES, _AFTER_SERIES = "before the series", "after the series"
_MOST_QUEUES_OF_A_SERIES = 4  # beyond this, a series often falls short
_REWARDS = frozenset(
    {"total_mean", "queue_mean", "queue_square", "queue_pmf", "waiting", "utilization"}
    | {"completed", "admitted"}
)


class DepartureReduction(Method):
    name = "departure_reduction"

    def refusal(self, problem: Problem, measure: Measure) -> str | None:
        if measure.transient:
            return "it solves the steady state"
        if measure.is_derivative:
            return "it gives no derivatives"
        if isinstance(tree := problem.queue_tree, str):
            return tree
        rewards = set(Measuring({"": measure}, problem.dynamics.closed_forms()).rewards)
        if measure.formula is None or not rewards <= _REWARDS:
            return "it gives only the measures of single queues, total_mean and sojourn_mean"
        for queue in tree.queues if "admitted" in rewards else ():
            if queue.station.capacity and queue.parents and queue.outside is not None:
                return f"it does not know which of the customers lost at {queue.name!r} are new"
        return None

    def is_indispensable(self, problem: Problem) -> bool:
        tree = problem.queue_tree
        return not isinstance(tree, str) and len(tree.queues) > _MOST_QUEUES_OF_A_SERIES

    def attempts(self, problem: Problem, request: Request) -> list[Attempt]:
        if request.solver.method != "auto":
            return [Attempt(Rank.LIKELY)]
        is_reached = request.solver.tolerance >= USUAL_BEST_TOLERANCE
        otherwise = Attempt(Rank.FALLBACK if is_reached else Rank.LAST_RESORT, _AFTER_SERIES, 0.5)
        # The series grows dearer with the load, so the highest shows whether any point comes here.
        if is_cheaper_than_series(problem, problem.scales.argmax(0, keepdims=True), request):
            return [Attempt(Rank.LIKELY, _BEFORE_SERIES), otherwise]
        return [otherwise]

    def cost(self, problem: Problem, request: Request, variant: str) -> Cost:
        assert not isinstance(problem.queue_tree, str)
        seconds, needed_bytes = tree_cost(problem.queue_tree, request.solver.tolerance)
        return Cost(len(problem) * seconds, needed_bytes, len(problem), shares_beginnings=True)

    def solve(
        self, problems: Sequence[Problem], request: Request, budget: Budget, variant: str
    ) -> Iterator[Finding]:
        points = ((problem, index) for problem in problems for index in range(len(problem)))
        for point, (problem, index) in enumerate(points):
            # Each point chooses for itself, so that no value depends on a study's other loads.
            is_cheaper = bool(variant) and is_cheaper_than_series(
                problem, np.array([index]), request
            )
            if is_cheaper != (variant == _BEFORE_SERIES):
                continue
            from pipeline.solvers.departure_reduction._solve import solve_by_reduction

            scale = float(problem.scales[index])
            for rank, measured in solve_by_reduction(problem, scale, request, budget):
                yield Estimate.of_point(point, measured, f"{self.name} (rank {rank})")


METHOD = DepartureReduction()
