"""Markovian streams and service processes as marked moves, and how long they take to show."""

from typing import NamedTuple

import numpy as np

from pipeline._linalg import closed_classes, stationary
from pipeline.models._components._arrivals import BMAP, MMAP, MMPP, Renewal, _two_phases
from pipeline.models._components._distributions import phase_form
from pipeline.models._components._station import MSP
from pipeline.solvers.simulation._variates import SAMPLES_A_KURTOSIS


class Marked(NamedTuple):
    """`rates[k, i, j]` is the rate from phase i to j with mark k, which brings `sizes[k]`."""

    rates: np.ndarray
    sizes: np.ndarray

    @classmethod
    def of(cls, matrices: object, sizes: object = None) -> "Marked":
        """The first matrix brings nobody, and its diagonal is passed over."""
        rates = np.array(matrices, dtype=float)
        np.fill_diagonal(rates[0], 0)
        return cls(rates, np.arange(len(rates)) if sizes is None else np.array(sizes))

    def classes(self) -> list["Marked"]:
        """The sets of phases that it can end up in."""
        kept = closed_classes(self.rates.sum(axis=0))
        return [Marked(self.rates[:, phases][:, :, phases], self.sizes) for phases in kept]

    def mark_rates(self) -> np.ndarray:
        return self.rates.sum(axis=2) @ stationary(self.rates.sum(axis=0))

    def time_to_show(self) -> float:
        """How long it takes to show the rare moves and slow phases that make up its variance.

        With h from Poisson's equation, the count has the martingale increments size + h(to) -
        h(from). Their kurtosis says how many it takes, as that of a service time does.
        """
        moves, brought = self.rates.sum(axis=0), self.sizes @ self.rates.sum(axis=2)
        weights, outflow = stationary(moves), moves.sum(axis=1)
        equations = np.diag(outflow) - moves + outflow[:, None] * weights
        h = np.linalg.solve(equations, brought - weights @ brought)
        increments = self.sizes[:, None, None] + h - h[:, None]
        second, fourth = ((weights[:, None] * self.rates * increments**k).sum() for k in (2, 4))
        return float(SAMPLES_A_KURTOSIS * fourth / second**2)


def stream_moves(stream: Renewal | MMPP | BMAP | MMAP) -> Marked:
    """Of one copy, without its `batch`."""
    if isinstance(stream, Renewal):
        form = phase_form(stream.interarrival)
        return Marked.of([form.T, np.outer(form.exit, form.alpha)])
    if isinstance(stream, BMAP):
        return Marked.of(stream.D)
    if isinstance(stream, MMAP):
        sizes = [0, *(sum(batch.to.values()) or 1 for batch in stream.batches)]
        return Marked.of([stream.D0, *(batch.D for batch in stream.batches)], sizes)
    if stream.rate is None or stream.scv is None or stream.correlation is None:
        return Marked.of([stream.switching, np.diag(np.array(stream.rates))])
    switching, rates = _two_phases(stream.rate, stream.scv, stream.correlation)
    return Marked.of([switching, np.diag(rates)])


def service_moves(service: MSP) -> list[Marked]:
    """For each queue length from 1."""
    lengths = range(max(len(service.S0), len(service.S1)))
    return [Marked.of([S[min(n, len(S) - 1)] for S in (service.S0, service.S1)]) for n in lengths]
