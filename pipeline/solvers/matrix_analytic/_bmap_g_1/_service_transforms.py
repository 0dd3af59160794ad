"""What the solver needs to know about a service time S.

That is its transforms at matrices, E exp(Q S) and Φ(Q) = ∫ exp(Q x) P(S > x) dx, and at numbers.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import linalg

from pipeline.models._components._distributions import (
    Deterministic,
    Discrete,
    GeneralKinds,
    PhaseTypeKinds,
    Uniform,
    phase_form,
)
from pipeline.solvers.matrix_analytic._bmap_g_1._exponential_sums import TAYLOR_TERMS, node_sum
from pipeline.solvers.matrix_analytic._bmap_g_1._quadrature import (
    Smooth,
    nodes,
    smooth_complement,
    uniform_complement,
)
from pipeline.solvers.matrix_analytic._laplace._bromwich import BromwichContour
from pipeline.solvers.matrix_analytic._laplace._discontinuities import Discontinuities
from pipeline.solvers.matrix_analytic._laplace._inversion import SMOOTH_PHASES
from pipeline.solvers.matrix_analytic._matrix_polynomials import resolvent


class ServiceTransform(ABC):
    """A service time, measured in multiples of `unit`.

    `zero` is the probability of a zero time. A waiting-time distribution can oscillate with periods
    down to `shortest_period`, and `longest` says how long one service keeps that up, if at all.
    """

    zero = 0.0

    def __init__(self, time: PhaseTypeKinds | GeneralKinds, unit: float) -> None:
        self.moments = [time.moment(k) / unit**k for k in range(4)]
        self.mean = self.shortest_period = self.longest = self.moments[1]
        self.discontinuities = Discontinuities.at_zero(0)

    @property
    @abstractmethod
    def terms(self) -> int:
        """About how many matrices `integral` holds at once for each argument."""

    @abstractmethod
    def exponential(self, Q: np.ndarray, block: int = 0) -> np.ndarray:
        """E exp(Q S) for a stack of Q. A real one may be block triangular in blocks this large."""

    @abstractmethod
    def integral(self, Q: np.ndarray, block: int = 0) -> np.ndarray:
        """Φ(Q), in the same way."""

    @abstractmethod
    def complement(self, contour: BromwichContour) -> np.ndarray:
        """1 - E exp(-s S) along the contour."""


class PhaseTransform(ServiceTransform):
    def __init__(self, time: PhaseTypeKinds, unit: float) -> None:
        super().__init__(time, unit)
        form = phase_form(time)
        self.zero = form.zero
        self.longest *= len(form.T) > SMOOTH_PHASES
        self.discontinuities = Discontinuities.at_zero(form.zero, form.alpha @ form.exit * unit)
        self._start, self._rates = form.alpha, form.T * unit
        self._exit, self._ones = form.exit * unit, np.ones(len(form.T))
        if np.tril(form.T, -1).any():
            self._rates, basis = linalg.schur(self._rates, output="complex")
            self._start = form.alpha @ basis
            self._exit, self._ones = self._exit @ basis.conj(), self._ones @ basis.conj()
        self._onward = [np.flatnonzero(row) for row in np.triu(self._rates, 1)]

    @property
    def terms(self) -> int:
        return len(self._start) + 3

    def exponential(self, Q: np.ndarray, block: int = 0) -> np.ndarray:
        return self._resolved(Q, self._exit, block) + self.zero * np.eye(Q.shape[-1])

    def integral(self, Q: np.ndarray, block: int = 0) -> np.ndarray:
        return self._resolved(Q, self._ones, block)

    def _resolved(self, Q: np.ndarray, end: np.ndarray, block: int) -> np.ndarray:
        """(α ⊗ I) (-T ⊕ Q)⁻¹ (end ⊗ I), by back substitution in the triangular T."""
        rates, identity = self._rates, np.eye(Q.shape[-1])
        parts = np.empty((len(rates), *Q.shape), dtype=np.result_type(Q, rates))
        for phase in reversed(range(len(rates))):
            if phase == len(rates) - 1 or rates[phase, phase] != rates[phase + 1, phase + 1]:
                inverse = resolvent(-rates[phase, phase], Q, block)
            onward = sum(rates[phase, later] * parts[later] for later in self._onward[phase])
            parts[phase] = inverse @ (end[phase] * identity + onward)
        total = (self._start @ parts.reshape(len(rates), -1)).reshape(Q.shape)
        return total if np.iscomplexobj(Q) else total.real

    def complement(self, contour: BromwichContour) -> np.ndarray:
        pieces = np.array_split(contour.points, 1 + contour.size * self.terms // 2**22)
        return np.concatenate([s * self.integral(-s[:, None, None])[:, 0, 0] for s in pieces])


class _NodeTransform(ServiceTransform):
    """A time that is, or is replaced by, weighted times. What the weights lack lies at 0."""

    _times: np.ndarray
    _weights: np.ndarray

    @property
    def terms(self) -> int:
        return 2 * TAYLOR_TERMS + 2 * len(self._times)

    def exponential(self, Q: np.ndarray, block: int = 0) -> np.ndarray:
        missing = 1 - self._weights.sum()
        return node_sum(self._times, self._weights, Q, block) + missing * np.eye(Q.shape[-1])

    def integral(self, Q: np.ndarray, block: int = 0) -> np.ndarray:
        return node_sum(self._times, self._weights, Q, block, integrated=True)


class AtomTransform(_NodeTransform):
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
        self.discontinuities = Discontinuities(self._times, self._weights, np.zeros(len(pairs)))
        self.longest = self._times[-1]
        self.shortest_period = max(np.diff(np.union1d(self._times, [0])).min(), self.mean / 256)

    def complement(self, contour: BromwichContour) -> np.ndarray:
        return contour.complements(self._times, self._weights)


class _ContinuousTransform(_NodeTransform):
    def __init__(self, time: Smooth | Uniform, unit: float, refinement: int) -> None:
        super().__init__(time, unit)
        multiples, self._weights = nodes(time, refinement)
        self._times = self.mean * multiples


class SmoothTransform(_ContinuousTransform):
    def __init__(self, time: Smooth, unit: float, refinement: int) -> None:
        super().__init__(time, unit, refinement)
        self._time = time
        self.longest *= time.scv < 1 / SMOOTH_PHASES

    def complement(self, contour: BromwichContour) -> np.ndarray:
        return smooth_complement(self._time, self.mean, contour)


class UniformTransform(_ContinuousTransform):
    def __init__(self, time: Uniform, unit: float, refinement: int) -> None:
        super().__init__(time, unit, refinement)
        self._low, self._high = time.low / unit, time.high / unit
        # The corners of a very narrow range all but cancel, and subtracting them would cost digits.
        if time.high - time.low > 1e-3 * time.high:
            slopes = np.array([1, -1]) / (self._high - self._low)
            self.discontinuities = Discontinuities(
                np.array([self._low, self._high]), np.zeros(2), slopes
            )

    def complement(self, contour: BromwichContour) -> np.ndarray:
        return uniform_complement(self._low, self._high, contour.points)


def service_transform(
    time: PhaseTypeKinds | GeneralKinds, unit: float, refinement: int = 0
) -> ServiceTransform:
    if isinstance(time, Uniform):
        if time.low < time.high:
            return UniformTransform(time, unit, refinement)
        time = Deterministic(value=time.high)
    if isinstance(time, Deterministic | Discrete):
        return AtomTransform(time, unit)
    if isinstance(time, Smooth):
        return SmoothTransform(time, unit, refinement)
    return PhaseTransform(time, unit)
