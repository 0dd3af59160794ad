"""The BMAP/G/1 queue with a finite capacity, from its chain at the starts of services.

Level n ≥ 1 holds the rate at which ordinary services start with n customers present. Level 0 holds
the probabilities of an empty queue, and its moves run to the end of the first service. With Aₖ
the phase changes of a service that brings k arrivals, the chain is of M/G/1 type, cut off at the
capacity. See Blondia, "The N/G/1 Finite Capacity Queue", 1989.
"""

import numpy as np

from pipeline.solvers.matrix_analytic._bmap_g_1._server import Server
from pipeline.solvers.matrix_analytic._matrix_polynomials import at_points, with_row_sums
from pipeline.solvers.matrix_analytic._queue_length import JointLengths, position_rates
from pipeline.solvers.matrix_analytic._ramaswami import solve_levels
from pipeline.solvers.matrix_analytic._solution import Solution


def _transforms(server: Server, z: np.ndarray) -> np.ndarray:
    """By the count of arrivals: the end of a service and the time in it; then for a first one."""
    D = at_points(server.D, z)
    if np.isrealobj(z):
        D[0] = with_row_sums(D[0])
    opening = at_points(server.boundary_matrices, z) - server.boundary_matrices[0]
    ordinary, first = server.integrals(D)
    identity = np.eye(D.shape[1])
    parts = [identity + D @ ordinary, ordinary, opening @ (identity + D @ first), opening @ first]
    return np.stack(parts, axis=1)


def _most_arrivals(terms: np.ndarray, totals: np.ndarray) -> int:
    """A number of arrivals that one service practically never reaches, or else the capacity."""
    sizes = np.maximum(totals.sum(axis=2), 1e-300)
    beyond = (sizes - np.cumsum(terms.sum(axis=3), axis=0)) / sizes
    done = np.flatnonzero(beyond.max(axis=(1, 2)) < 3e-14)
    return min(2 * int(done[0]) + 2, len(terms)) if len(done) else len(terms)


class FiniteQueue(Solution):
    probability_error = 2e-13

    def __init__(self, server: Server, capacity: int) -> None:
        self.capacity, self.position_rates = capacity, position_rates(server.D)
        size = server.D.shape[1]
        server.budget.check_memory(capacity**2 * size**2 / 2)
        terms = server.coefficients(lambda z: _transforms(server, z), capacity, 4 * size**2)
        totals = _transforms(server, np.ones(1))[0]
        # Noise in the long jumps would count with their length squared, so they are cut off.
        most_arrivals = _most_arrivals(terms, totals)
        terms[most_arrivals:] = 0
        self.moment_errors = (
            2e-14 * capacity + 2e-15 * most_arrivals**2,
            2e-14 * capacity**2 + 5e-16 * most_arrivals**3,
        )
        starts = self._starts(server, terms[:, 0], terms[:, 2], totals, most_arrivals)
        head = np.zeros((capacity + 1, size))
        head[:-1] = starts[0] @ terms[:, 3]
        for present in range(1, capacity):
            head[present:-1] += starts[present] @ terms[: capacity - present, 1]
        head[0] = starts[0]
        busy = starts[0] @ totals[3] + starts[1:].sum(axis=0) @ totals[1]
        head[-1] = busy - head[1:].sum(axis=0)
        head /= head.sum()
        self._joint = JointLengths(head, np.zeros((3, size)))
        self.p_empty, self.utilization = head[0].sum(), head[1:].sum()
        self.throughput = self._joint.seen(self.position_rates, capacity).total
        zeros = server.first.zero ** np.arange(len(self.position_rates))
        self.p_no_delay = zeros @ self.position_rates @ head[0] / self.throughput

    @staticmethod
    def _starts(
        server: Server,
        ordinary: np.ndarray,
        first: np.ndarray,
        totals: np.ndarray,
        most_arrivals: int,
    ) -> np.ndarray:
        capacity, size = ordinary.shape[:2]
        # Under heavy overload a service without arrivals is too rare to survive rounding.
        down = np.maximum(ordinary[0], 0)
        down += np.diag(np.maximum(1e-15 - down.sum(axis=1), 0))

        def column(level: int, entering: np.ndarray, counts: np.ndarray) -> np.ndarray:
            opening = entering + server.boundary_matrices[0] * (level == 0)
            return np.concatenate([opening[None], counts[level:0:-1]]).reshape(-1, size)

        at_least = totals[0] - np.cumsum(ordinary, axis=0) + ordinary
        at_least[most_arrivals:] = 0
        filling = (totals[2] - first[1:].sum(axis=0)) * (most_arrivals == capacity)
        vector, _ = solve_levels(
            capacity - 1,
            column(capacity - 1, filling, at_least),
            lambda level: column(level, first[level + 1], ordinary),
            lambda level: down,
            server.budget,
        )
        return vector.reshape(capacity, size)

    @property
    def moments(self) -> JointLengths:
        return self._joint

    def joint_lengths(self, last: int) -> JointLengths:
        return self._joint

    @property
    def wait_mean(self) -> float:
        return self.counts("time", self._joint).excess(1) / self.throughput
