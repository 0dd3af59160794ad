"""Waits at one server, first come, first served, by Lindley's recursion (1952):

W(k + 1) = max(0, W(k) + service(k) − gap(k)).
"""

import numpy as np

from pipeline._jit import kernel

_LEAST_CUSTOMERS = 2_000_000


@kernel
def _lindley(gaps: np.ndarray, services: np.ndarray, load: float) -> np.ndarray:
    waits = np.empty(len(gaps))
    wait = 0.0
    # The first round only finds the backlog that the log's end hands on to its start.
    for _ in range(2):
        for k in range(len(gaps)):
            waits[k] = wait
            wait = max(0.0, wait + load * services[k] - gaps[k])
    return waits


class Replay:
    """A log played round and round, against exponential or constant times on the other side."""

    def __init__(self, log: np.ndarray, is_arrivals: bool, other: str = "exponential") -> None:
        is_random = other == "exponential"
        own = np.tile(log / log.mean(), -(-_LEAST_CUSTOMERS // len(log)) if is_random else 1)
        drawn = np.ones(len(own))
        if is_random:
            drawn = np.random.default_rng(0).standard_exponential(len(own))
            drawn /= drawn.mean()
        self._gaps: np.ndarray = own if is_arrivals else drawn
        self._services: np.ndarray = drawn if is_arrivals else own

    def waits(self, load: float) -> np.ndarray:
        """Each customer's wait, in mean services."""
        return _lindley(self._gaps, self._services, load) / load


def batch_effect(gaps: np.ndarray, sizes: np.ndarray, loads: np.ndarray) -> np.ndarray:
    """The mean wait with the batches in their places, over that with the batches shuffled.

    A fit draws its batches independently, so its gaps must make up for this factor.
    """
    random, rounds = np.random.default_rng(0), -(-_LEAST_CUSTOMERS // len(gaps))
    gaps, work = np.tile(gaps / gaps.mean(), rounds), random.gamma(np.tile(sizes, rounds))
    work /= work.mean()
    placed, shuffled = (
        np.array([_lindley(gaps, services, load).mean() for load in loads])
        for services in (work, random.permutation(work))
    )
    return (placed + 1e-3) / (shuffled + 1e-3)
