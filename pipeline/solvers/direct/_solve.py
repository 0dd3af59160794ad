"""The direct method: solve π Q = 0 on a truncated chain, and enlarge it until the answer settles.

A move past the boundary is replaced by its compensation, which augments the truncation to a proper
chain (Gibson and Seneta, "Augmented Truncations of Infinite Stochastic Matrices", 1987). The error
is taken to fall as the probability at the boundary does. If that fell by the factor s in the last
step, which changed a value by Δ, the value's error is estimated as SAFETY · Δ s / (1 - s).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pipeline._clock import solver_seconds
from pipeline.chains._chain import Chain, build_chain
from pipeline.chains._dynamics import Dynamics, Stability, TooLarge
from pipeline.chains._generator import transition_rates
from pipeline.chains._rewards import RewardTable
from pipeline.solvers._best_estimates import excess_of
from pipeline.solvers._budget import Budget
from pipeline.solvers._formulas import Measuring
from pipeline.solvers._method import Estimate, Finding, Measured, Obstacle
from pipeline.solvers._problem import Problem
from pipeline.solvers._request import Request, Unsolvable
from pipeline.solvers.direct._stationary import stationary_vectors
from pipeline.solvers.direct._truncation import Boundary, raised

SAFETY = 5.0
ROUNDING = 1e-13
# Past this share of probability at the boundary, the answer says nothing of the real chain.
_UNSETTLED = 0.05
_SMALLEST_SHARE = 1e-3
_NOISE = 1e-17
_BYTES_A_RATE = 80
_BYTES_A_STATE = 300
_SECONDS_A_STATE = 2e-6


class _Solution(NamedTuple):
    values: dict[str, np.ndarray]
    errors: dict[str, np.ndarray]  # of this truncation on its own
    masses: np.ndarray  # by cell
    boundary_mass: float  # of the states from which the truncation withholds a move
    boundary_moment: float  # the same, weighted by the cube of the level
    top_level: int
    whole: bool


def solve_directly(
    problem: Problem, scale: float, point: int, request: Request, budget: Budget
) -> Iterator[Finding]:
    dynamics, tolerance = problem.dynamics, request.solver.tolerance
    measuring, truncation = Measuring(problem, request.measures), dynamics.truncation()
    first_levels = truncation.first_levels(scale)
    boundary = Boundary(first_levels, np.zeros(len(first_levels)))
    previous, seconds_a_state = None, _SECONDS_A_STATE
    verdict = dynamics.stability(scale)
    doubtful = verdict.stability is Stability.UNKNOWN
    try:
        while True:
            began = solver_seconds()
            chain = build_chain(dynamics, truncation.cells_within(boundary.levels))
            step = f"a truncation of {chain.size:,} states"
            if reason := budget.refusal(step, seconds_a_state * chain.size, _bytes(chain)):
                raise Unsolvable(reason)
            solution = _solve(dynamics, chain, scale, measuring, request, boundary, budget)
            if doubtful and truncation.shows_overload(chain.cells, solution.masses):
                yield Obstacle(np.array([point]), verdict.reason, is_instability=True)
                return
            errors = _with_truncation_errors(solution, previous)
            method = f"direct ({chain.size:,} states)"
            estimate = Estimate.of_point(point, Measured(solution.values, errors), method)
            yield estimate
            excess = float(excess_of(estimate.values, estimate.errors, tolerance)[0])
            if excess <= 1:
                return
            if solution.whole or (previous is not None and previous.boundary_mass < _NOISE):
                raise Unsolvable("rounding errors set the limit; loosen the tolerance")
            if chain.size > 50_000:
                seconds_a_state = (solver_seconds() - began) / chain.size
            fall = _wanted_fall(solution, excess, tolerance)
            coordinates, previous = truncation.coordinates(chain.cells), solution
            boundary = raised(boundary, coordinates, solution.masses, solution.boundary_mass, fall)
    except (Unsolvable, TooLarge) as reason:
        suspect = previous is not None and doubtful and previous.boundary_mass > 1e-4
        raise Unsolvable(f"{'the model may be unstable; ' * suspect}{reason}") from None


def _bytes(chain: Chain) -> float:
    return _BYTES_A_RATE * chain.count_rates() + _BYTES_A_STATE * chain.size


def _solve(
    dynamics: Dynamics,
    chain: Chain,
    scale: float,
    measuring: Measuring,
    request: Request,
    boundary: Boundary,
    budget: Budget,
) -> _Solution:
    rates, escape = transition_rates(chain, scale, augmented=True)
    start = chain.vector(part for part in dynamics.start() if chain.holds(part[0]))
    start[0] += not start.any()
    # A solve need not be much finer than its truncation.
    precision = max(
        1e-3 * request.solver.tolerance, 0.01 * boundary.expected_mass * bool(escape.any())
    )
    truncation = dynamics.truncation()
    guess = np.repeat(
        boundary.guess(truncation.coordinates(chain.cells)), np.diff(chain.grid.offset)
    )
    vectors = stationary_vectors(rates, start, guess, precision, budget, truncation.unimodal)
    # No truncation is surer than the states at its boundary, even where that has hardly moved.
    heavier = vectors[0] * (1 + SAFETY * (escape > 0))
    vectors = np.vstack([vectors, heavier / heavier.sum()])
    table = RewardTable(dynamics, chain, measuring.rewards, request.at)
    columns = table.columns(np.array([table.sums(vector) for vector in vectors]))
    at_boundary = np.add.reduceat(np.abs(vectors[0]) * (escape > 0), chain.grid.offset[:-1])
    # The probability at the boundary may belong in any bin of a histogram.
    misplaced = at_boundary.sum() * (np.arange(columns.shape[1]) >= table.unbinned)
    columns = np.concatenate([columns, columns[:1] * (1 + ROUNDING) + misplaced])
    found = measuring(np.full(len(columns), scale), table.by_name(columns))
    return _Solution(
        values={name: values[0] for name, values in found.items()},
        errors={
            name: np.abs(v - v[0]).max(axis=0) + ROUNDING * abs(v[0]) for name, v in found.items()
        },
        masses=np.abs(np.add.reduceat(vectors[0], chain.grid.offset[:-1])),
        boundary_mass=float(at_boundary.sum()),
        boundary_moment=float(at_boundary @ (1.0 + chain.levels) ** 3),
        top_level=chain.top_level,
        whole=not escape.any(),
    )


def _with_truncation_errors(
    solution: _Solution, previous: _Solution | None
) -> dict[str, np.ndarray]:
    """The truncation's error falls about as the probability at the boundary does."""
    if solution.whole:
        return solution.errors
    if previous is None or previous.boundary_mass > _UNSETTLED:
        return {name: np.full_like(value, np.inf) for name, value in solution.values.items()}
    share = _SMALLEST_SHARE
    if solution.boundary_mass > _NOISE:
        ratios = (
            solution.boundary_mass / previous.boundary_mass,
            solution.boundary_moment / previous.boundary_moment,
        )
        share = max(share, *ratios)
    remaining = SAFETY * share / (1 - share) if share < 0.7 else np.inf
    errors = {}
    for name, value in solution.values.items():
        change = np.abs(value - previous.values[name]) + previous.errors[name] + 1e-300
        # What the smaller chain did not reach may lie mostly beyond this one too.
        unreached = (previous.values[name] == 0) * solution.boundary_mass * solution.top_level
        # A reward may change only beyond both boundaries, as a throughput does at a capacity.
        unseen = solution.boundary_mass * np.abs(value)
        errors[name] = solution.errors[name] + remaining * change + unreached + unseen
    return errors


def _wanted_fall(solution: _Solution, excess: float, tolerance: float) -> float:
    """By what factor the probability at the boundary should fall next."""
    if not np.isfinite(excess):
        return max(50.0, solution.boundary_mass / tolerance)
    # One step can vouch for only so much, so a large excess takes two.
    return max(50.0, 8 * excess if excess * _SMALLEST_SHARE < 0.2 else excess / 20)
