import math

import numpy as np
import pytest
from scipy import integrate, linalg, special, stats

import pipeline
from pipeline._poisson import poisson_pmf, poisson_range
from pipeline._status import Status
from pipeline.models import Queue
from pipeline.solvers._budget import Budget
from pipeline.solvers._problem import Problem
from pipeline.solvers._request import Curve, Request, Solver
from pipeline.solvers.uniformization._poisson_sum import Accuracy, poisson_sum
from pipeline.solvers.uniformization._power_iteration import PowerIteration
from pipeline.solvers.uniformization._solve import solve_transient

EXPONENTIAL = {"kind": "exponential", "mean": 1}


def plain_queue(rate, customers=0, **fields):
    return {
        "kind": "queue",
        "arrivals": {"kind": "poisson", "rate": rate},
        "service": EXPONENTIAL,
        "initial": {"customers": customers},
    } | fields


def assert_covers(result, name, truth, slack=1e-13):
    assert result["status"] == Status.OK, result["message"].item()
    miss = np.abs(result[name].values - truth)
    assert np.all(miss <= result[f"{name}_error"].values + slack), miss


def iteration_of(model, rewards=(), busy=False):
    return PowerIteration(Queue(**model)._dynamics(), 1.0, (rewards, {}), busy, Budget(60, 1e9))


@pytest.mark.parametrize("mean", [0, 1e-300, 0.3, 31, 1000, 1e6, 1e9])
def test_poisson_weights_have_the_right_mass_and_mean(mean):
    first, last = poisson_range(np.array([mean]), 1e-15)
    counts = np.arange(int(first[0]), int(last[0]) + 1)
    (weights,) = poisson_pmf(counts, np.array([mean]))
    assert math.fsum(weights) == pytest.approx(1, abs=1e-13)
    assert weights @ counts == pytest.approx(mean, rel=1e-12, abs=1e-15)


@pytest.mark.parametrize(
    ("stages", "customers", "steps"),
    [(4, 1, 86), (4, 5, 269), (4, 10, 506), (4, 20, 878), (6, 20, 1172)],
)
def test_busy_periods_stop_where_le_ny_and_sericola_do(stages, customers, steps):
    switching = [[-0.04, 0.04], [0.01, -0.01]]
    model = {
        "arrivals": {"kind": "mmpp", "rates": [0.01, 0.04], "switching": switching, "copies": 20},
        "service": {"kind": "erlang", "stages": stages, "mean": 1},
        "initial": {"customers": customers},
    }
    times = np.array([10.0, 50, 200])
    summed = poisson_sum(
        iteration_of(model, busy=True), times, Accuracy(1e-4, 1e-3), 1e-4, Budget(60, 1e9)
    )
    assert summed.steps == steps
    exact = pipeline.solve({"kind": "queue", **model}, ["busy_period_tail"], at={"time": times})
    miss = np.abs(summed.values[:, -1] - exact["busy_period_tail"].values)
    assert np.all(miss <= np.minimum(summed.errors[:, -1] + 1e-9, 1e-4))


@pytest.mark.parametrize(("rate", "customers"), [(0.7, 0), (0.7, 5), (1.5, 3)])
def test_busy_period_against_its_bessel_density(rate, customers):
    start = max(customers, 1)

    def density(t):
        bessel = special.ive(start, 2 * t * rate**0.5) * math.exp(-t * (1 - rate**0.5) ** 2)
        return start / t * rate ** (-start / 2) * bessel

    times = [0, 0.1, 4, 60, 900]
    truth = [
        1 - integrate.quad(density, 0, t, epsabs=1e-13, limit=200)[0] if t else 1 for t in times
    ]
    result = pipeline.solve(plain_queue(rate, customers), ["busy_period_tail"], at={"time": times})
    assert_covers(result, "busy_period_tail", truth, 1e-12)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-9])
@pytest.mark.parametrize(("rate", "customers"), [(0.5, 0), (0.9, 150), (2, 2)])
def test_batches_against_a_matrix_exponential(rate, customers, tolerance):
    size, times, n = 420, [0, 0.01, 7, 40], [0, 3, 150]
    generator = np.eye(size, k=-1) + rate * (0.75 * np.eye(size, k=1) + 0.25 * np.eye(size, k=3))
    generator -= np.diag(generator.sum(axis=1))
    pmf = np.array([linalg.expm(generator * t)[customers] for t in times])
    arrivals = {"kind": "poisson", "rate": rate, "batch": [0.75, 0, 0.25]}
    measures = ["transient_total_mean", "transient_p_empty", "transient_total_tail"]
    model = plain_queue(rate, customers, arrivals=arrivals)
    result = pipeline.solve(model, measures, at={"time": times, "n": n}, tolerance=tolerance)
    assert_covers(result, "transient_total_mean", pmf @ np.arange(size), 1e-11)
    assert_covers(result, "transient_p_empty", pmf[:, 0])
    assert_covers(result, "transient_total_tail", 1 - np.cumsum(pmf, axis=1)[:, n])


def test_a_long_horizon_ends_early_in_the_steady_state():
    iteration = iteration_of(plain_queue(0.8, 30), ["total_mean"])
    summed = poisson_sum(iteration, np.array([1e7]), Accuracy(1e-6, 1e-3), -1, Budget(60, 1e9))
    assert abs(summed.values[0, 0] - 4) <= summed.errors[0, 0] <= 4e-6
    assert summed.steps < 1e5


def test_a_million_steps_of_a_draining_queue_keep_only_the_levels_in_use():
    iteration = iteration_of(
        plain_queue(1e-4, 1_000_000, service={"kind": "exponential", "mean": 1.25}), ["total_mean"]
    )
    summed = poisson_sum(iteration, np.array([1.2e6]), Accuracy(1e-6, 1e-3), -1, Budget(60, 1e9))
    assert summed.steps > 9e5
    assert abs(summed.values[0, 0] - (40_000 + 120)) <= summed.errors[0, 0] <= 0.04
    assert iteration.window.chain.size < 20_000


def test_a_tandem_against_a_matrix_exponential():
    size, times = 22, [0.5, 4]
    up, identity = np.eye(size, k=1), np.eye(size)
    generator = 0.6 * np.kron(up, identity) + np.kron(up.T, up) + 2 * np.kron(identity, up.T)
    generator -= np.diag(generator.sum(axis=1))
    joint = np.array([linalg.expm(generator * t)[2 * size + 1] for t in times]).reshape(2, size, -1)
    model = {
        "kind": "network",
        "arrivals": {"kind": "poisson", "rate": 0.6},
        "queues": {
            "a": {"service": EXPONENTIAL},
            "b": {"service": {"kind": "exponential", "rate": 2}},
        },
        "routing": {"kind": "series", "order": ["a", "b"]},
        "initial": {"customers": {"a": 2, "b": 1}},
    }
    result = pipeline.solve(model, ["transient_queue_mean", "busy_period_tail"], at={"time": times})
    means = np.stack([joint.sum(axis=2), joint.sum(axis=1)], axis=1) @ np.arange(size)
    assert_covers(result, "transient_queue_mean", means, 1e-11)
    absorbed = [linalg.expm(generator[1:, 1:] * t)[2 * size].sum() for t in times]
    assert_covers(result, "busy_period_tail", absorbed, 1e-11)


@pytest.mark.parametrize("kind", ["fork_join", "shortest_queue", "coupled_processors", "polling"])
def test_every_open_kind_tends_to_its_steady_state(kind):
    queue = {"service": {"kind": "erlang", "stages": 2, "mean": 1}}
    arrivals = {"kind": "poisson", "rate": 1}
    if kind in ("coupled_processors", "polling"):
        arrivals |= {"to": {"split": {"a": 0.6, "b": 0.4}}}
    if kind == "polling":
        queue |= {"discipline": "gated", "switchover": {"kind": "exponential", "mean": 0.5}}
    model = {"kind": kind, "arrivals": arrivals, "queues": {"a": queue, "b": queue}, "load": 0.15}
    measures = ["transient_total_mean", "total_mean"]
    result = pipeline.solve(model, measures, at={"time": [60]}, method="direct")
    assert_covers(
        result,
        "transient_total_mean",
        result["total_mean"].item(),
        result["total_mean_error"].item(),
    )


def test_unbounded_rates_in_a_net_with_infinite_servers():
    net = {
        "kind": "petri_net",
        "places": {"busy": 0},
        "transitions": {
            "come": {"out": {"busy": 1}, "rate": 200},
            "go": {"in": {"busy": 1}, "rate": 1, "servers": "infinite"},
        },
    }
    times = np.array([0.1, 1, 5])
    result = pipeline.solve(net, ["transient_tokens_mean"], at={"time": times})
    assert_covers(result, "transient_tokens_mean", -200 * np.expm1(-times)[:, None])


def test_a_net_that_ends_in_a_deadlock():
    net = {
        "kind": "petri_net",
        "places": {"left": 3},
        "transitions": {"go": {"in": {"left": 1}, "rate": 2}},
    }
    result = pipeline.solve(net, ["transient_tokens_mean"], at={"time": [1, 50]})
    truth = [[stats.poisson.pmf([0, 1, 2], 2 * t) @ [3, 2, 1]] for t in (1, 50)]
    assert_covers(result, "transient_tokens_mean", truth)


@pytest.mark.parametrize(
    ("limit", "advice"),
    [
        ({"budget_seconds": 1e-9}, "budget_seconds"),
        ({"budget_gigabytes": 3e-5}, "budget_gigabytes"),
    ],
)
def test_an_exhausted_budget_leaves_errors_that_still_cover(limit, advice):
    request = Request(("transient_total_mean",), {"time": np.array([400.0])}, Solver(**limit))
    problem = Problem(Curve(Queue(**plain_queue(2))))
    estimate, limits = solve_transient(problem, 1.0, request, Budget.of(request.solver))
    # Far into an overload the queue is its drift, and 1 for the time that the server idled.
    miss = abs(estimate.values["transient_total_mean"][0] - 401)
    assert 1 < miss <= estimate.errors["transient_total_mean"][0]
    assert advice in limits
