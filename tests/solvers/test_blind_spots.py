"""Models whose series look, for many orders, exactly like those of simpler ones."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import poisson as poisson_law

import pipeline
from tests.solvers.helpers import (
    FAILED,
    assert_exact,
    assert_honest,
    fit,
    line,
    poisson,
    station,
)

BY_LOAD = {"method": "psa", "transformation": "load", "budget_seconds": 0.5}


def birth_and_death(loads, servers, capacity):
    lengths = np.arange(capacity + 1)
    steps = np.log(np.outer(loads, servers / np.minimum(lengths[1:], servers)))
    logs = np.column_stack([np.zeros(len(loads)), steps.cumsum(axis=1)])
    pmf = np.exp(logs - logs.max(axis=1, keepdims=True))
    pmf /= pmf.sum(axis=1, keepdims=True)
    mean = pmf @ lengths
    variance = (pmf * (lengths - mean[:, None]) ** 2).sum(axis=1)
    return {"total_mean": mean, "total_variance": variance, "p_empty": pmf[:, 0]}


@pytest.mark.parametrize("capacity", [1, 3, 12, 25, 40, 100])
def test_a_capacity(capacity):
    loads = [0.3, 0.6, 0.7, 0.8, 0.9, 1, 1.1, 2]
    model, truths = line(station(capacity=capacity)), birth_and_death(loads, 1, capacity)
    for name, truth in truths.items():
        result = pipeline.solve(model, name, loads=loads, **BY_LOAD)
        assert (result.status[:3] == 1).all()
        # Where the series has an impossible value, the point gets none.
        has_value = result.status.values != FAILED
        assert_honest(result.isel(load=has_value), **{name: truth[has_value]})
    assert_exact(pipeline.solve(model, list(truths), loads=loads), **truths)


@pytest.mark.parametrize("servers", [2, 12, 30, 100])
def test_many_servers(servers):
    loads = [0.3, 0.7, 0.9, 0.97]
    model, truths = line(station(servers=servers)), birth_and_death(loads, servers, 3000)
    assert_honest(pipeline.solve(model, list(truths), loads=loads, **BY_LOAD), **truths)
    assert_exact(pipeline.solve(model, list(truths), loads=loads), **truths)


@pytest.mark.parametrize("stages", [3, 8, 20])
def test_regular_arrivals(stages):
    loads = np.array([0.3, 0.7, 0.9])
    waiting = [
        brentq(lambda x, rate=rate: (rate / (rate + 1 - x)) ** stages - x, 0, 0.999, xtol=1e-16)
        for rate in stages * loads
    ]
    truth = loads / (1 - np.array(waiting))
    model = line(station(), arrivals={"kind": "renewal", "interarrival": fit(1, 1 / stages)})
    assert_honest(pipeline.solve(model, "total_mean", loads=loads, **BY_LOAD), total_mean=truth)
    assert_exact(pipeline.solve(model, "total_mean", loads=loads), total_mean=truth)


@pytest.mark.parametrize("method", ["psa", "direct"])
def test_probabilities_far_out(method):
    n = np.array([0, 7, 60, 120])
    model = line(station(1), station(0.5), load=0.9)
    result = pipeline.solve(model, ["total_pmf", "total_tail"], {"n": n}, method)
    scale = 0.1 * 0.55 / 0.45
    assert_exact(
        result,
        total_pmf=scale * (0.9 ** (n + 1) - 0.45 ** (n + 1)),
        total_tail=scale * (0.9 ** (n + 2) / 0.1 - 0.45 ** (n + 2) / 0.55),
    )


def test_a_mode_far_from_empty():
    n = np.array([0, 150, 200])
    result = pipeline.solve(line(station(200, servers=600)), "total_pmf", {"n": n})
    assert_exact(result, total_pmf=poisson_law.pmf(n, 200))


@pytest.mark.parametrize("transformation", ["load", "size"])
@pytest.mark.parametrize(
    ("rarity", "length", "peak", "load"),
    [(0.4, 300, 8.5, 0.45), (0.3, 145, 1.9, 0.8), (2e-6, 199, 3.3, 0.38), (3e-7, 337, 4.2, 0.84)],
)
def test_spells_of_overload(rarity, length, peak, load, transformation):
    """Here Padé values converge to a wrong branch, in the first case a negative mean."""
    ending = peak / length
    switching = [[-ending * rarity, ending * rarity], [ending, -ending]]
    arrivals = {"kind": "mmpp", "rates": [1, peak], "switching": switching}
    queue = {"kind": "queue", "arrivals": arrivals, "load": load, **station()}
    truth = pipeline.solve(queue, "total_mean", method="matrix_analytic", tolerance=1e-9)
    options = BY_LOAD | {"transformation": transformation, "tolerance": 1e-3}
    by_series = pipeline.solve(queue, "total_mean", **options)
    if by_series.status != FAILED:
        assert_honest(by_series, total_mean=truth.total_mean.item())
    network = line(station(), arrivals=arrivals, load=load)
    assert_exact(pipeline.solve(network, "total_mean"), total_mean=truth.total_mean.item())


@pytest.mark.parametrize("transformation", ["load", "size"])
def test_a_batch_larger_than_the_first_order(transformation):
    model = line(station(), arrivals=poisson(batch=[0] * 39 + [1]), load=0.2)
    result = pipeline.solve(model, "total_mean", method="psa", transformation=transformation)
    assert_exact(result, total_mean=0.25 * 41 / 2)


def test_a_users_chain_that_leaps():
    model = {
        "kind": "markov_chain",
        "variables": {"n": 0},
        "transitions": [
            {"rate": 0.2 / 40, "change": {"n": 40}},
            {"guard": "n > 0", "rate": 1, "change": {"n": -1}},
        ],
        "rewards": {"mean": "n"},
        "level": "n",
        "stable": True,
    }
    assert_honest(pipeline.solve(model, "mean", method="psa", budget_seconds=1), mean=0.25 * 41 / 2)
    assert_exact(pipeline.solve(model, "mean"), mean=0.25 * 41 / 2)


@pytest.mark.parametrize("method", ["psa", "direct"])
def test_a_rare_and_very_long_service(method):
    chances, means = np.array([1 - 1e-9, 1e-9]), np.array([1, 2000])
    service = {"kind": "hyperexponential", "probabilities": chances, "rates": 1 / means}
    load = 0.5 * chances @ means
    truth = load + 0.25 * (chances @ means**2) / (1 - load)
    model = line({"service": service}, arrivals=poisson(0.5))
    assert_exact(
        pipeline.solve(model, "total_mean", method=method, tolerance=1e-4), total_mean=truth
    )


def by_direct(model, measure, at=None):
    exact = pipeline.solve(model, measure, at, "direct", 1e-11)
    assert exact.status == 1
    return exact[measure].values, exact[f"{measure}_error"].values


def assert_agrees_with_direct(model, measure, at=None, **options):
    result = pipeline.solve(model, measure, at, "psa", **options)
    truth, error = by_direct(model, measure, at)
    assert result.status == 1
    assert (abs(result[measure] - truth) <= result[f"{measure}_error"] + error).all()


def thinned(share, *stations, **fields):
    return line(*stations, **fields) | {"routing": {"kind": "table", "next": {"a": {"b": share}}}}


@pytest.mark.parametrize(
    ("measure", "n"), [("queue_pmf", 14), ("queue_pmf", 23), ("total_tail", 18)]
)
def test_a_probability_that_rare_batches_reach_first(measure, n):
    arrivals = poisson(batch=[1 - 1e-5, 0, 0, 0, 0, 0, 0, 1e-5])
    model = thinned(0.02, station(2, servers=4), station(30), arrivals=arrivals, load=0.6)
    assert_agrees_with_direct(model, measure, {"n": [n]}, tolerance=1e-4)


def test_a_capacity_that_few_of_each_batch_come_to():
    arrivals = poisson(batch=[0, 0, 0, 0, 1])
    model = thinned(0.001, station(0.9), station(909, 2, capacity=12), arrivals=arrivals, load=0.28)
    assert_agrees_with_direct(model, "queue_mean", tolerance=1e-5, transformation="size")


@pytest.mark.parametrize("transformation", ["feedback", "paper"])
def test_many_servers_in_a_loop_that_few_leave(transformation):
    model = line(station(1), station(2, servers=5), load=0.3)
    model["routing"] = {"kind": "table", "next": {"a": {"b": 0.99}, "b": {"a": 1}}}
    second = birth_and_death([0.3 * 0.99 * 2 / 5], 5, 300)["total_mean"][0]
    options = {"method": "psa", "transformation": transformation, "budget_seconds": 0.3}
    result = pipeline.solve(model, "queue_mean", tolerance=1e-4, **options)
    assert_honest(result, queue_mean=[0.3 / 0.7, second])


@pytest.mark.parametrize("share", [1e-6, 1e-9, 1e-13])
def test_a_slow_queue_that_hardly_anyone_visits(share):
    """The series loses as many digits as the rates are apart, and has to say so."""
    model = line(station(0.4), station(0.4 / share**0.5), station(0.5 / share), load=0.5)
    onward = {"a": {"b": share**0.5}, "b": {"c": share**0.5}}
    model["routing"] = {"kind": "table", "next": onward}
    truth = [2 / 3, 2 / 3, 1]
    by_series = pipeline.solve(model, "queue_mean", method="psa", budget_seconds=0.5)
    assert_honest(by_series, queue_mean=truth)
    assert (by_series.status == 1) == (share > 1e-8)


def test_losses_beyond_the_direct_methods_cut():
    model, loss = line(station(capacity=13), load=0.2), 0.8 * 0.2**13 / (1 - 0.2**14)
    result = pipeline.solve(model, "sojourn_mean", method="direct", tolerance=1e-3)
    mean = birth_and_death([0.2], 1, 13)["total_mean"][0]
    assert_exact(result, sojourn_mean=mean / (0.2 * (1 - loss)))
    queue = {"kind": "queue", "arrivals": poisson(0.2), **station(capacity=13)}
    result = pipeline.solve(queue, "throughput", method="direct", tolerance=1e-3)
    assert_exact(result, throughput=0.2 * (1 - loss))


def by_length(*stretches):
    """An exponential server of rate 1 / load for so many lengths each, and the mean number."""
    loads = np.concatenate([np.full(count, load) for load, count in stretches])
    weights = np.cumprod([1, *loads, *np.full(3000, loads[-1])])
    rates = 1 / loads[:, None, None]
    mean = weights @ np.arange(len(weights)) / weights.sum()
    return {"service": {"kind": "msp", "S0": -rates, "S1": rates}}, mean


@pytest.mark.parametrize(
    "stretches",
    [
        [(0.59, 56), (1.6, 56), (0.9, 1)],
        [(0.28, 21), (3.43, 41), (0.38, 1)],
        [(0.43, 1), (1.18, 32), (0.9, 1)],
        [(2.1, 3), (0.82, 39), (0.77, 1)],
        [(0.1, 4), (3.5, 5), (0.5, 1)],
    ],
)
def test_service_whose_speed_changes_with_the_queue(stretches):
    queue, mean = by_length(*stretches)
    result = pipeline.solve(line(queue, station(0.2)), "queue_mean", tolerance=1e-4)
    assert_exact(result.sel(queue="a"), queue_mean=mean)
    by_series = pipeline.solve(line(queue), "total_mean", tolerance=1e-4, **BY_LOAD)
    if by_series.status == FAILED:
        assert "slows down" in by_series.message.item()
    else:
        assert_honest(by_series, total_mean=mean)


def test_many_servers_under_a_strong_mapping():
    queues = {"a": station(35.9, servers=38), "b": station(0.874)}
    arrivals = poisson(to={"round_robin": ["a", "b"]})
    model = {"kind": "network", "load": 0.65, "arrivals": arrivals, "queues": queues}
    assert_agrees_with_direct(model, "total_mean", tolerance=1e-4, transformation="size")
