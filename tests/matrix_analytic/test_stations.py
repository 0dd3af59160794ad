"""Several servers, service processes and capacities, against closed forms and a dense chain."""

import itertools

import numpy as np
import pytest
from scipy import linalg, stats

from pipeline.solvers.matrix_analytic._bmap_msp_c import _blocks, _waits
from tests.matrix_analytic.helpers import BURSTY, POISSON, assert_agree, assert_covers, solve

EXPONENTIAL = {"kind": "exponential", "mean": 1}


@pytest.mark.parametrize(("load", "capacity"), [(0.5, 3), (1, 50), (3, 900), (0.9, 10**9)])
def test_one_exponential_server_with_a_capacity(load, capacity):
    n = np.arange(min(capacity, 2000) + 1)
    pmf = load ** (n - n[-1] * (load > 1.0)).astype(float)
    pmf /= pmf.sum()
    found = solve(
        {"arrivals": POISSON, "service": EXPONENTIAL, "load": load, "capacity": capacity},
        n=n,
        x=[1, 800],
    )
    admitted = pmf[:-1] / pmf[:-1].sum()
    assert_covers(found, "total_pmf", pmf)
    assert_covers(found, "arrival_pmf", pmf)
    assert_covers(found, "departure_pmf", np.append(admitted, 0))
    assert_covers(found, "total_variance", pmf @ (n - pmf @ n) ** 2)
    assert_covers(found, "throughput", 1 - pmf[0])
    assert_covers(found, "wait_second_moment", admitted @ (n * (n + 1))[:-1])
    waits = [admitted @ stats.poisson.sf(n[:-1] - 1, x) for x in (1, 800)]
    assert_covers(found, "wait_cdf", waits)


def labelled_servers(rates, batch, stage_rate, servers, capacity):
    """The dense chain of batch-Poisson arrivals at Erlang-2 servers that are told apart.

    A state is the number waiting and each server's stage, with 0 for idle.
    """

    def seated(waiting, stages):
        stages = list(stages)
        while waiting and 0 in stages:
            stages[stages.index(0)], waiting = 1, waiting - 1
        return min(waiting, capacity - servers), tuple(stages)

    stages = list(itertools.product(range(3), repeat=servers))
    states = sorted({seated(waiting, own) for waiting in range(capacity) for own in stages})
    serving, arriving = np.zeros((2, len(states), len(states)))
    for row, (waiting, own) in enumerate(states):
        for size, p in enumerate(batch, start=1):
            arriving[row, states.index(seated(waiting + size, own))] += rates * p
        for server in np.flatnonzero(own):
            after = (*own[:server], (own[server] + 1) % 3, *own[server + 1 :])
            serving[row, states.index(seated(waiting, after))] += stage_rate
    generator = serving + arriving - np.diag((serving + arriving).sum(axis=1))
    vector = linalg.null_space(generator.T)[:, 0]
    return states, vector / vector.sum(), serving - np.diag(serving.sum(axis=1))


def test_batches_at_several_erlang_servers_against_a_labelled_chain():
    states, vector, serving = labelled_servers(1.2, [0.5, 0.2, 0.3], 2, servers=3, capacity=8)
    counts = np.array([waiting + np.count_nonzero(own) for waiting, own in states])
    model = {
        "arrivals": {"kind": "poisson", "rate": 1.2, "batch": [0.5, 0.2, 0.3]},
        "service": {"kind": "erlang", "stages": 2, "mean": 1},
        "servers": 3,
        "capacity": 8,
    }
    x = [0, 0.4, 2.5]
    found = solve(model, n=range(9), x=x)
    assert_covers(found, "total_pmf", np.bincount(counts, vector), 1e-14)
    assert_covers(found, "utilization", vector @ np.minimum(counts, 3) / 3, 1e-14)
    freed = [vector @ linalg.expm(serving * time) @ (counts < 3) for time in x]
    assert_covers(found, "virtual_wait_cdf", freed, 1e-14)


def test_a_capacity_that_is_never_reached_changes_nothing():
    model = {
        "arrivals": BURSTY | {"batch": [0.6, 0.4]},
        "service": {"kind": "hyperexponential", "mean": 1, "scv": 2},
        "first_service": {"kind": "exponential", "mean": 3},
        "servers": 2,
        "load": 0.4,
    }
    assert_agree(solve(model), solve(model | {"capacity": 400}))


def test_iterating_on_one_level_agrees_with_grouping_levels(monkeypatch):
    service = {"kind": "erlang", "stages": 2, "mean": 1}
    model = {
        "arrivals": BURSTY | {"batch": [0.2] * 5},
        "service": service,
        "servers": 3,
        "load": 0.95,
    }
    grouped = solve(model)
    monkeypatch.setattr(_blocks, "_MOST_GROUPED", 0)
    assert_agree(solve(model), grouped)


def test_rates_by_queue_length_can_stand_for_several_servers():
    by_length = {"kind": "msp", "S0": [[[-1]], [[-2]], [[-3]]], "S1": [[[1]], [[2]], [[3]]]}
    model, measures = {"arrivals": BURSTY, "load": 0.8}, ["total_variance", "arrival_pmf"]
    assert_agree(
        solve(model | {"service": by_length}, measures),
        solve(model | {"service": EXPONENTIAL, "servers": 3}, measures),
    )


@pytest.mark.parametrize("capacity", [None, 20])
def test_counting_the_steps_of_a_wait_agrees_with_its_transform(monkeypatch, capacity):
    service = {"kind": "erlang", "stages": 2, "mean": 1}
    model = {"arrivals": BURSTY | {"batch": [0.5, 0.5]}, "service": service, "servers": 3}
    model |= {"load": 0.6, "capacity": capacity}
    results = []
    # Transforms by doubling; transforms from the steps; and the steps with no inversion.
    for overhead, affordable in [(np.inf, 0), (-np.inf, 0), (0, 1e12)]:
        monkeypatch.setattr(_waits, "_STEP_OVERHEAD", overhead)
        monkeypatch.setattr(_waits, "_AFFORDABLE", affordable)
        results.append(solve(model, ["wait_cdf", "virtual_wait_cdf"]))
    assert_agree(results[0], results[1])
    assert_agree(results[0], results[2])
    assert results[0].evidence == results[1].evidence < results[2].evidence
