"""Multilevel aggregation for π Q = 0, whose cost grows only as the chain's size does.

States with strong flows between them are merged, again and again, into smaller chains with rates

    Q(I, J) = Σ xᵢ qᵢⱼ / Σ xᵢ,    over i in I and j in J,

for the present guess x; see Horton and Leutenegger, "A Multi-Level Solution Algorithm for
Steady-State Markov Chains", 1994. The cycle, with two Krylov steps for each aggregation, is the
K-cycle of Notay and Vassilevski, "Recursive Krylov-Based Multigrid Cycles", 2008. With every
step transposed, it solves the adjoint equations Q u = -b on the same aggregates.
"""

from collections import deque
from collections.abc import Iterator
from functools import cached_property
from itertools import islice

import numpy as np
from scipy import sparse

from pipeline._linalg import stationary
from pipeline.solvers.direct._relaxation import (
    SMALLEST_WEIGHT,
    Balance,
    balance,
    net_outflow,
    pair_up,
    relax,
    smooth,
    transposed,
)

_COARSEST = 150
_DIRECTIONS = 8
# Flows that go round in circles give the smoother an oscillating mode, which a full step keeps.
_DAMPING = 0.8


class Coarsest:
    """A chain small enough for dense matrices."""

    def __init__(self, inflow: sparse.csr_array) -> None:
        rates = inflow.toarray()
        self.estimate = np.maximum(stationary(rates.T), SMALLEST_WEIGHT)
        outflow = rates.sum(axis=0) + (len(rates) == 1)
        # Per visit rather than per unit time, so that stiffness does not count as ill condition.
        visits = self.estimate * outflow / (self.estimate @ outflow)
        inverse = np.linalg.inv(
            (1 + 1e-14) * np.eye(len(rates)) - rates / outflow + visits[:, None]
        )
        self._inverse = inverse / outflow[:, None]
        self.condition = float(np.abs(inverse).sum(axis=0).max())

    def solve(self, b: np.ndarray, adjoint: bool) -> np.ndarray:
        if adjoint:
            return (b - self.estimate @ b) @ self._inverse
        x = self._inverse @ b
        return x - x.sum() * self.estimate


class Aggregation:
    """An irreducible chain and its aggregates, which share out their mass as `guess` does.

    `estimate` is a better guess at the stationary vector.
    """

    def __init__(self, inflow: sparse.csr_array, guess: np.ndarray) -> None:
        self.equations = balance(inflow)
        weights = np.abs(guess)
        relax(self.equations, weights, 4)
        flows = sparse.csr_array(
            (inflow.data * weights[inflow.indices], inflow.indices, inflow.indptr), inflow.shape
        )
        self._group = np.arange(len(weights))
        while flows.shape[0] > max(len(weights) / 3, 1):
            group, flows = _merged(flows)
            self._group = group[self._group]
        masses = np.bincount(self._group, weights)
        self._share = weights / masses[self._group]
        flows.data /= masses[flows.indices]
        self._coarser = Aggregation(flows, masses) if len(masses) > _COARSEST else Coarsest(flows)
        self.condition: float = self._coarser.condition
        self.estimate: np.ndarray = self._coarser.estimate[self._group] * self._share
        relax(self.equations, self.estimate, 2)
        self.estimate /= self.estimate.sum()

    @cached_property
    def adjoint_equations(self) -> Balance:
        return transposed(self.equations)

    def solve(self, b: np.ndarray, adjoint: bool) -> np.ndarray:
        *_, (x, _) = islice(self.steps(b, adjoint), 2)
        return x

    def steps(
        self, b: np.ndarray, adjoint: bool = False
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Ever better solutions of A x = b with no net mass, or of Aᵀ x = b, with residuals."""
        x, residual = np.zeros(len(b)), b.copy()
        directions: deque[tuple[np.ndarray, np.ndarray, float]] = deque(maxlen=_DIRECTIONS)
        equations = self.adjoint_equations if adjoint else self.equations
        while True:
            step = self._adjoint_cycle(residual) if adjoint else self._cycle(residual)
            effect = net_outflow(equations, step)
            for earlier, its_effect, square in directions:
                overlap = effect @ its_effect / square
                step -= overlap * earlier
                effect -= overlap * its_effect
            if square := effect @ effect:
                length = effect @ residual / square
                x += length * step
                residual -= length * effect
                directions.append((step, effect, square))
            yield x, residual

    def _cycle(self, b: np.ndarray) -> np.ndarray:
        x = _DAMPING * smooth(self.equations, b)
        merged = np.bincount(self._group, b - net_outflow(self.equations, x))
        x += self._coarser.solve(merged, False)[self._group] * self._share
        x += _DAMPING * smooth(self.equations, b - net_outflow(self.equations, x))
        x -= x.sum() * self.estimate
        return x

    def _adjoint_cycle(self, b: np.ndarray) -> np.ndarray:
        equations, b = self.adjoint_equations, b - self.estimate @ b
        x = _DAMPING * smooth(equations, b)
        merged = np.bincount(self._group, self._share * (b - net_outflow(equations, x)))
        x += self._coarser.solve(merged, True)[self._group]
        x += _DAMPING * smooth(equations, b - net_outflow(equations, x))
        return x - self.estimate @ x


def _merged(flows: sparse.csr_array) -> tuple[np.ndarray, sparse.csr_array]:
    """Groups of two or more states, and the flows between the groups."""
    both = sparse.csr_array(flows + flows.T)
    group = np.full(flows.shape[0], -1, dtype=np.int32)
    start, other = (
        both.indptr.astype(np.int32, copy=False),
        both.indices.astype(np.int32, copy=False),
    )
    count = pair_up(start, other, both.data, group)
    if count == len(group):
        raise FloatingPointError("the flows between the states are not finite")
    target, source = np.repeat(group, np.diff(flows.indptr)), group[flows.indices]
    apart = target != source
    entries = flows.data[apart], (target[apart], source[apart])
    return group, sparse.csr_array(entries, shape=(count, count))
