"""Cases whose answers were computed independently; each says how in its `source`."""

import pytest

import pipeline
from tests.simulation.helpers import simulate
from tests.solvers.helpers import FAILED, OK, UNSTABLE, assert_expected, reference_cases

CASES = reference_cases("operations")
WITH_VALUES = [name for name, case in CASES.items() if case["expect"]]


def measures_of(case):
    return sorted({row["measure"] for row in case["expect"]})


@pytest.mark.parametrize("name", WITH_VALUES)
def test_exact(name):
    case = CASES[name]
    result = pipeline.solve(case["model"], measures_of(case), case.get("at"))
    assert result.status == OK, result.message.item()
    assert_expected(result, case["expect"])


@pytest.mark.parametrize("name", WITH_VALUES)
def test_simulated(name):
    case = CASES[name]
    result = simulate(case["model"], measures_of(case), case.get("at"), events=1_000_000)
    assert result.evidence == 1, result.message.item()
    assert_expected(result, case["expect"])


def test_blocking_lowers_the_capacity():
    model = CASES["blocking/overloaded"]["model"]
    result = pipeline.solve(model, "throughput", tolerance=1e-3, loads=[0.6, 0.667, 0.7])
    assert result.status.values.tolist() == [OK, UNSTABLE, UNSTABLE]
    assert "is 1.05;" in result.message[2].item()


def test_priorities_overload_a_network_whose_loads_are_low():
    model = CASES["classes/rybko-stolyar"]["model"]
    result = pipeline.solve(model, "total_mean", simulation_events=10**6)
    assert result.status == FAILED
    assert "kept growing" in result.message.item()
    assert pipeline.solve(model | {"load": 0.2}, "total_mean", tolerance=1e-3).evidence == 2
