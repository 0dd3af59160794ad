"""Busy periods of the BMAP/G/1 queue: G, its stationary vector g, and the empty queue.

At load ρ the empty queue has the probabilities (1 - ρ) g by phase, corrected here for an
exceptional first service. See Lucantoni, "New Results on the Single Server Queue with a Batch
Markovian Arrival Process", 1991.
"""

import numpy as np

from pipeline._linalg import inverse_from_row_sums, stationary
from pipeline.solvers.matrix_analytic._bmap_g_1._server import Server
from pipeline.solvers.matrix_analytic._g_matrix import solve_generator
from pipeline.solvers.matrix_analytic._matrix_polynomials import horner, renewed
from pipeline.solvers.matrix_analytic._queue_length import position_rates


class BusyPeriods:
    """`G` takes the arrival phase through an ordinary busy period; `g` is its stationary vector.

    `Q` is D[G], the generator of the phase with such periods cut out, so G = E exp(Q S).
    `empty` holds the probabilities of an empty queue by phase, and `phases` those of the phases.
    """

    def __init__(self, server: Server) -> None:
        D, service = server.D, server.service
        self.phases = stationary(D.sum(axis=0))
        self.throughput = float(self.phases @ position_rates(D).sum(axis=0))
        self.Q = solve_generator(
            lambda Q: horner(D, service.exponential(Q, len(self.phases))),
            D[0] + np.outer(D[1:].sum(axis=(0, 2)), self.phases),
            D[0],
            server.budget,
        )
        self.G, first = server.exponentials(self.Q)
        self.g = idle = stationary(self.Q)
        if server.first is not service:
            opened = (
                server.boundary_matrices[0] + horner(server.boundary_matrices[1:], self.G) @ first
            )
            idle = stationary(np.maximum(opened, 0))
        # Work is done as fast as it arrives; first services add this much per unit of idle time.
        firsts = idle @ server.boundary_matrices[1:].sum(axis=(0, 2)) / (1 - server.first.zero)
        extra, load = firsts * (server.first.mean - service.mean), self.throughput * service.mean
        self._slack = 1 - load
        self.empty = idle * self._slack / (1 + extra)
        self.busy = float((load + extra) / (1 + extra))

    def renewed(self, source: np.ndarray, kernel: np.ndarray) -> np.ndarray:
        """The series X = source + X · kernel, for a kernel of ladder steps.

        For those π (I - kernel[0]) = (1 - ρ) g, which gives the diagonal without a subtraction.
        """
        flows = self.phases[:, None] * kernel[0]
        visits = inverse_from_row_sums(flows.T, self._slack * self.g).T * self.phases
        return renewed(source, kernel, visits)
