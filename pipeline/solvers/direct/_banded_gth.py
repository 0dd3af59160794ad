"""The stationary vector of a banded chain, by an elimination that never subtracts.

Removing the last state k from the chain leaves the rates

    qᵢⱼ + qᵢₖ qₖⱼ / Σₗ qₖₗ,    summed over l < k,

and πₖ = Σᵢ πᵢ qᵢₖ / Σₗ qₖₗ brings it back. So the parts of a chain are weighed rightly however
rarely they communicate. See Grassmann, Taksar and Heyman, "Regenerative Analysis and Steady State
Distributions for Markov Chains", 1985.
"""

import math

import numpy as np
from scipy import sparse

from pipeline._jit import kernel

_NO_EXPONENT = -(2**62)


class BandedChain:
    """An irreducible chain, whose moves go at most `back` states down and `ahead` states up."""

    def __init__(self, rates: sparse.csr_array) -> None:
        self._rates, size = rates, rates.shape[0]
        steps = rates.indices - self._sources()
        self._back, self._ahead = -int(steps.min(initial=0)), int(steps.max(initial=0))
        self.operations = float(size) * self._back * self._ahead
        self.bytes = 8.0 * size * (self._back + self._ahead + 1)

    def _sources(self) -> np.ndarray:
        return np.repeat(
            np.arange(self._rates.shape[0], dtype=np.int32), np.diff(self._rates.indptr)
        )

    def stationary(self) -> np.ndarray:
        """Not finite if some state's way down is too unlikely for floating point."""
        band = np.zeros((self._rates.shape[0], self._back + self._ahead + 1))
        sources = self._sources()
        band[sources, self._rates.indices - sources + self._back] = self._rates.data
        _eliminate(band, self._back, self._ahead)
        weights = _weights(band, self._back, self._ahead)
        return weights / weights.sum()


@kernel
def _eliminate(band: np.ndarray, back: int, ahead: int) -> None:
    """Remove the states from the last. Rates into each become times spent in it."""
    for state in range(len(band) - 1, 0, -1):
        count = min(back, state)
        down = band[state, back - count : back]
        outflow = down.sum()
        for source in range(max(state - ahead, 0), state):
            place = state - source + back
            band[source, place] = time = band[source, place] / outflow
            if time != 0.0:
                detours = band[source, place - count : place]
                for target in range(count):
                    detours[target] += time * down[target]


@kernel
def _weights(band: np.ndarray, back: int, ahead: int) -> np.ndarray:
    """Exponents are kept apart, as the states between two modes may lie far below 1e-308."""
    weights, exponents = np.ones(len(band)), np.zeros(len(band), np.int64)
    for state in range(1, len(band)):
        first, top, total = max(state - ahead, 0), _NO_EXPONENT, 0.0
        for source in range(first, state):
            if band[source, state - source + back] * weights[source] != 0.0:
                top = max(top, exponents[source])
        for source in range(first, state):
            inflow = band[source, state - source + back] * weights[source]
            if inflow != 0.0:
                total += math.ldexp(inflow, max(exponents[source] - top, -2000))
        weights[state], exponent = math.frexp(total)
        exponents[state] = top + exponent
    highest = exponents.max()
    for state in range(len(band)):
        weights[state] = math.ldexp(weights[state], max(exponents[state] - highest, -2000))
    return weights
