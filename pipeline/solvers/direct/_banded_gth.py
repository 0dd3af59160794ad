"""The stationary vector of a banded chain, by an elimination that never subtracts.

Removing the last state k from the chain leaves the rates

    qᵢⱼ + qᵢₖ qₖⱼ / Σₗ qₖₗ,    summed over l < k,

and πₖ = Σᵢ πᵢ qᵢₖ / Σₗ qₖₗ brings it back. So the parts of a chain are weighed rightly however
rarely they communicate. See Grassmann, Taksar and Heyman, "Regenerative Analysis and Steady State
Distributions for Markov Chains", 1985. Each probability has a small relative error, by O'Cinneide,
"Entrywise Perturbation Theory and Error Analysis for Markov Chains", 1993. The same elimination
factors the chain stopped at a state, which gives the costs of reaching that state.
"""

import math
from typing import NamedTuple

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

    def _band(self) -> np.ndarray:
        band = np.zeros((self._rates.shape[0], self._back + self._ahead + 1))
        sources = self._sources()
        band[sources, self._rates.indices - sources + self._back] = self._rates.data
        return band

    def stationary(self) -> np.ndarray:
        """Not finite if some state's way down is too unlikely for floating point."""
        band = self._band()
        _eliminate(band, np.zeros(len(band)), self._back, self._ahead)
        weights = _weights(band, self._back, self._ahead)
        return weights / weights.sum()

    def stopped_at(self, state: int) -> "StoppedChain":
        band = self._band()
        band[state] = 0
        _eliminate(band, (np.arange(len(band)) == state) * 1.0, self._back, self._ahead)
        return StoppedChain(band, self._back, self._ahead, state)


class StoppedChain(NamedTuple):
    """The factors of -Q without one state's row and column. Solutions are 0 at that state."""

    band: np.ndarray
    back: int
    ahead: int
    state: int

    def costs(self, rates: np.ndarray) -> np.ndarray:
        """The solution of Q u = -rates: from each state, what is gathered until the stop."""
        result = rates.astype(float)
        _solve_for_column(*self, result)
        return result

    def occupation(self, inflow: np.ndarray) -> np.ndarray:
        """The solution of x Q = -inflow."""
        result = inflow.astype(float)
        _solve_for_row(*self, result)
        return result


@kernel
def _eliminate(band: np.ndarray, stopping: np.ndarray, back: int, ahead: int) -> None:
    """Remove the states from the last. Rates into each become times spent in it, and its
    diagonal entry becomes its outflow, which counts its rate of `stopping` too."""
    for state in range(len(band) - 1, -1, -1):
        count = min(back, state)
        down = band[state, back - count : back]
        band[state, back] = outflow = down.sum() + stopping[state]
        for source in range(max(state - ahead, 0), state):
            place = state - source + back
            band[source, place] = time = band[source, place] / outflow
            if time != 0.0:
                stopping[source] += time * stopping[state]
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


@kernel
def _solve_for_column(band: np.ndarray, back: int, ahead: int, stop: int, x: np.ndarray) -> None:
    """Zero entries are passed over, so that an overflow spreads only to states that lead to it."""
    x[stop] = 0.0
    for state in range(len(x) - 1, 0, -1):
        for source in range(max(state - ahead, 0), state):
            time = band[source, state - source + back]
            if time != 0.0:
                x[source] += time * x[state]
    for state in range(len(x)):
        for target in range(max(state - back, 0), state):
            rate = band[state, target - state + back]
            if rate != 0.0:
                x[state] += rate * x[target]
        x[state] /= band[state, back]


@kernel
def _solve_for_row(band: np.ndarray, back: int, ahead: int, stop: int, x: np.ndarray) -> None:
    for state in range(len(x) - 1, -1, -1):
        x[state] /= band[state, back]
        for target in range(max(state - back, 0), state):
            x[target] += x[state] * band[state, target - state + back]
    for state in range(1, len(x)):
        for source in range(max(state - ahead, 0), state):
            x[state] += x[source] * band[source, state - source + back]
    x[stop] = 0.0
