"""Overload, budgets, and the fall-back from one method to another."""

import numpy as np
import pytest

import pipeline
from tests.solvers.helpers import (
    FAILED,
    INEXACT,
    OK,
    UNSTABLE,
    assert_exact,
    assert_honest,
    line,
    poisson,
    station,
)

SLOWLY_MODULATED = {
    "kind": "mmpp",
    "rates": [0.1, 1.4],
    "switching": [[-0.002, 0.002], [0.02, -0.02]],
}


def test_overload_is_found_at_the_right_queue():
    result = pipeline.solve(line(station(0.5), station(2)), "total_mean", loads=[0.9, 1, 1.2])
    assert result.status.values.tolist() == [OK, UNSTABLE, UNSTABLE]
    assert np.isnan(result.total_mean[1:]).all()
    assert "queue 'b' is 1.2" in result.message[2].item()


def test_an_unstable_point_keeps_its_transient_values():
    model = line(station(2))
    result = pipeline.solve(model, ["total_mean", "transient_p_empty"], {"time": [0, 1]})
    assert result.status == UNSTABLE
    assert np.isnan(result.total_mean)
    assert result.transient_p_empty[0] == 1 > result.transient_p_empty[1] > np.exp(-1)


@pytest.mark.parametrize(("mean", "status"), [(1.0, OK), (2.0, UNSTABLE)])
def test_losses_upstream_decide_stability(mean, status):
    """Of the rate 2 offered, 2/3 get through the first queue."""
    model = line(station(1, capacity=1), station(mean), arrivals=poisson(2))
    result = pipeline.solve(model, ["throughput", "utilization"])
    assert result.status == status
    if status == OK:
        assert_exact(result, throughput=2 / 3, utilization=2 / 3)
    by_series = pipeline.solve(model, "total_mean", method="psa")
    assert by_series.status == (FAILED if status == OK else UNSTABLE)


def test_auto_turns_to_direct_when_the_series_fails():
    queue = pipeline.solve(
        {"kind": "queue", "arrivals": SLOWLY_MODULATED, **station(1, 3)},
        "total_mean",
        tolerance=1e-10,
    )
    model = line(station(1, 3), arrivals=SLOWLY_MODULATED)
    by_series = pipeline.solve(model, "total_mean", method="psa", tolerance=1e-8, budget_seconds=1)
    assert by_series.status == INEXACT
    assert "direct" in by_series.message.item() or "budget" in by_series.message.item()
    assert_honest(by_series, total_mean=queue.total_mean.item())
    result = pipeline.solve(model, ["total_mean", "p_empty"], tolerance=1e-8)
    assert result.status == OK
    assert result.method.item().startswith("direct")
    assert result.total_mean.item() == pytest.approx(queue.total_mean.item(), rel=1e-8)


def test_a_point_too_large_for_memory_is_refused_with_the_estimate():
    result = pipeline.solve(line(*[station(1, 0.25)] * 12, load=0.9), "total_mean", method="psa")
    assert result.status == FAILED
    assert " GB; raise solver.budget_gigabytes" in result.message.item()


def test_a_spent_budget_leaves_the_best_value():
    model = line(station(1, 0.5), station(0.9, 0.5), station(0.8, 0.5), load=0.9)
    result = pipeline.solve(model, "queue_mean", tolerance=1e-12, budget_gigabytes=5e-4)
    assert result.status == INEXACT
    assert "budget_gigabytes" in result.message.item()
    pollaczek_khinchine = 0.9 + 0.81 * 1.5 / 0.2
    assert_honest(result.sel(queue="a"), queue_mean=pollaczek_khinchine)
    assert result.queue_mean_error.max() < 0.1


@pytest.mark.parametrize("top", [300, 900])
def test_two_wells_that_hardly_communicate(top):
    """By symmetry the mean is in the middle, which the rounding of any iteration would hide."""
    rate = f"1 + 0.5 * (n >= {top / 2})"
    model = {
        "kind": "markov_chain",
        "variables": {"n": 0},
        "transitions": [
            {"guard": f"n < {top}", "rate": rate, "change": {"n": 1}},
            {"guard": "n > 0", "rate": f"1 + 0.5 * (n <= {top / 2})", "change": {"n": -1}},
        ],
        "rewards": {"mean": "n"},
    }
    assert_honest(pipeline.solve(model, "mean"), mean=top / 2)


def test_the_start_does_not_matter_to_the_steady_state():
    model = line(station(0.5), initial={"customers": 500})
    assert_exact(pipeline.solve(model, "total_mean", method="direct"), total_mean=1)


def test_the_direct_method_on_flows_that_go_round():
    arrivals = {"kind": "mmpp", "rates": [0.35, 1.65], "switching": [[-0.07, 0.07], [0.07, -0.07]]}
    routing = {"kind": "table", "next": {"a": {"b": 0.42}}}
    forked = arrivals | {"to": {"fork": ["a", "b"]}}
    model = line(station(2.2, 2.5), station(3, 1 / 3), arrivals=forked, routing=routing, load=0.74)
    result = pipeline.solve(model, "utilization", method="direct", tolerance=1e-4)
    assert_exact(result, utilization=[0.74 * 2.2 / (3 * 1.42), 0.74])
