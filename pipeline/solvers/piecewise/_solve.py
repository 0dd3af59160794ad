"""Transient values of a chain whose rates are constant between changes.

Over each stretch, p(t + h) = Σₖ exp(-Λh) (Λh)ᵏ / k! · p(t) Pᵏ with P = I + Q / Λ. Mass that leaves
the truncation is given up, so the values are lower bounds, and that mass bounds their errors. See
Ingolfsson and others, "A Survey and Experimental Comparison of Service-Level-Approximation Methods
for Nonstationary M(t)/M/s(t) Queueing Systems with Exhaustive Discipline", 2007.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pipeline._jit import kernel
from pipeline._poisson import poisson_pmf, poisson_range
from pipeline._status import Evidence
from pipeline.chains._timeline import Course, Piece, Timeline
from pipeline.solvers._budget import Budget
from pipeline.solvers._exponentials import exponentials
from pipeline.solvers._method import Measured
from pipeline.solvers._request import Unsolvable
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
_FEW_STATES = 300


class Wanted(NamedTuple):
    reward: str
    is_integral: bool = False


def solve_timeline(
    timeline: Timeline,
    wanted: Mapping[str, Wanted],
    scale: float,
    at: Mapping[str, np.ndarray],
    tolerance: Tolerance,
    budget: Budget,
) -> Iterator[Measured]:
    """On ever larger truncations, until the tolerance is met."""
    level, horizon = timeline.first_level(scale), float(at["time"].max())
    floor = tolerance.relative * min(map(tolerance.floor, wanted))
    integrates = any(each.is_integral for each in wanted.values())
    while True:
        course = timeline.course(level, scale, horizon, budget.seconds / 2)
        ceilings = {
            name: timeline.ceiling(each.reward, level, scale, horizon)
            for name, each in wanted.items()
        }
        affordable = floor / max(*ceilings.values(), 1) / max(horizon * integrates, 1)
        run = _Run(course, affordable, integrates, budget)
        values, errors = run.measure(wanted, ceilings, at)
        yield Measured(values, errors, Evidence.BOUND if timeline.is_proved else Evidence.ESTIMATE)
        if tolerance.excess_at(values, errors) <= 1:
            return
        if budget.seconds < 0:
            remedy = "raise solver.budget_seconds, or ask for earlier times"
            raise Unsolvable(f"it ran out of time; {remedy}")
        if run.escaped <= affordable / 4:
            raise Unsolvable("rounding errors set the limit; loosen the tolerance")
        level = int(timeline.growth * level) + 1


class _Run:
    """One pass through the pieces. `affordable` is a mass whose loss does no harm.

    It `integrates` only over pieces that have the same states.
    """

    def __init__(self, course: Course, affordable: float, integrates: bool, budget: Budget) -> None:
        self._course, self._integrates, self._budget = course, integrates, budget
        self._epsilon = max(1e-7 * affordable, 1e-180)
        self._vector, self.escaped, self._now = course.start[:-1], course.start[-1], 0.0
        self._integral, self._left_out, self._rounding = 0 * self._vector, 0.0, 64 * _ROUNDING

    def measure(
        self,
        wanted: Mapping[str, Wanted],
        ceilings: Mapping[str, float],
        at: Mapping[str, np.ndarray],
    ) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        found: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {name: [] for name in wanted}
        times, places = np.unique(at["time"], return_inverse=True)
        for time in self._stops(times):
            lost = self.escaped + self._left_out if self._now >= time else np.inf
            for name, (reward, is_integral) in wanted.items():
                by_state = self._course.reward(reward, time, at)
                vector, span = (self._integral, time) if is_integral else (self._vector, 1.0)
                error = self._rounding * (vector @ np.abs(by_state)) + _REWARD_ERROR * (
                    reward == "service_level"
                )
                found[name].append(
                    (vector @ by_state, error + (lost and span and lost * span * ceilings[name]))
                )
        values, errors = (
            {k: np.array(rows)[places, part] for k, rows in found.items()} for part in (0, 1)
        )
        return values, errors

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
        self._rate = float(outflow.max()) or 1e-100
        # By rows of the transpose, with a last state that keeps what escapes.
        stays = sparse.diags_array(self._rate - outflow)
        blocks = [[(piece.between + stays).T, None], [piece.escape[None], [[self._rate]]]]
        self._steps = sparse.block_array(blocks, format="csr") / self._rate

    def _advance(self, time: float) -> None:
        """It stops short if the time runs out, or once so much has escaped that it is in vain."""
        size, entries = self._steps.shape[0], self._steps.nnz
        while self._now < time and self._budget.seconds > 0 and self.escaped < _IN_VAIN:
            count = self._rate * (time - self._now)
            if size <= _FEW_STATES and count * entries > _WORK / 20 + size**3 * np.log2(count + 2):
                end, found = time, self._by_squaring(time - self._now)
            else:
                end = min(time, self._now + min(_STEPS, max(_WORK / entries, 50)) / self._rate)
                found = self._by_steps(end - self._now)
            self._rounding += _ROUNDING * (self._rate * (end - self._now) + 32)
            self._vector, self._now = found[0, :-1], end
            self.escaped += found[0, -1]
            if self._integrates:
                self._integral += found[1, :-1]

    def _by_steps(self, span: float) -> np.ndarray:
        """The distribution after this time and, if it is wanted, its integral."""
        steps, mean = self._steps, np.array([self._rate * span])
        first, last = (int(count[0]) for count in poisson_range(mean, self._epsilon))
        first, last = (0, last + 16) if self._integrates else (first, last)
        weights = poisson_pmf(np.arange(first, last + 1), np.maximum(mean, 1e-300))
        if self._integrates:
            later = np.append(np.cumsum(weights[0, :0:-1])[::-1], 0)
            weights = np.vstack([weights, later * (span / later.sum())])
        self._left_out += 2 * self._epsilon
        matrix = steps.indptr.astype(np.uint32), steps.indices.astype(np.uint32), steps.data
        return _weighted_powers(*matrix, np.append(self._vector, 0), first, weights)

    def _by_squaring(self, span: float) -> np.ndarray:
        """The same for a stiff, small chain. A second copy of its states gathers their time."""
        size = self._steps.shape[0]
        moves = np.kron(np.diag([1, 0]), self._steps.T.toarray() - np.eye(size)) + np.eye(
            2 * size, k=size
        )
        found = self._vector @ exponentials(moves, np.array(self._rate * span))[: size - 1]
        self._rounding += 4 * _ROUNDING * self._rate * span
        return found.reshape(2, size) / [[1], [self._rate]]


@kernel
def _weighted_powers(
    start: np.ndarray,
    source: np.ndarray,
    share: np.ndarray,
    vector: np.ndarray,
    first: int,
    weights: np.ndarray,
) -> np.ndarray:
    """Σ weights[row, k] × vector Pᶠⁱʳˢᵗ⁺ᵏ for each row, and the P whose columns are given."""
    result, following = np.zeros((len(weights), len(vector))), np.empty(len(vector))
    for step in range(first + weights.shape[1]):
        for row in range(len(weights) * (step >= first)):
            weight, sums = weights[row, step - first], result[row]
            for state in range(len(vector)):
                sums[state] += weight * vector[state]
        for state in range(len(vector)):
            mass = 0.0
            for entry in range(start[state], start[state + 1]):
                mass += share[entry] * vector[source[entry]]
            following[state] = mass if mass > _TINY else 0.0
        vector, following = following, vector
    return result
