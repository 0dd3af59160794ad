"""Waiting times in the BMAP/G/1 queue, from the transform of the work in the system.

Let Hₖ be the transform of the work of k customers, and Bₖ the same if they find nobody. The work
in a busy system has, by arrival phase, the transform V(s) with

    V(s) (s I + Σ Dₖ Hₖ) = -y₀ Σ Dₖ Bₖ.

For the moments both sides are divided by s I + D[G], after which no term is negative.
A customer waits for that work and for those ahead in its own batch. See Lucantoni, "New Results
on the Single Server Queue with a Batch Markovian Arrival Process", 1991.
"""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from pipeline.solvers.matrix_analytic._bmap_g_1._busy_periods import BusyPeriods
from pipeline.solvers.matrix_analytic._bmap_g_1._server import Server
from pipeline.solvers.matrix_analytic._bmap_g_1._service_transforms import ServiceTransform
from pipeline.solvers.matrix_analytic._laplace._bromwich import BromwichContour
from pipeline.solvers.matrix_analytic._laplace._discontinuities import (
    Discontinuities,
    combined,
    product,
)
from pipeline.solvers.matrix_analytic._laplace._inversion import OSCILLATING_BATCHES, Wait
from pipeline.solvers.matrix_analytic._matrix_polynomials import (
    bordered,
    cauchy_product,
    horner,
    last_column,
    with_row_sums,
)
from pipeline.solvers.matrix_analytic._queue_length import position_rates

# The condition past which the undivided equation for V is not trusted.
_MOST_GROWTH = 300


def _series(service_transform: ServiceTransform) -> np.ndarray:
    """1 - E exp(t S) in powers of t."""
    return np.array([0, -service_transform.moments[1], -service_transform.moments[2] / 2])


def _series_product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.convolve(first, second)[: len(first)]


class Workload:
    def __init__(self, server: Server, periods: BusyPeriods) -> None:
        self._server, self._periods, self._empty = server, periods, periods.empty
        self._customers = position_rates(server.D) / periods.throughput
        self._generator = with_row_sums(server.D.sum(axis=0))
        zeros = server.first.zero ** np.arange(len(self._customers))
        self.p_no_delay = float(zeros @ self._customers @ self._empty)

    def wait(self, virtual: bool) -> Wait:
        weights = np.ones((1, len(self._empty))) if virtual else self._customers
        service = self._server.service
        return Wait(
            zero=float(self._empty.sum()) if virtual else self.p_no_delay,
            moments=lambda: self._moments(weights),
            complement=lambda contour: self._complement(weights, contour),
            discontinuities=lambda: self._discontinuities(weights),
            shortest_period=service.shortest_period,
            oscillates_until=OSCILLATING_BATCHES * len(self._customers) * service.longest,
        )

    def _batches(
        self, ordinary: np.ndarray, first: np.ndarray, multiply: Callable[..., np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """1 - Hₖ and 1 - Bₖ for every batch size k, from the same for one service."""
        zero = self._server.first.zero
        busy, idle = np.zeros((2, len(self._server.D), len(first)), dtype=first.dtype)
        for k in range(1, len(busy)):
            ahead = busy[k - 1]
            busy[k] = ahead + ordinary - multiply(ahead, ordinary)
            idle[k] = zero * idle[k - 1] + (1 - zero) * ahead + first - multiply(ahead, first)
        return busy, idle

    @cached_property
    def _work(self) -> np.ndarray:
        """V(-t) in powers of t."""
        server = self._server
        ordinary, first = server.exponentials(bordered(0, self._periods.Q), len(self._empty))
        opening = horner((self._empty @ server.boundary_matrices[1:])[:, None], ordinary) @ first
        return self._periods.renewed(
            last_column(opening)[:, 0], last_column(horner(server.D, ordinary))
        )

    def _moments(self, weights: np.ndarray) -> tuple[float, float]:
        server = self._server
        busy, idle = self._batches(_series(server.service), _series(server.first), _series_product)
        ahead = -busy[: len(weights)].T @ weights
        ahead[0] = weights.sum(axis=0)
        series = cauchy_product(self._work, ahead) - (weights @ self._empty) @ idle[: len(weights)]
        return float(series[1]), float(2 * series[2])

    def _complement(self, weights: np.ndarray, contour: BromwichContour) -> np.ndarray:
        server = self._server
        ordinary = server.service.complement(contour)
        first = ordinary if server.first is server.service else server.first.complement(contour)
        pieces = 1 + contour.size * (self._generator.size + len(server.D)) // 2**20
        split = (np.array_split(part, pieces) for part in (contour.points, ordinary, first))
        return np.concatenate([self._piece(weights, *piece) for piece in zip(*split, strict=True)])

    def _piece(
        self, weights: np.ndarray, s: np.ndarray, ordinary: np.ndarray, first: np.ndarray
    ) -> np.ndarray:
        self._server.budget.check_time()
        busy, idle = self._batches(ordinary, first, np.multiply)
        D = self._server.D
        numerator, denominator = idle.T @ (self._empty @ D), -np.tensordot(busy.T, D, 1)
        denominator += np.multiply.outer(s, np.eye(len(self._empty)))
        # One equation is replaced by the sum of all, in which D(1) cancels exactly.
        totals = numerator.sum(axis=1), denominator.sum(axis=2)
        numerator -= self._empty @ self._generator
        denominator += self._generator
        largest = np.abs(denominator).max(axis=(1, 2))
        size = np.abs(totals[1]).max(axis=1) / largest
        numerator[:, 0], denominator[:, :, 0] = totals[0] / size, totals[1] / size[:, None]
        probe = np.broadcast_to(np.cos(np.arange(len(self._empty))), numerator.shape)
        solved = np.linalg.solve(denominator.swapaxes(1, 2), np.stack([numerator, probe], axis=2))
        work = solved[..., 0]
        growth = np.abs(solved[..., 1]).max(axis=1) * largest
        unsafe = np.flatnonzero(~(growth < _MOST_GROWTH) & (np.abs(1 - busy[-1]) < 0.01))
        held = 4 * self._generator.size * max(self._server.service.terms, self._server.first.terms)
        for first_point in range(0, len(unsafe), count := 1 + 2**20 // held):
            points = unsafe[first_point : first_point + count]
            work[points] = self._divided_work(s[points])
        ahead = (1 - busy[: len(weights)]).T @ weights
        return 1 - (work * ahead).sum(axis=1) - (weights @ self._empty) @ (1 - idle[: len(weights)])

    def _divided_work(self, s: np.ndarray) -> np.ndarray:
        """V(s) from the divided equation: slower, but safe where s I + D[G] is nearly singular.

        With regular arrivals that is a wide region, where the services' transform is small.
        Near s = 0 this form is the less accurate of the two.
        """
        server, size = self._server, len(self._empty)
        server.budget.check_time()
        identity = np.eye(size)
        Z = np.zeros((len(s), 2 * size, 2 * size), dtype=complex)
        Z[:, :size, :size], Z[:, :size, size:] = np.multiply.outer(-s, identity), identity
        Z[:, size:, size:] = self._periods.Q
        ordinary, first = server.exponentials(Z)
        opening = horner((self._empty @ server.boundary_matrices[1:])[:, None], ordinary) @ first
        ladder = horner(server.D, ordinary)[:, :size, size:]
        return (opening[:, :1, size:] @ np.linalg.inv(identity - ladder))[:, 0]

    def _batch_discontinuities(self) -> Iterator[tuple[Discontinuities, Discontinuities]]:
        """The leading terms of Hₖ and Bₖ for every batch size k."""
        server, zero = self._server, self._server.first.zero
        busy = idle = Discontinuities.at_zero(1)
        lasting = combined([1, -zero], [server.first.discontinuities, busy])
        for _ in server.D:
            server.budget.check_time()
            yield busy, idle
            idle = combined([zero, 1], [idle, product(lasting, busy)])
            busy = product(busy, server.service.discontinuities)

    def _discontinuities(self, weights: np.ndarray) -> Discontinuities:
        """For large s, V(s) is -y₀ Σ Dₖ Bₖ / s."""
        busy, idle = zip(*self._batch_discontinuities(), strict=True)
        terms = [combined(weights @ self._empty, idle[: len(weights)])]
        for opening, weight in zip((self._empty @ self._server.D).T, weights.T, strict=True):
            work = combined(-opening, idle).integrated()
            terms.append(product(work, combined(weight, busy[: len(weights)])))
        return combined(np.ones(len(terms)), terms)
