"""What the solver needs to know about a service-time distribution.

Everything about one service follows from Φ(Q) = ∫ exp(Q x) P(S > x) dx, because
E exp(Q S) = I + Q Φ(Q). That form keeps its accuracy where Q is small.
"""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy import linalg, special

from pipeline.models._distributions import (
    Deterministic,
    Discrete,
    GeneralKinds,
    PhaseTypeKinds,
    Uniform,
    phase_form,
)
from pipeline.solvers.matrix_analytic._kinks import Kinks
from pipeline.solvers.matrix_analytic._line import Line
from pipeline.solvers.matrix_analytic._quadrature import (
    Smooth,
    nodes,
    smooth_complement,
    uniform_complement,
)

_TAYLOR_TERMS = 16


class Law(ABC):
    """A service time, measured in multiples of `unit`.

    `zero` is the probability of a zero time. `grain` is the finest period with which a waiting-time
    distribution can ripple, and `longest` how long one service keeps that up.
    """

    zero = 0.0

    def __init__(self, time: PhaseTypeKinds | GeneralKinds, unit: float) -> None:
        self.moments = [time.moment(k) / unit**k for k in range(4)]
        self.mean = self.grain = self.longest = self.moments[1]
        self.kinks = Kinks.at_zero(0)

    @property
    @abstractmethod
    def terms(self) -> int:
        """About how many matrices `integral` holds at once for each argument."""

    @abstractmethod
    def integral(self, Q: np.ndarray, block: int = 0) -> np.ndarray:
        """Φ of each matrix in a stack. A real Q may be block triangular with blocks this large."""

    @abstractmethod
    def complement(self, line: Line) -> np.ndarray:
        """1 - E exp(-s S) along the line."""


class PhaseLaw(Law):
    def __init__(self, time: PhaseTypeKinds, unit: float) -> None:
        super().__init__(time, unit)
        form = phase_form(time)
        self.zero = form.zero
        self.kinks = Kinks.at_zero(form.zero, form.alpha @ form.exit * unit)
        self._start, self._rates, self._end = form.alpha, form.T * unit, np.ones(len(form.T))
        if np.tril(form.T, -1).any():
            self._rates, basis = linalg.schur(self._rates, output="complex")
            self._start, self._end = form.alpha @ basis, basis.conj().T @ self._end
        self._onward = [np.flatnonzero(row) for row in np.triu(self._rates, 1)]

    @property
    def terms(self) -> int:
        return len(self._start) + 3

    def integral(self, Q: np.ndarray, block: int = 0) -> np.ndarray:
        rates, identity = self._rates, np.eye(Q.shape[-1])
        parts = np.empty((len(rates), *Q.shape), dtype=np.result_type(Q, rates))
        for phase in reversed(range(len(rates))):
            if phase == len(rates) - 1 or rates[phase, phase] != rates[phase + 1, phase + 1]:
                staying = -rates[phase, phase] * identity - Q
                inverse = 1 / staying if len(identity) == 1 else np.linalg.inv(staying)
            onward = sum(rates[phase, later] * parts[later] for later in self._onward[phase])
            parts[phase] = inverse @ (self._end[phase] * identity + onward)
        total = (self._start @ parts.reshape(len(rates), -1)).reshape(Q.shape)
        return total if np.iscomplexobj(Q) else total.real

    def complement(self, line: Line) -> np.ndarray:
        pieces = np.array_split(line.points, 1 + line.count * self.terms // 2**22)
        return np.concatenate([s * self.integral(-s[:, None, None])[:, 0, 0] for s in pieces])


class _NodeLaw(Law):
    """A law whose Φ is a weighted sum of ∫₀ˣ exp(Q u) du over rising nodes x."""

    _times: np.ndarray
    _weights: np.ndarray

    @property
    def terms(self) -> int:
        return _TAYLOR_TERMS + 2 * len(self._times)

    def integral(self, Q: np.ndarray, block: int = 0) -> np.ndarray:
        """Each node is a short remainder, by Taylor's series, plus powers of two, by squaring.

        The bits are applied from the lowest, and nodes that agree in the rest are summed.
        """
        size = Q.shape[-1]
        norm = max(np.abs(Q).sum(axis=-1).max(), 1 / self._times[-1])
        step = 2.0 ** math.floor(math.log2(0.5 / norm))
        steps, remainders = np.divmod(self._times, step)
        orders = np.arange(1, _TAYLOR_TERMS + 1)
        series = (
            step * np.append(remainders / step, 1)[:, None] ** orders / special.gamma(orders + 1)
        )
        starts = np.flatnonzero(np.diff(steps, prepend=-1))
        weighted = np.add.reduceat(series[:-1] * self._weights[:, None], starts)
        powers = _powers(Q * step)
        sums, span = np.tensordot(weighted, powers, 1), np.tensordot(series[-1], powers, 1)
        steps, weights = steps[starts], np.add.reduceat(self._weights, starts)
        advance = np.eye(size) + Q @ span
        while steps[-1]:
            steps, bits = np.divmod(steps, 2)
            odd = np.flatnonzero(bits)
            sums[odd] = sums[odd] @ advance + np.multiply.outer(weights[odd], span)
            starts = np.flatnonzero(np.diff(steps, prepend=-1))
            if len(starts) < len(steps):
                sums, weights = np.add.reduceat(sums, starts), np.add.reduceat(weights, starts)
                steps = steps[starts]
            span, advance = span + span @ advance, advance @ advance
            if not np.iscomplexobj(Q):
                _restore_row_sums(advance, block or size)
        return sums[0]


def _powers(Q: np.ndarray) -> np.ndarray:
    powers = np.empty((_TAYLOR_TERMS, *Q.shape), dtype=Q.dtype)
    powers[0] = np.eye(Q.shape[-1])
    for order in range(1, _TAYLOR_TERMS):
        np.matmul(powers[order - 1], Q, out=powers[order])
    return powers


def _restore_row_sums(matrix: np.ndarray, block: int) -> None:
    """Keep stochastic blocks stochastic: each squaring would double their rounding error."""
    for start in range(0, matrix.shape[-1], block):
        diagonal = matrix[..., start : start + block, start : start + block]
        sums = diagonal.sum(axis=-1, keepdims=True)
        diagonal /= np.where(sums > 1 - 1e-13, sums, 1)


class AtomLaw(_NodeLaw):
    def __init__(self, time: Deterministic | Discrete, unit: float) -> None:
        super().__init__(time, unit)
        pairs = [(time.mean, 1.0)]
        if isinstance(time, Discrete):
            pairs = sorted(
                pair for pair in zip(time.values, time.probabilities, strict=True) if pair[1]
            )
        values, self._weights = np.array(pairs).T
        self._times = values / unit
        self.zero = float(self._weights[values == 0].sum())
        self.kinks = Kinks(self._times, self._weights, np.zeros(len(pairs)))
        self.longest = self._times[-1]
        self.grain = max(np.diff(np.union1d(self._times, [0])).min(), self.mean / 256)

    def complement(self, line: Line) -> np.ndarray:
        return line.complements(self._times, self._weights)


class _ContinuousLaw(_NodeLaw):
    def __init__(self, time: Smooth | Uniform, unit: float, refinement: int) -> None:
        super().__init__(time, unit)
        multiples, self._weights = nodes(time, refinement)
        self._times = self.mean * multiples


class SmoothLaw(_ContinuousLaw):
    def __init__(self, time: Smooth, unit: float, refinement: int) -> None:
        super().__init__(time, unit, refinement)
        self._time = time

    def complement(self, line: Line) -> np.ndarray:
        return smooth_complement(self._time, self.mean, line)


class UniformLaw(_ContinuousLaw):
    def __init__(self, time: Uniform, unit: float, refinement: int) -> None:
        super().__init__(time, unit, refinement)
        self._low, self._high = time.low / unit, time.high / unit
        # The corners of a very narrow law all but cancel, and subtracting them would cost digits.
        if time.high - time.low > 1e-3 * time.high:
            slopes = np.array([1, -1]) / (self._high - self._low)
            self.kinks = Kinks(np.array([self._low, self._high]), np.zeros(2), slopes)

    def complement(self, line: Line) -> np.ndarray:
        return uniform_complement(self._low, self._high, line.points)


def law(time: PhaseTypeKinds | GeneralKinds, unit: float, refinement: int = 0) -> Law:
    if isinstance(time, Uniform):
        if time.low < time.high:
            return UniformLaw(time, unit, refinement)
        time = Deterministic(value=time.high)
    if isinstance(time, Deterministic | Discrete):
        return AtomLaw(time, unit)
    if isinstance(time, Smooth):
        return SmoothLaw(time, unit, refinement)
    return PhaseLaw(time, unit)
