"""Mixtures of Erlang distributions of greatest likelihood, with given moments.

The density is Σ πᵢ fᵢ(x), where branch i has rᵢ stages of rate λᵢ. For given stages, the EM step of
Thümmler, Buchholz and Telek, "A Novel Approach for Phase-Type Fitting with the EM Algorithm"
(2006), on points xₖ of weights wₖ is

    qᵢₖ ∝ πᵢ fᵢ(xₖ),    πᵢ = Σ wₖ qᵢₖ,    λᵢ = rᵢ πᵢ / Σ wₖ qᵢₖ xₖ.

The stages are searched for by growing the best mixtures of one order by a phase. EM keeps only the
mean, and a queue feels the higher moments, so a last, constrained step restores them.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import gammaln, poch, softmax

from pipeline._jit import kernel
from pipeline.fitting._three_moments import has_moments
from pipeline.models._components._distributions import Coxian

_MAX_BRANCHES = 6
_KEPT = 3
_STEPS = 300


class Mixture(NamedTuple):
    likelihood: float
    stages: np.ndarray
    shares: np.ndarray
    rates: np.ndarray


@kernel
def _expect_and_maximize(
    points: np.ndarray,
    weights: np.ndarray,
    stages: np.ndarray,
    shares: np.ndarray,
    rates: np.ndarray,
) -> float:
    """Improves `shares` and `rates` in place, and gives the mean log-likelihood."""
    count = len(stages)
    logs = np.log(points)
    factor, term, mass, work = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    likelihood = -np.inf
    for _ in range(_STEPS):
        for i in range(count):
            factor[i] = math.log(shares[i]) + stages[i] * math.log(rates[i])
            factor[i] -= math.lgamma(stages[i])
            mass[i] = work[i] = 1e-200
        previous, likelihood = likelihood, 0.0
        for k in range(len(points)):
            largest, total = -np.inf, 0.0
            for i in range(count):
                term[i] = factor[i] + (stages[i] - 1) * logs[k] - rates[i] * points[k]
                largest = max(largest, term[i])
            for i in range(count):
                term[i] = math.exp(term[i] - largest)
                total += term[i]
            likelihood += weights[k] * (largest + math.log(total))
            for i in range(count):
                mass[i] += weights[k] * term[i] / total
                work[i] += weights[k] * term[i] / total * points[k]
        for i in range(count):
            shares[i], rates[i] = mass[i], stages[i] * mass[i] / work[i]
        if likelihood - previous < 1e-7:
            break
    return likelihood


def growing_mixtures(points: np.ndarray, weights: np.ndarray) -> Iterator[list[Mixture]]:
    """The likeliest few mixtures of 2, 3, ... phases. The weights sum to 1, and the mean is 1."""
    best = [Mixture(-1.0, np.ones(1), np.ones(1), np.ones(1))]
    while True:
        found: dict[tuple[float, ...], Mixture] = {}
        for stages, shares, rates in (start for old in best for start in _grown(old, points)):
            likelihood = _expect_and_maximize(points, weights, stages, shares, rates)
            key = tuple(sorted(stages))
            if key not in found or likelihood > found[key].likelihood:
                found[key] = Mixture(likelihood, stages, shares, rates)
        best = sorted(found.values(), key=lambda mixture: -mixture.likelihood)[:_KEPT]
        yield best


def _grown(old: Mixture, points: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Starts with one more phase: a longer branch, a branch cut in two, or a new one."""
    count, means = len(old.stages), old.stages / old.rates
    for branch in range(count):
        stages = old.stages + (np.arange(count) == branch)
        yield stages, old.shares.copy(), stages / means
    if count == _MAX_BRANCHES:
        return
    for mean in (math.sqrt(points[0] * means.min()), math.sqrt(points[-1] * means.max())):
        stages = np.append(old.stages, 1)
        yield stages, np.append(0.95 * old.shares, 0.05), np.append(old.rates, 1 / mean)
    branch = int(old.stages.argmax())
    if old.stages[branch] > 2:
        total = old.stages[branch] + 1
        stages = np.append(old.stages, total // 2)
        stages[branch] = total - total // 2
        shares, means = np.append(old.shares, 0), np.append(means, 1.5 * means[branch])
        shares[[branch, -1]] = shares[branch] / 2
        means[branch] /= 1.5
        yield stages, shares, stages / means


def with_moments(
    mixture: Mixture, points: np.ndarray, weights: np.ndarray, moments: Sequence[float]
) -> Coxian | None:
    """The likeliest mixture nearby that has these moments, if one is found."""
    stages, count = mixture.stages, len(mixture.stages)
    if count == 1:
        return None
    powers = np.arange(1, len(moments) + 1)[:, None]
    fixed = np.outer(np.log(points), stages - 1) - gammaln(stages)

    def loss(logs: np.ndarray) -> tuple[float, np.ndarray]:
        shares, scaled = softmax(logs[:count]), np.outer(points, np.exp(logs[count:]))
        terms = fixed + np.log(shares) + stages * logs[count:] - scaled
        density = np.logaddexp.reduce(terms, axis=1)
        mass = weights[:, None] * np.exp(terms - density[:, None])
        slopes = mass.sum(axis=0) - shares, (mass * (stages - scaled)).sum(axis=0)
        return -weights @ density, -np.concatenate(slopes)

    def parts(logs: np.ndarray) -> np.ndarray:
        return softmax(logs[:count]) * poch(stages, powers) * np.exp(-powers * logs[count:])

    def excess(logs: np.ndarray) -> np.ndarray:
        return np.log(parts(logs).sum(axis=1) / moments)

    def excess_slopes(logs: np.ndarray) -> np.ndarray:
        share = parts(logs) / parts(logs).sum(axis=1, keepdims=True)
        return np.hstack([share - softmax(logs[:count]), -powers * share])

    logs = minimize(
        loss,
        np.log(np.concatenate([mixture.shares, mixture.rates])).clip(-30, 30),
        jac=True,
        method="SLSQP",
        bounds=[(-30, 30)] * (2 * count),
        constraints={"type": "eq", "fun": excess, "jac": excess_slopes},
        options={"maxiter": 80, "ftol": 1e-10},
    ).x
    if not np.abs(excess(logs)).max() < 1e-7:
        return None
    time = as_coxian(stages.astype(int), softmax(logs[:count]), np.exp(logs[count:]))
    return time if has_moments(time, moments) else None


def as_coxian(stages: np.ndarray, shares: np.ndarray, rates: np.ndarray) -> Coxian:
    """The same distribution, by Cumani's canonical form (1982), which is shorter to write.

    A stage of rate λ is one of rate μ ≥ λ that must be repeated with probability 1 − λ/μ. So all
    branches can take the fastest stage that is left together.
    """
    own, ends = np.repeat(rates, stages), np.cumsum(stages)
    present = np.zeros(len(own))
    present[ends - stages] = shares
    in_order = np.sort(own)[::-1]
    proceed = []
    for rate in in_order[:-1]:
        moving = present * np.minimum(own / rate, 1)
        present = present - moving
        moving[ends - 1] = 0
        present[1:] += moving[:-1]
        proceed.append(min(float(present.sum()), 1.0))
        present /= present.sum() or 1
    return Coxian(rates=tuple(in_order.tolist()), proceed=tuple(proceed))
