"""The functions among which a Lyapunov function is sought, and their drifts.

The variables with few values make up a state's phase. The positive and negative parts y of the
others are its coordinates. A test function is a polynomial in y whose terms of the highest degree
are the same in all phases, or else z^(Σ y) times a number for each phase. The drift is linear in
the coefficients, so a linear program finds them, as in Kumar and Meyn, "Stability of Queueing
Networks and Scheduling Policies", 1995.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pipeline.chains._dynamics import TooLarge
from pipeline.chains._reachability._drift._probes import Probes
from pipeline.chains._reachability._graph import Moves
from pipeline.chains._row_index import distinct_rows

_MOST_PHASES = 200
_MOST_VALUES = 64
_MOST_COEFFICIENTS = 1500
_MOST_NUMBERS = 40_000_000


class Coordinates(NamedTuple):
    is_phase: np.ndarray  # by variable
    phases: np.ndarray  # the values of those variables, a row a phase
    variable: np.ndarray  # by coordinate
    sign: np.ndarray

    @classmethod
    def of(cls, probes: Probes) -> "Coordinates":
        states = np.vstack(
            [probes.states, probes.states[probes.moves.source] + probes.moves.change]
        )
        low, high = states.min(axis=0), states.max(axis=0)
        for most in np.unique(np.append(np.minimum(high - low, _MOST_VALUES), 0))[::-1]:
            is_phase = high - low <= most
            phases = np.clip(states * is_phase, -(2**31), 2**31 - 1)
            if len(firsts := distinct_rows(phases)[1]) <= _MOST_PHASES:
                break
        side, variable = np.nonzero(np.array([high > 0, low < 0]) & ~is_phase)
        return cls(is_phase, phases[firsts], variable, 1 - 2 * side)

    def split(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each state's phase, the first if it is unseen, and a row for each coordinate."""
        known = len(self.phases)
        phase = distinct_rows(np.vstack([self.phases, states * self.is_phase]))[0][known:]
        values = np.maximum(self.sign * states[:, self.variable], 0)
        return phase * (phase < known), np.ascontiguousarray(values.T, dtype=float)


class Drifts(NamedTuple):
    """The drift of each basis function (column) in each state (row), divided by z^(Σ y).

    `gross` is the largest that any of a row's would be if no moves cancelled.
    """

    net: sparse.csr_array
    gross: np.ndarray


class TestFunctions:
    """Polynomials of this degree or, with a `base` z above 1, geometric functions."""

    def __init__(self, coordinates: Coordinates, degree: int, base: float = 1.0) -> None:
        self._coordinates, self._growth = coordinates, math.log(base)
        count, phases = len(coordinates.variable), len(coordinates.phases)
        if math.comb(count + degree, degree) > _MOST_COEFFICIENTS:
            raise TooLarge("it has too many unbounded variables")
        self._monomials = [
            factors
            for own in range(degree + 1)
            for factors in itertools.combinations_with_replacement(range(count), own)
        ]
        self._by_phase = np.array([len(m) < max(degree, 1) for m in self._monomials])
        widths = np.where(self._by_phase, phases, 1)
        self._first, self.count = np.cumsum(widths) - widths, int(widths.sum())
        self.degrees = np.repeat([len(factors) for factors in self._monomials], widths)
        if self.count > _MOST_COEFFICIENTS:
            raise TooLarge("it has too many unbounded variables and phases")

    def _matrix(self, entries: np.ndarray, phase: np.ndarray) -> sparse.csr_array:
        """From a row of entries for each monomial, with a column for each state of these phases."""
        columns = self._first + phase[:, None] * self._by_phase
        starts = len(entries) * np.arange(len(phase) + 1)
        return sparse.csr_array(
            (entries.T.ravel(), columns.ravel(), starts), (len(phase), self.count)
        )

    def _products(self, y: np.ndarray) -> np.ndarray:
        return np.array([y[list(factors)].prod(axis=0) for factors in self._monomials])

    def exponent(self, states: np.ndarray) -> np.ndarray:
        """The logarithm of z^(Σ y)."""
        return self._growth * self._coordinates.split(states)[1].sum(axis=0)

    def values(self, states: np.ndarray) -> sparse.csr_array:
        """Divided by z^(Σ y), as all that follows."""
        phase, y = self._coordinates.split(states)
        return self._matrix(self._products(y), phase)

    def outward_slopes(self, states: np.ndarray) -> sparse.csr_array:
        """Along the ray from 0, each row scaled to a largest entry of 1."""
        phase, y = self._coordinates.split(states)
        degrees = self.degrees[self._first, None]
        slopes = self._products(y) * (degrees + self._growth * y.sum(axis=0))
        return self._matrix(slopes / np.maximum(slopes.max(axis=0), 1e-300), phase)

    def drifts(self, states: np.ndarray, moves: Moves) -> Drifts:
        if len(moves.rate) * len(self._monomials) > _MOST_NUMBERS:
            raise TooLarge("it has too many unbounded variables and moves")
        phase, y = self._coordinates.split(states[moves.source])
        next_phase, next_y = self._coordinates.split(states[moves.source] + moves.change)
        steps = next_y - y
        # Products far out would cancel, so their differences are built up factor by factor.
        place = {factors: at for at, factors in enumerate(self._monomials)}
        before, rises = np.ones((len(place), len(phase))), np.zeros((len(place), len(phase)))
        for at, (*others, last) in enumerate(self._monomials[1:], start=1):
            shorter = place[tuple(others)]
            before[at] = before[shorter] * y[last]
            rises[at] = rises[shorter] * next_y[last] + before[shorter] * steps[last]
        if self._growth:
            rises += (before + rises) * np.expm1(np.minimum(self._growth * steps.sum(axis=0), 300))
        before *= self._by_phase[:, None] & (phase != next_phase)
        starts = np.searchsorted(moves.source, np.arange(len(states) + 1))
        rates = sparse.csr_array(
            (moves.rate, np.arange(len(phase)), starts), (len(states), len(phase))
        )
        net = rates @ (self._matrix(before + rises, next_phase) - self._matrix(before, phase))
        return Drifts(net, (rates @ (np.abs(rises) + before).T).max(axis=1))
