"""Waiting-time distributions, above all at their kinks and in heavy tails."""

import math
from decimal import Decimal, localcontext

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from tests.matrix_analytic.helpers import BURSTY, POISSON, assert_accurate, assert_covers, solve

UNIT = {"kind": "deterministic", "value": 1}


def poisson_work_cdf(rate, atoms, x):
    """P(work ≤ x) for Poisson arrivals of work with these atoms, by Erlang's alternating sum."""
    with localcontext(prec=120):
        rate, x = Decimal(str(rate)), Decimal(str(x))
        atoms = {Decimal(str(size)): Decimal(str(p)) for size, p in atoms.items()}
        sums, total, k = {Decimal(0): Decimal(1)}, Decimal(0), 0
        while sums:
            longer = {}
            for work, p in sums.items():
                power = (rate * (work - x)) ** k if k else 1
                total += p * power / math.factorial(k) * (rate * (x - work)).exp()
                for size, q in atoms.items():
                    if work + size <= x:
                        longer[work + size] = longer.get(work + size, 0) + p * q
            sums, k = longer, k + 1
        return float((1 - rate * sum(size * p for size, p in atoms.items())) * total)


@pytest.mark.parametrize(
    ("load", "tolerance"), [(0.05, 1e-6), (0.7, 1e-4), (0.7, 1e-6), (0.7, 1e-8), (0.9999, 1e-6)]
)
def test_deterministic_service_at_and_beside_its_kinks(load, tolerance):
    x = [1e-9, 0.3, 0.999, 1, 1.000001, 1.01, 1.99, 2, 2.003, 3, 4, 6.5, 9, 17, 40]
    found = solve(
        {"arrivals": POISSON, "service": UNIT, "load": load}, ["wait_cdf"], tolerance, x=x
    )
    truth = [poisson_work_cdf(load, {1: 1}, point) for point in x]
    assert_covers(found, "wait_cdf", truth, tolerance=tolerance)


def test_discrete_service_with_a_zero_time():
    service = {"kind": "discrete", "values": [0, 0.3, 1.7], "probabilities": [0.2, 0.4, 0.4]}
    x = [0, 0.1, 0.3, 0.6, 1.7, 1.71, 2, 3.4, 8]
    found = solve({"arrivals": POISSON, "service": service}, ["wait_cdf"], x=x)
    truth = [poisson_work_cdf(0.8, {0.3: 0.5, 1.7: 0.5}, point) for point in x]
    assert_covers(found, "wait_cdf", truth)


def test_batches_make_jumps_that_count_at_their_own_time():
    arrivals = {"kind": "poisson", "rate": 2, "batch": [0, 0, 0, 1]}
    model = {"arrivals": arrivals, "service": {"kind": "deterministic", "value": 0.1}}
    x = [0.0999, 0.1, 0.2999999, 0.3, 0.4, 0.5, 0.7, 1.1]
    found = solve(model, ["wait_cdf", "virtual_wait_cdf", "wait_quantile"], x=x, q=[0.01, 0.08])

    def work(point):
        return poisson_work_cdf(2, {0.4: 1}, point) if point >= 0 else 0

    assert_covers(found, "virtual_wait_cdf", [work(point) for point in x])
    truth = [np.mean([work(round(point - ahead / 10, 9)) for ahead in range(4)]) for point in x]
    assert_covers(found, "wait_cdf", truth)
    assert truth[0] < 0.08 < truth[1]
    assert_covers(found, "wait_quantile", [0, 0.1])


def test_bursty_deterministic_queue_against_its_queue_lengths():
    # The work is at most k services exactly when at most k customers are present.
    model = {"arrivals": BURSTY | {"batch": [0.5, 0.5]}, "service": UNIT, "load": 0.8}
    points = [1, 2, 3, 10, 60]
    found = solve(model, ["virtual_wait_cdf", "total_tail"], x=points, n=points)
    below = 1 - found.values["total_tail"]
    assert_covers(found, "virtual_wait_cdf", below, found.errors["total_tail"])


def test_quantiles_invert_the_distribution():
    q = np.array([0.1, 0.3 * math.exp(0.7), 0.9, 0.999])
    found = solve({"arrivals": POISSON, "service": UNIT, "load": 0.7}, ["wait_quantile"], q=q)
    x, errors = found.values["wait_quantile"], found.errors["wait_quantile"]
    assert_accurate(found, "wait_quantile")
    assert x[0] == 0
    assert abs(x[1] - 1) <= errors[1]
    for level, value, error in zip(q[1:], x[1:], errors[1:], strict=True):
        below, above = (poisson_work_cdf(0.7, {1: 1}, value + e) for e in (-error, error))
        assert below < level < above


def volterra_cdf(load, integrated_survival, end, steps):
    """The M/G/1 wait from W = 1 - ρ + ρ · (residual service * W), with W linear on each step."""
    weights = load * np.diff(integrated_survival(np.linspace(0, end, steps + 1)))
    cdf = np.full(steps + 1, 1 - load)
    for n in range(1, steps + 1):
        known = weights[:n] @ cdf[n - 1 :: -1] + weights[1:n] @ cdf[n - 1 : 0 : -1]
        cdf[n] = (1 - load + known / 2) / (1 - weights[0] / 2)
    return cdf[-1]


@pytest.mark.parametrize(
    ("service", "law"),
    [
        (
            {"kind": "lognormal", "mean": 1, "scv": 20},
            stats.lognorm(math.log(21) ** 0.5, 0, 21**-0.5),
        ),
        ({"kind": "weibull", "mean": 1, "scv": 5}, stats.weibull_min(0.5, 0, 0.5)),
        ({"kind": "gamma", "mean": 1, "scv": 1e-3}, stats.gamma(1000, 0, 1e-3)),
        ({"kind": "uniform", "low": 0.5, "high": 1.5}, stats.uniform(0.5, 1)),
    ],
)
def test_continuous_service_against_the_integral_equation(service, law):
    def integrated_survival(grid):
        pieces, _ = integrate.fixed_quad(
            lambda u: 2 * u * law.sf(grid[:-1, None] + u**2 * grid[1]), 0, 1, n=20
        )
        return np.append(0, np.cumsum(pieces) * grid[1])

    x = [0.5, 1.5, 3]
    found = solve({"arrivals": POISSON, "service": service, "load": 0.6}, ["wait_cdf"], x=x)
    coarse, fine = (
        np.array([volterra_cdf(0.6, integrated_survival, end, steps) for end in x])
        for steps in (1500, 3000)
    )
    assert np.abs(fine - coarse).max() < 1e-7
    assert_covers(found, "wait_cdf", fine, np.abs(fine - coarse))


@pytest.mark.parametrize(("servers", "load"), [(1, 0.5), (1, 0.9999), (3, 0.8), (200, 0.9999)])
def test_exponential_servers_against_erlangs_formula(servers, load):
    blocked = 1.0
    for busy in range(1, servers + 1):
        blocked = load * servers * blocked / (busy + load * servers * blocked)
    delayed, rate = blocked / (1 - load * (1 - blocked)), servers * (1 - load) / 2
    x, q = np.array([0, 0.01, 1, 7]) / rate, np.array([0.6, 0.99])
    model = {"arrivals": POISSON, "service": {"kind": "exponential", "mean": 2}, "load": load}
    found = solve(model | {"servers": servers}, x=x, q=q)
    assert_covers(found, "wait_cdf", 1 - delayed * np.exp(-rate * x))
    assert_covers(found, "virtual_wait_cdf", 1 - delayed * np.exp(-rate * x))
    assert_covers(found, "wait_quantile", np.maximum(np.log(delayed / (1 - q)), 0) / rate)
    assert_covers(found, "wait_mean", delayed / rate)
    assert_covers(found, "wait_second_moment", 2 * delayed / rate**2)
    assert_covers(found, "p_no_delay", 1 - delayed)
    assert_covers(found, "utilization", load)


def test_short_waits_behind_very_regular_arrivals():
    arrivals = {"kind": "renewal", "interarrival": {"kind": "erlang", "stages": 30, "mean": 1}}
    model = {"arrivals": arrivals, "service": {"kind": "exponential", "mean": 0.9}}
    root = optimize.brentq(lambda z: (1 + (1 - z) / 27) ** -30 - z, 0, 0.99, xtol=1e-16)
    x = np.geomspace(0.01, 30, 12)
    truth = 1 - root * np.exp(-(1 - root) * x / 0.9)
    assert_covers(solve(model, ["wait_cdf"], x=x), "wait_cdf", truth)


def test_a_quantile_on_the_edge_of_not_waiting():
    model = {"arrivals": POISSON, "service": {"kind": "exponential", "mean": 1}, "load": 0.3}
    assert_covers(solve(model, ["wait_quantile"], q=[0.7]), "wait_quantile", 0)
