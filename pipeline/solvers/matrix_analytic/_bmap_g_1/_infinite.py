"""The BMAP/G/1 queue, after Lucantoni, "New Results on the Single Server Queue with a Batch
Markovian Arrival Process", 1991, extended to an exceptional first service.

With y₀ the probabilities of an empty queue, D'(z) the `boundary_matrices` and Φ, Φ' the integrals
of an ordinary and a first service at D(z), the number present has the generating function

    Y(z) = y₀ + u(z) Φ + f(z) Φ',    f(z) = y₀ (D'(z) - D'₀),
    u(z) ((z - 1) I - Φ D(z)) = y₀ (D'(z) + (z - 1) D'₀) + f(z) Φ' D(z),

where u and f are the rates at which ordinary and first services start. The paper's moments come
from differentiating such an equation at z = 1, which inverts D(1) and loses every digit when phases
change slowly. Here both sides are first divided by z I - G, and then no term is negative.
"""

from functools import cached_property

import numpy as np

from pipeline.solvers.matrix_analytic._bmap_g_1._busy_periods import BusyPeriods
from pipeline.solvers.matrix_analytic._bmap_g_1._server import Server
from pipeline.solvers.matrix_analytic._bmap_g_1._workload import Workload
from pipeline.solvers.matrix_analytic._laplace._inversion import Wait
from pipeline.solvers.matrix_analytic._matrix_polynomials import (
    around_one,
    at_points,
    bordered,
    cauchy_product,
    first_row,
    horner,
    last_column,
    with_block_row_sums,
)
from pipeline.solvers.matrix_analytic._queue_length import JointLengths, position_rates
from pipeline.solvers.matrix_analytic._sojourn import with_service
from pipeline.solvers.matrix_analytic._solution import Solution


class InfiniteQueue(Solution):
    probability_error = 2e-13

    def __init__(self, server: Server) -> None:
        self._server = server
        self.position_rates = position_rates(server.D)
        self._periods = periods = BusyPeriods(server)
        self._empty, self.throughput = periods.empty, periods.throughput
        self.p_empty, self.utilization = float(periods.empty.sum()), periods.busy
        self._workload = Workload(server, periods)
        self.p_no_delay = self._workload.p_no_delay

    @cached_property
    def moments(self) -> JointLengths:
        server, empty = self._server, self._empty
        size, Z = len(empty), bordered(1, self._periods.G)
        D = with_block_row_sums(horner(server.D, Z), size)
        ordinary, first = server.exponentials(D, size)
        opening = empty @ server.boundary_matrices[1:]
        returning = last_column(horner(opening[:, None], Z) @ first)[:, 0]
        behind = self._periods.renewed(returning, last_column(ordinary)), around_one(opening, 3)
        integrals = server.integrals(D[:-size, :-size], size)
        busy = cauchy_product(behind[0], first_row(integrals[0], size))
        busy += cauchy_product(behind[1], first_row(integrals[1], size))
        busy[1:] += busy[:-1].copy()  # the customer in service
        return JointLengths(empty[None], np.array([busy[0], busy[1], busy[1] + 2 * busy[2]]))

    def _generating_function(self, z: np.ndarray) -> np.ndarray:
        server, empty = self._server, self._empty
        D = at_points(server.D, z)
        ordinary, first = server.integrals(D)
        idle = empty @ server.boundary_matrices[0]
        firsts = at_points(empty @ server.boundary_matrices, z) - idle
        during_first = np.einsum("zi,zij->zj", firsts, first)
        numerator = firsts + np.outer(z, idle) + np.einsum("zi,zij->zj", during_first, D)
        denominator = np.multiply.outer(z - 1, np.eye(len(empty))) - ordinary @ D
        starts = np.linalg.solve(denominator.swapaxes(1, 2), numerator[..., None])[..., 0]
        return empty + np.einsum("zi,zij->zj", starts, ordinary) + during_first

    def joint_lengths(self, last: int) -> JointLengths:
        head = self._server.coefficients(self._generating_function, last + 1, len(self._empty))
        head[0] = self._empty
        rest = np.zeros((3, len(self._empty)))
        rest[0] = self._periods.phases - np.ascontiguousarray(head.T).sum(axis=1)
        return JointLengths(head, rest)

    @property
    def wait_mean(self) -> float:
        return self.wait(virtual=False).moments()[0]

    def wait(self, virtual: bool) -> Wait:
        return self._workload.wait(virtual)

    def sojourn(self) -> Wait:
        wait, server = self.wait(virtual=False), self._server
        return with_service(wait, server.service, server.first, wait.zero)
