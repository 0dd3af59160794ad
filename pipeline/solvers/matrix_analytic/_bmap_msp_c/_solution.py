"""Stations whose service has phases: several servers, a service process, or a capacity.

The chain is of M/G/1 type. Ramaswami's recursion gives the boundary levels. Past them, with batches
of up to M, πₙ = Σ πₙ₋ₖ Rₖ over k ≤ M, whose generating function gives the moments. See Neuts,
"Structured Stochastic Matrices of M/G/1 Type and Their Applications", 1989.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from pipeline.solvers._budget import Budget
from pipeline.solvers.matrix_analytic._bmap_g_1._service_transforms import ServiceTransform
from pipeline.solvers.matrix_analytic._bmap_msp_c._blocks import StationBlocks
from pipeline.solvers.matrix_analytic._bmap_msp_c._waits import Completions
from pipeline.solvers.matrix_analytic._laplace._inversion import Wait
from pipeline.solvers.matrix_analytic._matrix_polynomials import around_one, renewed
from pipeline.solvers.matrix_analytic._queue_length import JointLengths, position_rates
from pipeline.solvers.matrix_analytic._ramaswami import solve_levels
from pipeline.solvers.matrix_analytic._sojourn import with_service
from pipeline.solvers.matrix_analytic._solution import Solution

_NEGLIGIBLE = 1e-40


class PhaseStation(Solution):
    """Levels up to a top one are listed. Without a capacity the rest follow by a recurrence."""

    # The transforms of an ordinary and of a first service, for the sojourn with several servers.
    services: Callable[[], tuple[ServiceTransform, ServiceTransform]]

    def __init__(
        self, blocks: StationBlocks, servers: int, capacity: int | None, budget: Budget, prove: bool
    ) -> None:
        self._prove = prove
        self._blocks, self._servers, self._budget = blocks, servers, budget
        self.capacity, self.position_rates = capacity, position_rates(blocks.D)
        top = blocks.regular if capacity is None else capacity
        self._phases = blocks.D.shape[1]
        self._size = self._phases * blocks.phases(top)
        budget.check_memory(top * (blocks.band * self._size**2 + 40))
        into_top = blocks.into_endless(budget) if capacity is None else blocks.into_full(capacity)
        vector, multiplier = solve_levels(top, into_top, blocks.into, blocks.down, budget)
        self._multiplier = multiplier if capacity is None else None
        rest = self._rest(vector)
        total = vector.sum() + rest[0].sum()
        self._vector = vector / total
        ends = np.cumsum([self._phases * blocks.phases(level) for level in range(top)])
        self._levels = [part.reshape(self._phases, -1) for part in np.split(self._vector, ends)]
        head = np.array([level.sum(axis=1) for level in self._levels])
        self._joint = JointLengths(head, rest / total)
        self._summarise()

    def _summarise(self) -> None:
        self._present = self.counts("time", self._joint)
        ahead = self._joint.seen(self.position_rates, self.capacity)
        self.throughput = ahead.total
        self.p_empty = self._present.head[0]
        self.p_no_delay = ahead.head[: self._servers].sum() / ahead.total
        self.utilization = self._present.tail(np.arange(self._servers)).mean()

    def _by_arrival_phase(self, vectors: np.ndarray) -> np.ndarray:
        return vectors.reshape(len(vectors), self._phases, -1).sum(axis=2)

    def _rest(self, vector: np.ndarray) -> np.ndarray:
        """The moments of the levels past those in `vector`, from their generating function."""
        if self._multiplier is None:
            return np.zeros((3, self._phases))
        R, size = self._multiplier, self._size
        window = vector[-len(R) :]
        forcing = [window[skip:] @ R[: len(R) - skip] for skip in range(0, len(R), size)]
        f = around_one(np.array([np.zeros(size), *forcing]), 3)
        r = around_one(np.array([np.zeros((size, size)), *R.reshape(-1, size, size)[::-1]]), 3)
        visits = np.linalg.inv(np.eye(size) - r[0])
        self.condition = np.abs(visits.diagonal()).max()
        mass, first, second = renewed(f, r, visits)
        return self._by_arrival_phase(np.array([mass, first, first + 2 * second]))

    @property
    def moments(self) -> JointLengths:
        return self._joint

    def joint_lengths(self, last: int) -> JointLengths:
        """The listed levels go on to `last`, or until they are negligible."""
        if self._multiplier is None or last < len(self._levels):
            return self._joint
        window, more = self._vector[-len(self._multiplier) :], []
        for level in range(len(self._levels), last + 1):
            more.append(window @ self._multiplier)
            window = np.concatenate([window[self._size :], more[-1]])
            if level % 256 == 0:
                self._budget.check_time()
                self._budget.check_memory(level * (2 * self._size + 16))
                if window.sum() < _NEGLIGIBLE:
                    break
        head = np.concatenate([self._joint.head, self._by_arrival_phase(np.array(more))])
        return JointLengths(head, self._rest(window))

    def ends_before(self, level: int) -> bool:
        """Whether a queue without a capacity practically never reaches this level."""
        if self._present.mean * 50 > level:
            return False
        return len(self.joint_lengths(level).head) < level

    @property
    def wait_mean(self) -> float:
        return self._present.excess(self._servers) / self.throughput

    @cached_property
    def _completions(self) -> Completions:
        return Completions(
            self._blocks, self._levels, self._multiplier, self._servers, self._budget, self._prove
        )

    def wait(self, virtual: bool) -> Wait:
        if virtual:
            free = float(self._present.head[: self._servers].sum())
            return self._completions.wait(np.ones((1, self._phases)), len(self._levels), free)
        lengths = self.capacity or len(self._levels)
        return self._completions.wait(
            self.position_rates / self.throughput, lengths, self.p_no_delay
        )

    def sojourn(self) -> Wait:
        """With one server it is the wait of someone just behind, for whom D must have room."""
        if self._servers > 1:
            first = self._joint.seen(self.position_rates, self.capacity).normalised().head[0]
            return with_service(self.wait(virtual=False), *self.services(), first)
        assert not self.position_rates[-1].any()
        behind = np.roll(self.position_rates, 1, axis=0) / self.throughput
        lengths = len(self._levels) if self.capacity is None else self.capacity + 1
        return self._completions.wait(behind, lengths, 0.0)
