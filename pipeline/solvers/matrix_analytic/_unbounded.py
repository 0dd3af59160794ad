"""The BMAP/G/1 queue, after Lucantoni, "New Results on the Single Server Queue with a Batch
Markovian Arrival Process", extended to an exceptional first service.

With y₀ the probabilities of an empty queue, D'(z) the `openings` and Φ, Φ' the integrals of an
ordinary and a first service at D(z), the number present has the generating function

    Y(z) = y₀ + u(z) Φ + f(z) Φ',    f(z) = y₀ (D'(z) - D'₀),
    u(z) ((z - 1) I - Φ D(z)) = y₀ (D'(z) + (z - 1) D'₀) + f(z) Φ' D(z),

where u and f are the rates at which ordinary and first services start.
"""

from functools import cached_property

import numpy as np

from pipeline.models._matrices import stationary
from pipeline.solvers.matrix_analytic._census import Census, followers
from pipeline.solvers.matrix_analytic._inversion import Wait
from pipeline.solvers.matrix_analytic._matrices import (
    around_one,
    at_points,
    divided,
    first_row,
    horner,
    times,
    toeplitz,
    with_row_sums,
)
from pipeline.solvers.matrix_analytic._passage import solve_generator
from pipeline.solvers.matrix_analytic._server import Server
from pipeline.solvers.matrix_analytic._solution import Solution
from pipeline.solvers.matrix_analytic._workload import Workload


def busy_period_generator(server: Server) -> np.ndarray:
    """D[G], the generator of the arrival phase with busy periods cut out; G = E exp(D[G] S)."""
    D, size = server.D, server.D.shape[1]
    doubled: list[np.ndarray] = []

    def step(Q: np.ndarray) -> np.ndarray:
        if len(Q) > size and not doubled:
            doubled.append(np.kron(np.eye(2), D))
        G = np.eye(len(Q)) + Q @ server.service.integral(Q, size)
        return horner(D if len(Q) == size else doubled[0], G)

    guess = D[0] + np.outer(D[1:].sum(axis=(0, 2)), stationary(D.sum(axis=0)))
    return solve_generator(step, guess, D[0], server.budget)


class Unbounded(Solution):
    def __init__(self, server: Server) -> None:
        self._server = server
        self.followers = followers(server.D)
        self._phases = stationary(server.D.sum(axis=0))
        self.throughput = float(self._phases @ self.followers.sum(axis=0))
        self.noise = 2e-13
        self._empty = self._empty_probabilities()
        self.p_empty = float(self._empty.sum())
        self.utilization = 1 - self.p_empty
        self._workload = Workload(server, self._empty, self.throughput)
        self.p_no_delay = self._workload.p_no_delay

    def _empty_probabilities(self) -> np.ndarray:
        server, service = self._server, self._server.service
        Q = busy_period_generator(server)
        if server.first is not service:
            G, first = (np.eye(len(Q)) + Q @ part for part in server.integrals(Q))
            Q = np.maximum(server.openings[0] + horner(server.openings[1:], G) @ first, 0)
        idle = stationary(Q)
        # Work arrives as fast as it is done; only first services change the amount.
        extra = server.first.mean - service.mean
        firsts = idle @ server.openings[1:].sum(axis=(0, 2)) / (1 - server.first.zero)
        return idle * (1 - self.throughput * service.mean) / (1 + extra * firsts)

    @cached_property
    def moments(self) -> Census:
        server, empty = self._server, self._empty
        D = around_one(server.D, 4)
        D[0] = with_row_sums(D[0])
        integrals = server.integrals(toeplitz(D[:3]), len(empty))
        ordinary, first = (first_row(part, len(empty)) for part in integrals)
        # The missing third terms of Φ meet only D(1) e, which is 0.
        idle = empty @ server.openings[0]
        numerator = around_one(empty @ server.openings, 4)
        firsts = numerator.copy()
        firsts[0] -= idle
        numerator[1] += idle
        numerator += times(firsts, times(first, D))
        denominator = -times(ordinary, D)
        denominator[1] += np.eye(len(empty))
        busy = times(divided(numerator, denominator), ordinary) + times(firsts, first)
        return Census(empty[None], np.array([busy[0], busy[1], busy[1] + 2 * busy[2]]))

    def _generating_function(self, z: np.ndarray) -> np.ndarray:
        server, empty = self._server, self._empty
        D = at_points(server.D, z)
        ordinary, first = server.integrals(D)
        idle = empty @ server.openings[0]
        firsts = at_points(empty @ server.openings, z) - idle
        during_first = np.einsum("zi,zij->zj", firsts, first)
        numerator = firsts + np.outer(z, idle) + np.einsum("zi,zij->zj", during_first, D)
        denominator = np.multiply.outer(z - 1, np.eye(len(empty))) - ordinary @ D
        starts = np.linalg.solve(denominator.swapaxes(1, 2), numerator[..., None])[..., 0]
        return empty + np.einsum("zi,zij->zj", starts, ordinary) + during_first

    def census(self, last: int) -> Census:
        head = self._server.coefficients(self._generating_function, last + 1, len(self._empty))
        head[0] = self._empty
        rest = np.zeros((3, len(self._empty)))
        rest[0] = self._phases - np.ascontiguousarray(head.T).sum(axis=1)
        return Census(head, rest)

    @property
    def wait_mean(self) -> float:
        return self.wait(virtual=False).moments()[0]

    def wait(self, virtual: bool) -> Wait:
        return self._workload.wait(virtual)
