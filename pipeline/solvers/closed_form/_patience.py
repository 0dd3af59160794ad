"""What the queue with impatient customers needs of the distribution of their patience."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from pipeline.models._components import _distributions as times
from pipeline.models._components._station import Time
from pipeline.solvers._exponentials import exponentials


class Survival(NamedTuple):
    """At some x: P(X ≤ x), P(X > x) and E min(X, x)."""

    ended: np.ndarray
    lasting: np.ndarray
    limited_mean: np.ndarray


def survival(time: Time | None, x: np.ndarray) -> Survival:
    """None lasts for ever."""
    if time is None:
        return Survival(0 * x, 1 + 0 * x, x)
    mean, scv = time.moment(1), time.scv or 0.0
    match time:
        case times.Deterministic():
            return Survival(1.0 * (x >= mean), 1.0 * (x < mean), np.minimum(x, mean))
        case times.Discrete():
            return _discrete(time, x)
        case times.Uniform():
            inside = np.clip(x, time.low, time.high) - time.low
            ended = inside / (time.high - time.low) if time.high > time.low else 1.0 * (x >= mean)
            return Survival(ended, 1 - ended, np.minimum(x, time.low) + inside * (1 - ended / 2))
        case times.Gamma() | times.Erlang():
            y = x / (mean * scv)
            lasting, part = special.gammaincc(1 / scv, y), special.gammainc(1 / scv + 1, y)
            return Survival(special.gammainc(1 / scv, y), lasting, mean * part + x * lasting)
        case times.Lognormal():
            sigma = math.sqrt(math.log1p(scv))
            z = np.log(x / mean) / sigma + sigma / 2
            lasting = special.ndtr(-z)
            return Survival(special.ndtr(z), lasting, mean * special.ndtr(z - sigma) + x * lasting)
        case times.Weibull():
            shape = times.weibull_shape(scv)
            y = (x * math.gamma(1 + 1 / shape) / mean) ** shape
            part = mean * special.gammainc(1 + 1 / shape, y)
            return Survival(-np.expm1(-y), np.exp(-y), part + x * np.exp(-y))
    return _phase_type(time, x)


def _discrete(time: times.Discrete, x: np.ndarray) -> Survival:
    order = np.argsort(time.values)
    values, chances = np.array(time.values)[order], np.array(time.probabilities)[order]
    count, chances = np.searchsorted(values, x, "right"), chances / chances.sum()
    ended, part = (np.append(0, np.cumsum(terms))[count] for terms in (chances, chances * values))
    lasting = np.append(np.cumsum(chances[::-1])[::-1], 0)[count]
    return Survival(ended, lasting, part + x * lasting)


def _phase_type(time: Time, x: np.ndarray) -> Survival:
    form = times.phase_form(time)
    size, rates = len(form.T), -form.T.diagonal()
    if np.count_nonzero(form.T) == size:
        exponents = -x[..., None] * rates
        ended = -np.expm1(exponents)
        lasting = np.exp(exponents) @ form.alpha
        return Survival(form.zero + ended @ form.alpha, lasting, ended @ (form.alpha / rates))
    # Two more columns gather the exits and the time spent.
    blocks, slowest = np.zeros((size + 2, size + 2)), np.linalg.solve(-form.T, np.ones(size)).max()
    blocks[:size] = np.column_stack([form.T, form.exit, np.full(size, 1 / slowest)])
    found = form.alpha @ exponentials(blocks, np.minimum(x, 1e3 * slowest))[..., :size, :]
    return Survival(
        form.zero + found[..., -2], found[..., :size].sum(axis=-1), slowest * found[..., -1]
    )


def stiffness(time: Time | None) -> float:
    """By how much `survival` magnifies rounding errors."""
    if time is None or not times.is_phase_type(time) or time.kind == "erlang":
        return 1.0
    T = times.phase_form(time).T
    return 1.0 if np.count_nonzero(T) == len(T) else 1 - T.min() * time.moment(1)


def landmarks(time: Time | None) -> np.ndarray:
    """Where the distribution function has a jump or a corner, or may be steep."""
    match time:
        case None:
            return np.empty(0)
        case times.Discrete():
            return np.array(time.values)
        case times.Uniform():
            return np.array([time.low, time.high])
    mean, deviation = time.moment(1), math.sqrt(time.variance)
    around = mean + deviation * np.array([-8, -4, -2, -1, 0, 1, 2, 4, 8])
    return np.append(around[around > 0], mean * 4.0 ** np.arange(-8, 4))
