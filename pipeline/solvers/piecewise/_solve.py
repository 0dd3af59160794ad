"""Transient values of a chain whose rates are constant between changes.

Over each stretch, p(t + h) = Σₖ exp(-Λh) (Λh)ᵏ / k! · p(t) Pᵏ with P = I + Q / Λ. Mass that leaves
the truncation is given up, so the values are lower bounds, and that mass bounds their errors. See
Ingolfsson and others, "A Survey and Experimental Comparison of Service-Level-Approximation Methods
for Nonstationary M(t)/M/s(t) Queueing Systems with Exhaustive Discipline", 2007.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from pipeline._jit import kernel
from pipeline._poisson import poisson_pmf, poisson_range
from pipeline._status import Evidence
from pipeline.chains._timeline import Course, Piece
from pipeline.solvers._budget import Budget
from pipeline.solvers._method import Measured
from pipeline.solvers._problem import Problem
from pipeline.solvers._request import Request, Unsolvable
from pipeline.solvers._tolerance import Tolerance

_ROUNDING = 2 * np.finfo(float).eps
# Subnormal numbers are a hundred times slower to multiply.
_TINY = 1e-200
# The entries multiplied, and the steps taken, between two looks at the clock.
_WORK, _STEPS = 2e8, 20_000
_BYTES_A_RATE = 100
# Of a reward that is itself a Poisson sum.
_REWARD_ERROR = 1e-12
_IN_VAIN = 0.01


def solve_timeline(
    problem: Problem, scale: float, request: Request, budget: Budget
) -> Iterator[Measured]:
    """On ever larger truncations, until the tolerance is met."""
    timeline, tolerance = problem.timeline, Tolerance.of(problem, request)
    assert timeline is not None
    level, horizon = timeline.first_level(scale), float(request.at["time"].max())
    floor = tolerance.relative * min(map(tolerance.floor, request.measures))
    growth = 1 + 1 / len(problem.model._axes()["queue"])
    while True:
        most = timeline.most_customers(level, scale, horizon)
        run = _Run(timeline.course(level, scale, horizon, budget.seconds / 2), floor / most, budget)
        measured = run.measure(problem, request, most)
        yield measured
        if tolerance.excess_at(measured.values, measured.errors) <= 1:
            return
        if budget.seconds < 0:
            raise Unsolvable(
                "it ran out of time; raise solver.budget_seconds, or ask for earlier times"
            )
        if run.escaped <= floor / most / 4:
            raise Unsolvable("rounding errors set the limit; loosen the tolerance")
        level = int(growth * level) + 1


class _Run:
    """One pass through the pieces. `affordable` is a mass whose loss does no harm."""

    def __init__(self, course: Course, affordable: float, budget: Budget) -> None:
        self._course, self._budget = course, budget
        self._epsilon = max(1e-7 * affordable, 1e-180)
        self._vector, self._now = course.start, 0.0
        self.escaped, self._left_out, self._rounding = 0.0, 0.0, 64 * _ROUNDING

    def measure(self, problem: Problem, request: Request, most_customers: float) -> Measured:
        measures = {name: problem.measure(name) for name in request.measures}
        values: dict[str, list[np.ndarray]] = {name: [] for name in measures}
        errors: dict[str, list[np.ndarray]] = {name: [] for name in measures}
        times, places = np.unique(request.at["time"], return_inverse=True)
        for time in self._stops(times):
            lost = self.escaped + self._left_out if self._now >= time else np.inf
            for name, measure in measures.items():
                value = self._vector @ self._course.reward(str(measure.mean_of), time, request.at)
                highest = min(measure.unit.highest, most_customers)
                values[name].append(value)
                errors[name].append(
                    lost * highest + self._rounding * value + _REWARD_ERROR * ("x" in measure.dims)
                )
        middles, radii = (
            {k: np.array(v)[places] for k, v in part.items()} for part in (values, errors)
        )
        return Measured(middles, radii, Evidence.BOUND)

    def _stops(self, times: np.ndarray) -> Iterator[float]:
        """Each of these rising times, once the distribution has been brought there if it can be."""
        waiting = times.tolist()
        for piece in self._course.pieces():
            self._enter(piece)
            while waiting and waiting[0] < piece.ends:
                self._advance(waiting[0])
                yield waiting.pop(0)
            if not waiting:
                return
            self._advance(piece.ends)

    def _enter(self, piece: Piece) -> None:
        self._budget.check_memory(_BYTES_A_RATE / 8 * piece.between.nnz)
        if piece.entry is not None:
            self._vector = self._vector @ piece.entry
        outflow = piece.between.sum(axis=1) + piece.escape
        self._rate = max(float(outflow.max()), 1e-300)
        # By rows of the transpose, with a last state that keeps what escapes.
        stays = sparse.diags_array(self._rate - outflow)
        blocks = [[(piece.between + stays).T, None], [piece.escape[None], [[self._rate]]]]
        self._steps = sparse.block_array(blocks, format="csr") / self._rate

    def _advance(self, time: float) -> None:
        """It stops short if the time runs out, or once so much has escaped that it is in vain."""
        steps = self._steps
        most = min(_STEPS, max(_WORK / steps.nnz, 50))
        while self._now < time and self._budget.seconds > 0 and self.escaped < _IN_VAIN:
            end = min(time, self._now + most / self._rate)
            mean = np.array([self._rate * (end - self._now)])
            first, last = (int(count[0]) for count in poisson_range(mean, self._epsilon))
            weights = poisson_pmf(np.arange(first, last + 1), mean)[0]
            matrix = steps.indptr.astype(np.uint32), steps.indices.astype(np.uint32), steps.data
            found = _weighted_powers(*matrix, np.append(self._vector, 0), first, weights)
            self._vector, self._now = found[:-1], end
            self.escaped += found[-1]
            self._left_out += 2 * self._epsilon
            self._rounding += _ROUNDING * (last + 16)


@kernel
def _weighted_powers(
    start: np.ndarray,
    source: np.ndarray,
    share: np.ndarray,
    vector: np.ndarray,
    first: int,
    weights: np.ndarray,
) -> np.ndarray:
    """Σ weights[k] × vector Pᶠⁱʳˢᵗ⁺ᵏ, for the P whose columns are given."""
    result, following = np.zeros(len(vector)), np.empty(len(vector))
    for step in range(first + len(weights)):
        if step >= first:
            for state in range(len(vector)):
                result[state] += weights[step - first] * vector[state]
        for state in range(len(vector)):
            mass = 0.0
            for entry in range(start[state], start[state + 1]):
                mass += share[entry] * vector[source[entry]]
            following[state] = mass if mass > _TINY else 0.0
        vector, following = following, vector
    return result
