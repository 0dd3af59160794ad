"""The direct solution of a truncated chain, as a method."""

import math
from collections.abc import Iterator, Sequence

from pipeline._measure import Measure
from pipeline.chains._dynamics import Stability, TooLarge
from pipeline.solvers._budget import Budget
from pipeline.solvers._formulas import Measuring
from pipeline.solvers._method import (
    Attempt,
    Estimate,
    Finding,
    Method,
    Rank,
    chain_refusal,
    each_point,
)
from pipeline.solvers._problem import Problem
from pipeline.solvers._request import Cost, Request, Unsolvable
from pipeline.solvers._tolerance import Tolerance

# Finite models up to this size are solved whole, and first, which proves their errors. Nets and
# users' chains are solved first too, as their series need an order of ten times their top level.
_SMALL_CHAIN = 250_000
# The same, where this method or a proof is asked for.
_LARGE_CHAIN = 1_500_000
_USUAL_EXPLORED_STATES = 5000
_PROOF = "proof"


class DirectMethod(Method):
    name = "direct"

    def refusal(self, problem: Problem, measure: Measure) -> str | None:
        if measure.transient:
            return "it solves the steady state"
        if measure.is_derivative and not problem.has_arrivals:
            return "the model has no load"
        return chain_refusal(problem, measure)

    def attempts(self, problem: Problem, request: Request) -> list[Attempt]:
        is_quick = (
            not problem.has_arrivals
            or problem.single_queue is not None
            or problem.dynamics.size().states <= _SMALL_CHAIN
        )
        usual = Attempt(Rank.QUICK if is_quick else Rank.FALLBACK)
        is_derivative = problem.measure(request.measures[0]).is_derivative
        if request.solver.prove and problem.has_arrivals and not is_derivative:
            return [Attempt(Rank.PROOF, _PROOF, 0.7), usual]
        return [usual]

    def cost(self, problem: Problem, request: Request, variant: str) -> Cost:
        states, count = _likely_states(problem, request.solver.tolerance), len(problem)
        listing = problem.dynamics.listing_seconds(states) if problem.has_arrivals else 0.0
        return Cost(listing + count * (5e-3 + 4e-6 * states), 1e7 + 800 * states, count)

    def solve(
        self, problems: Sequence[Problem], request: Request, budget: Budget, variant: str
    ) -> Iterator[Finding]:
        for point, (problem, scale) in enumerate(each_point(problems)):
            yield from _solve(problem, scale, point, request, budget, variant == _PROOF)


def _solve(
    problem: Problem, scale: float, point: int, request: Request, budget: Budget, prove: bool
) -> Iterator[Finding]:
    from pipeline.solvers.direct._solve import Truncations
    from pipeline.solvers.direct._truncated import Task

    measuring, tolerance = Measuring.of(problem, request.measures), Tolerance.of(problem, request)
    task = Task(problem.dynamics, scale, measuring, request.at, tolerance, problem.load)
    whole_up_to = _LARGE_CHAIN if prove or request.solver.method == "direct" else _SMALL_CHAIN
    truncations = Truncations(task, budget, whole_up_to, prove)
    try:
        for measured in truncations:
            yield Estimate.of_point(point, measured, f"direct ({truncations.states:,} states)")
    except Unsolvable as reason:
        is_unknown = problem.stability(scale).stability is Stability.UNKNOWN
        is_suspect = is_unknown and truncations.boundary_mass > 1e-4
        raise Unsolvable(f"{'the model may be unstable; ' * is_suspect}{reason}") from None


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
