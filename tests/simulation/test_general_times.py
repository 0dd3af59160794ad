"""Models that no chain describes, against closed forms."""

import math

import numpy as np
import pytest
from scipy import optimize

import pipeline
from tests.simulation.helpers import assert_covers, simulate
from tests.solvers.helpers import OK, UNSTABLE, assert_exact, fit, line, poisson, station


def constant(value):
    return {"kind": "deterministic", "value": value}


def regular(gap, **fields):
    return {"kind": "renewal", "interarrival": constant(gap), **fields}


def test_constant_times_between_arrivals():
    root = optimize.brentq(lambda z: z - math.exp((z - 1) / 0.7), 0, 0.99)
    model = {"kind": "queue", "arrivals": regular(5), "service": fit(), "load": 0.7}
    result = pipeline.solve(model, ["wait_mean", "p_no_delay"], tolerance=0.02)
    assert result.status == OK
    assert_covers(result, wait_mean=root / (1 - root), p_no_delay=1 - root)


def test_five_servers_with_constant_service():
    """By Crommelin's argument, the number present after one service time is a Markov chain."""
    n = np.arange(120)
    arrivals = np.exp(-4 + n * math.log(4) - np.cumsum(np.log(np.maximum(n, 1))))
    steps = np.array([np.roll(arrivals, max(k - 5, 0)) * (n >= k - 5) for k in n])
    mean = np.linalg.matrix_power(steps, 2000)[0] @ n
    model = {"kind": "queue", "arrivals": poisson(4), "service": constant(1), "servers": 5}
    assert_covers(simulate(model, "total_mean"), total_mean=mean)


def test_a_loss_system_is_insensitive():
    service = {"kind": "lognormal", "mean": 2, "scv": 2}
    model = line({"service": service, "servers": 3, "capacity": 3})
    weights = np.array([1, 2, 2, 4 / 3])
    assert_covers(simulate(model, "total_pmf", {"n": range(4)}), total_pmf=weights / weights.sum())


def test_lognormal_service_behind_an_exponential_queue():
    model = line(station(0.5), {"service": {"kind": "lognormal", "mean": 0.7, "scv": 1.5}})
    assert_covers(simulate(model, "queue_mean"), queue_mean=[1, 0.7 + 0.49 * 2.5 / 0.6])


def test_polling_with_constant_switchovers():
    queue = {"service": constant(1), "switchover": constant(0.5)}
    arrivals = poisson(0.6, to={"split": {"a": 0.5, "b": 0.5}})
    model = {"kind": "polling", "arrivals": arrivals, "queues": {"a": queue, "b": queue}}
    wait = (0.6 + 1 - 0.3) / (2 * 0.4)
    assert_covers(simulate(model, "queue_wait_mean"), queue_wait_mean=[wait, wait])


def test_constant_times_bear_a_load_of_exactly_1():
    model = {"kind": "queue", "arrivals": regular(1), "service": constant(1), "capacity": None}
    assert_covers(simulate(model, ["total_mean", "wait_mean"]), total_mean=1, wait_mean=0)
    assert pipeline.solve(model | {"load": 1.01}, "total_mean").status == UNSTABLE


def test_copies_of_a_regular_stream_start_together():
    model = {"kind": "queue", "arrivals": regular(4, copies=3), "service": constant(1)}
    assert_covers(simulate(model, "wait_mean"), wait_mean=1)


def test_more_joint_phases_than_a_chain_can_have():
    model = {"kind": "queue", "arrivals": poisson(150), "service": fit(1, 0.1), "servers": 400}
    assert_covers(simulate(model, "total_mean"), total_mean=150)
    with pytest.raises(pipeline.StudyError, match="so many joint phases"):
        pipeline.solve(model, "total_mean", method="direct")


def test_the_sojourn_in_a_line_is_simulated_and_the_rest_is_not():
    x, model = np.array([1, 4, 15]), line(station(1), station(0.5), arrivals=poisson(0.5))
    # A capacity that is never reached takes the formula away.
    model["queues"]["b"]["capacity"] = 40
    at = {"x": x, "q": [0.5, 0.99]}
    result = pipeline.solve(
        model, ["total_mean", "sojourn_cdf", "sojourn_quantile"], at, simulation_events=10**6
    )

    def cdf(x):
        return 1 - 1.5 * np.exp(-0.5 * x) + 0.5 * np.exp(-1.5 * x)

    quantiles = [optimize.brentq(lambda x, q=q: cdf(x) - q, 0, 50) for q in at["q"]]
    assert_covers(result, sojourn_cdf=cdf(x), sojourn_quantile=quantiles)
    assert result.total_mean_error < 1e-6


def test_a_job_leaves_with_its_last_task():
    queues = dict.fromkeys("ab", station(servers=60))
    model = {"kind": "fork_join", "arrivals": poisson(), "queues": queues}
    result = simulate(model, ["sojourn_mean", "sojourn_cdf"], {"x": [1]})
    assert_covers(result, sojourn_mean=1.5, sojourn_cdf=(1 - math.exp(-1)) ** 2)


def test_the_exact_sojourn_of_one_exponential_server():
    x, q = np.array([0, 0.1, 30]), np.array([0.01, 0.999])
    model = {"kind": "queue", "arrivals": poisson(0.8), "service": fit()}
    result = pipeline.solve(model, ["sojourn_cdf", "sojourn_quantile"], {"x": x, "q": q})
    assert_exact(result, sojourn_cdf=-np.expm1(-0.2 * x), sojourn_quantile=-5 * np.log1p(-q))


def test_the_exact_sojourn_of_two_exponential_servers():
    x, model = np.array([0.1, 2, 9]), {"kind": "queue", "arrivals": poisson(1.5), "service": fit()}
    waits = 2 * 0.75**2 / 1.75
    tail = np.exp(-x) + 2 * waits * (np.exp(-0.5 * x) - np.exp(-x))
    assert_exact(
        pipeline.solve(model | {"servers": 2}, "sojourn_cdf", {"x": x}), sojourn_cdf=1 - tail
    )


def test_the_exact_sojourn_with_constant_service():
    model = {"kind": "queue", "arrivals": poisson(0.7), "service": constant(1)}
    result = pipeline.solve(model, "sojourn_cdf", {"x": [0.99, 1, 1.5]})
    assert_exact(result, sojourn_cdf=[0, 0.3, 0.3 * math.exp(0.35)])
