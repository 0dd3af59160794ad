"""What `ok` promises does not depend on the unit of time, and reaches small probabilities."""

import numpy as np
import pytest

import pipeline
from tests.solvers.helpers import OK, assert_exact, fit, line, poisson, station

TIMES = {"sojourn_mean": 1, "queue_wait_mean": 1, "throughput": -1}


@pytest.mark.parametrize("method", ["psa", "direct"])
@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_a_network_in_any_unit_of_time(unit, method):
    def solved(unit):
        stations = station(0.8 * unit, 3), station(0.7 * unit, 0.5, capacity=5)
        return pipeline.solve(
            line(*stations, arrivals=poisson(1 / unit)), list(TIMES), method=method
        )

    plain, scaled = solved(1), solved(unit)
    assert plain.status == scaled.status == OK
    for name, power in TIMES.items():
        assert scaled[name].values / unit**power == pytest.approx(plain[name].values, rel=2e-6)
        assert (scaled[f"{name}_error"] <= 1e-6 * scaled[name]).all()


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_a_chain_s_rates_in_any_unit_of_time(unit):
    transitions = {
        "up": {"rate": 0.9 / unit, "change": {"n": 1}},
        "down": {"guard": "n > 0", "rate": 1 / unit, "change": {"n": -1}},
    }
    model = {"kind": "markov_chain", "variables": {"n": 0}, "transitions": transitions}
    result = pipeline.solve(model | {"rewards": {"delay": f"n * {unit}"}}, ["firing_rate", "delay"])
    assert result.status == OK
    assert result.firing_rate.values * unit == pytest.approx(0.9, rel=1e-6)
    assert result.delay.item() / unit == pytest.approx(9, rel=1e-6)


@pytest.mark.parametrize("method", ["auto", "direct"])
@pytest.mark.parametrize("queues", [1, 2])
def test_small_probabilities_to_relative_accuracy(queues, method):
    n = np.array([35, 80])
    queue = {"kind": "queue", "arrivals": poisson(0.5), "service": fit()}
    model = queue if queues == 1 else line(station(), station(), arrivals=poisson(0.5))
    result = pipeline.solve(model, "total_pmf", {"n": n}, method, relative_down_to=0)
    truth = 0.5 ** (n + queues) * (n + 1) ** (queues - 1)
    assert_exact(result, total_pmf=truth)
    assert result.total_pmf.values / truth == pytest.approx(1, rel=1e-6)


def test_the_floor_cannot_be_raised():
    with pytest.raises(pipeline.StudyError, match="relative_down_to"):
        pipeline.solve(line(station(0.5)), "total_mean", relative_down_to=0.1)
