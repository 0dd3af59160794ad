"""Continuous service times as weighted nodes.

Every rule is the trapezoidal rule after a change of variable. Its error falls exponentially with
the number of nodes, however heavy the tail and however singular the density is at 0. See
Trefethen and Weideman, "The Exponentially Convergent Trapezoidal Rule", 2014.
"""

import math

import numpy as np
from scipy import special

from pipeline.models._components._distributions import (
    Gamma,
    Lognormal,
    Uniform,
    Weibull,
    weibull_shape,
)
from pipeline.solvers.matrix_analytic._laplace._bromwich import BromwichContour

Smooth = Gamma | Lognormal | Weibull
_NEGLIGIBLE = 42  # in natural logarithms


def _log_density(time: Smooth, t: np.ndarray) -> np.ndarray:
    """The logarithm of the density of t = log(time / mean), up to a constant."""
    if isinstance(time, Gamma):
        return (t - np.expm1(t)) / time.scv
    if isinstance(time, Lognormal):
        variance = math.log1p(time.scv)
        return -((t + variance / 2) ** 2) / (2 * variance)
    shape = weibull_shape(time.scv)
    y = shape * (t + math.lgamma(1 + 1 / shape))
    return y - np.exp(np.minimum(y, 700))


def _survival(time: Smooth, x: np.ndarray) -> np.ndarray:
    """P(time / mean > x)."""
    if isinstance(time, Gamma):
        return special.gammaincc(1 / time.scv, x / time.scv)
    if isinstance(time, Lognormal):
        variance = math.log1p(time.scv)
        return special.ndtr(-(np.log(x) + variance / 2) / math.sqrt(variance))
    shape = weibull_shape(time.scv)
    return np.exp(-np.exp(np.minimum(shape * (np.log(x) + math.lgamma(1 + 1 / shape)), 700)))


def _width(time: Smooth) -> float:
    return min(1.0, math.sqrt(time.scv))


def _range(time: Smooth, power: int) -> tuple[float, float]:
    """The values of log(time / mean) that matter to the moments from the first to `power`."""
    t = _width(time) * np.linspace(-100, 100, 801)
    lowest, highest = (_log_density(time, t) + k * t for k in (1, power))
    matter = t[(lowest > lowest.max() - _NEGLIGIBLE) | (highest > highest.max() - _NEGLIGIBLE)]
    return matter[0] - _width(time) / 4, matter[-1] + _width(time) / 4


def nodes(time: Smooth | Uniform, refinement: int) -> tuple[np.ndarray, np.ndarray]:
    """Rising multiples of the mean, with weights, for integrands that vanish at 0."""
    if isinstance(time, Uniform):
        t = np.arange(-40, 40, 0.4 / 2**refinement)
        x = (time.low + (time.high - time.low) * special.expit(t)) / time.moment(1)
        weights = special.expit(t) * special.expit(-t)
    else:
        t = np.arange(*_range(time, 3), 0.2 * _width(time) / 2**refinement)
        x, logarithms = np.exp(t), _log_density(time, t)
        weights = np.exp(logarithms - logarithms.max())
    return x, weights / (weights @ x)


def smooth_complement(time: Smooth, mean: float, contour: BromwichContour) -> np.ndarray:
    """1 - E exp(-s · time), as s times the transform of the survival function.

    The nodes are spaced geometrically near 0, and evenly where the highest frequency needs it.
    """
    step = 0.15
    spacing = math.pi / (contour.step * contour.size * mean)
    if time.scv < 1:
        spacing = min(spacing, step * _width(time))
    knee = spacing / step
    end = min(math.exp(_range(time, 1)[1]), _NEGLIGIBLE / (contour.damping * mean)) / knee
    first, last = min(0, math.log(min(end, 1 / knee))) - _NEGLIGIBLE, min(end, math.log(end) + end)
    t = step * np.arange(math.floor(first / step), math.ceil(last / step) + 2)
    x = knee * np.logaddexp(0, t)
    weights = spacing * special.expit(t) * _survival(time, x)
    return contour.points * mean * contour.sums(mean * x, weights)


def uniform_complement(low: float, high: float, s: np.ndarray) -> np.ndarray:
    """1 - E exp(-s · time) for a uniform time."""
    z = s * (high - low)
    small = np.abs(z) < 1
    series = np.polynomial.polynomial.polyval(
        -z * small, [0, *(-1 / math.factorial(k + 1) for k in range(1, 20))]
    )
    spread = np.where(small, series, 1 + np.expm1(-z) / np.where(small, 1, z))
    return np.exp(-s * low) * spread - np.expm1(-s * low)
