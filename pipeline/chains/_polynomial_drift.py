"""A drift condition for queues whose moves do not depend on how long a long queue is.

With N the total length, the weight is w = (1 + N)ᵈ, and

    V = P(lengths) + a polynomial of degree d in the long queues' lengths,

where P is a form of degree d + 1 with no negative coefficient. The second part has coefficients of
its own for each phase and each set of short lengths. On each face of the orthant Q V + w is then a
polynomial of degree d. It is nowhere positive beyond a point if none of its forward differences
there is, by Newton's formula. Those are linear in V, so a linear program finds it. See Kumar and
Meyn, "Stability of Queueing Networks and Scheduling Policies", 1995.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from pipeline._status import Evidence
from pipeline.chains._chain import Chain, build_chain
from pipeline.chains._drift_condition import DriftCondition, Lyapunov
from pipeline.chains._dynamics import Dynamics
from pipeline.chains._generator import transition_rates
from pipeline.chains._linear_program import least_solution
from pipeline.chains._rewards import RewardTable

_MOST_UNBOUNDED = 3
_MOST_CELLS, _MOST_UNKNOWNS = 100_000, 6000
_MARGINS = 2 ** np.arange(12)
# The program asks for this much more drift, and may miss half of that.
_SLACK = 0.1
_LEAST_GROWTH = 1e-3


class Orthant(NamedTuple):
    """Each queue's capacity, and the length from which it is long."""

    limits: np.ndarray
    long_from: np.ndarray

    @property
    def unbounded(self) -> np.ndarray:
        return np.flatnonzero(np.isinf(self.limits))

    @property
    def last_listed(self) -> np.ndarray:
        """Beyond these lengths, no move leads to other coefficients."""
        return np.where(np.isinf(self.limits), self.long_from, self.limits).astype(int)


def find_polynomial_drift(
    dynamics: Dynamics,
    scale: float,
    orthant: Orthant,
    degree: int,
    rewards: Sequence[str],
    fluxes: Sequence[str],
) -> DriftCondition | str:
    """The `rewards` are at most w, but for the `fluxes`, which are alike in all long queues."""
    if not 0 < len(orthant.unbounded) <= _MOST_UNBOUNDED:
        return f"a proof needs from 1 to {_MOST_UNBOUNDED} queues without a capacity"
    jump, too_large = dynamics.size().largest_jump, "the model has too many phases for a proof"
    sides = orthant.last_listed + 1 + np.isinf(orthant.limits) * (1 + degree + jump)
    if sides.prod(dtype=float) > _MOST_CELLS:
        return too_large
    cells = np.indices(tuple(sides)).reshape(len(sides), -1).T
    box = build_chain(dynamics, cells[np.argsort(cells.sum(axis=1), kind="stable")])
    basis = _Basis(box, orthant, degree)
    if basis.size > _MOST_UNKNOWNS:
        return too_large
    factors: dict[str, np.ndarray | float] = dict.fromkeys(rewards, 1.0)
    if fluxes:
        table = RewardTable(dynamics, box, fluxes, {})
        factors |= table.by_name(table.extremes()[1])
    program = _Program(box, scale, orthant, basis)
    for margin in _MARGINS.tolist():
        if (x := program.solve(margin)) is not None:
            return _Condition(basis, x, orthant.last_listed + 1 + margin, jump, factors)
    return "no polynomial drift condition was found, so the error is not proved"


def _powers(count: int, degrees: range) -> np.ndarray:
    every = itertools.product(range(degrees.stop), repeat=count)
    return np.array([powers for powers in every if sum(powers) in degrees])


class _Basis:
    """The functions of the state that V is made of. Those of P come first."""

    def __init__(self, box: Chain, orthant: Orthant, degree: int) -> None:
        self.orthant, self.degree, count = orthant, degree, len(orthant.unbounded)
        self.top = _powers(count, range(degree + 1, degree + 2))
        self._lower = _powers(count, range(degree + 1))
        self._shape = tuple(orthant.last_listed + 1)
        phases = np.zeros(np.prod(self._shape), dtype=np.int64)
        phases[self._piece(box.cells)] = np.diff(box.grid.offset)
        self._first = np.cumsum(phases) - phases
        self.size = len(self.top) + int(phases.sum()) * len(self._lower)

    def _piece(self, cells: np.ndarray) -> np.ndarray:
        listed = np.minimum(cells, self.orthant.last_listed)
        return np.ravel_multi_index(tuple(listed.T), self._shape)

    def terms(self, chain: Chain) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each monomial, its function and that function's value, by state."""
        phases = np.diff(chain.grid.offset)
        lengths = chain.cells[:, self.orthant.unbounded].astype(float)
        for index, powers in enumerate(self.top):
            yield np.full(chain.size, index), (lengths**powers).prod(axis=1).repeat(phases)
        shift = self._first[self._piece(chain.cells)] - chain.grid.offset[:-1]
        first = len(self.top) + len(self._lower) * (np.arange(chain.size) + shift.repeat(phases))
        beyond = np.maximum(lengths - self.orthant.long_from[self.orthant.unbounded] + 1, 0)
        for index, powers in enumerate(self._lower):
            yield first + index, (beyond**powers).prod(axis=1).repeat(phases)

    def ceiling(self, x: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """At least V, in any cell whose unbounded queues are no longer than these."""
        lower = np.maximum(x[len(self.top) :].reshape(-1, len(self._lower)).max(axis=0), 0)
        terms = zip([*x[: len(self.top)], *lower], [*self.top, *self._lower], strict=True)
        return np.sum([c * ((lengths + 1.0) ** powers).prod(axis=1) for c, powers in terms], axis=0)


class _Program:
    def __init__(self, box: Chain, scale: float, orthant: Orthant, basis: _Basis) -> None:
        self._box, self._orthant, self._basis = box, orthant, basis
        rates = transition_rates(box, scale).between
        outflow = rates.sum(axis=1)
        self._rate = outflow.max()
        columns, values = map(np.concatenate, zip(*basis.terms(box), strict=True))
        states = np.resize(np.arange(box.size), len(columns))
        functions = sparse.csr_array((values, (states, columns)), (box.size, basis.size))
        self._drifts = (rates - sparse.diags_array(outflow)) @ functions / self._rate
        self._weights = ((1.0 + box.levels) ** basis.degree).repeat(np.diff(box.grid.offset))
        self._cell_at = np.empty(box.cells.max(axis=0) + 1, dtype=np.int64)
        self._cell_at[tuple(box.cells.T)] = np.arange(len(box.cells))

    def solve(self, margin: int) -> np.ndarray | None:
        """V's coefficients, if the condition can hold where some queue is `margin` past listed."""
        basis = self._basis
        differences = sparse.vstack(list(self._differences(margin)), format="csr")
        weights = differences @ self._weights
        rows = sparse.diags_array(1 / weights) @ differences @ self._drifts
        # So that V grows in every direction.
        is_pure = basis.top.max(axis=1) > basis.degree
        growth = -sparse.eye_array(len(is_pure), basis.size, format="csr")[is_pure] / _LEAST_GROWTH
        rows = sparse.vstack([rows, growth], format="csr")
        is_signed = np.arange(basis.size) >= len(basis.top)
        x = least_solution(rows, np.full(rows.shape[0], -1 - _SLACK), is_signed, _SLACK / 2)
        return None if x is None else np.where(is_signed, x, np.maximum(x, 0)) / self._rate

    def _differences(self, margin: int) -> Iterator[sparse.csr_array]:
        """For each face outside the centre, the map from values on the box to their differences."""
        orthant, degree, offset = self._orthant, self._basis.degree, self._box.grid.offset
        steps = np.arange(degree + 1)
        forward = special.comb(steps[:, None], steps) * (-1.0) ** (steps[:, None] - steps)
        moved = special.comb(margin, steps - steps[:, None]) @ forward
        choices = []
        for last, limit in zip(orthant.last_listed.tolist(), orthant.limits, strict=True):
            own = [(np.array([length]), np.ones((1, 1))) for length in range(last + 1)]
            long = [(last + 1 + steps, forward), (last + 1 + steps, moved)]
            choices.append(own + long * bool(np.isinf(limit)))
        for face in itertools.product(*choices):
            lengths, maps = zip(*face, strict=True)
            if not any(each is moved for each in maps):
                continue
            cells = self._cell_at[np.ix_(*lengths)].ravel()
            orders = np.indices([len(each) for each in maps]).sum(axis=0).ravel()
            phases = offset[cells[0] + 1] - offset[cells[0]]
            by_cell = reduce(np.kron, maps)[orders <= degree]
            part = sparse.kron(by_cell, sparse.eye_array(phases), format="coo")
            states = (offset[cells, None] + np.arange(phases)).ravel()[part.col]
            yield sparse.csr_array((part.data, (part.row, states)), (part.shape[0], offset[-1]))


class _Condition(DriftCondition):
    """The centre holds the cells whose unbounded queues are all shorter than `sides`."""

    evidence = Evidence.BOUND

    def __init__(
        self,
        basis: _Basis,
        x: np.ndarray,
        sides: np.ndarray,
        jump: int,
        reward_factors: Mapping[str, np.ndarray | float],
    ) -> None:
        self._basis, self._x, self._jump, self.reward_factors = basis, x, jump, reward_factors
        self._orthant = basis.orthant
        self._sides = np.minimum(sides, self._orthant.limits + 1)

    def least_levels(self) -> np.ndarray:
        return np.minimum(2 * len(self._orthant.unbounded) * self._sides, self._orthant.limits)

    def on(self, chain: Chain, escape: np.ndarray) -> Lyapunov | None:
        is_central, phases = (chain.cells < self._sides).all(axis=1), np.diff(chain.grid.offset)
        if is_central.sum() < self._sides.prod():
            return None
        centre = is_central.repeat(phases)
        value = np.zeros(chain.size)
        for functions, values in self._basis.terms(chain):
            value += self._x[functions] * values
        least = value[centre].min()
        furthest = chain.cells[:, self._orthant.unbounded] + self._jump
        at_exit = self._basis.ceiling(self._x, furthest).repeat(phases) - least
        weight = ((1.0 + chain.levels) ** self._basis.degree).repeat(phases)
        return Lyapunov(weight, value - least, at_exit, centre, centre)
