"""The last check of every answer, tried on a method that lies."""

import numpy as np
import pytest

import pipeline
from pipeline.solvers._method import Estimate
from pipeline.solvers.direct._method import DirectMethod
from tests.solvers.helpers import OK, line, poisson, station

MODEL = line(station(0.5, capacity=3), station(0.5), arrivals=poisson())


def told(monkeypatch, model, at=None, **values):
    def solve(self, problems, request, budget, variant):
        found = {name: np.array([value], dtype=float) for name, value in values.items()}
        yield Estimate(np.array([0]), found, {k: 0 * v + 1e-12 for k, v in found.items()}, "direct")

    monkeypatch.setattr(DirectMethod, "solve", solve)
    return pipeline.solve(model, list(values), at, "direct")


@pytest.mark.parametrize(
    "values", [{"total_mean": -8.49}, {"p_empty": 1.2}, {"queue_mean": [3.5, 1]}], ids=str
)
def test_an_impossible_value_is_never_stored(monkeypatch, values):
    result = told(monkeypatch, MODEL, **values)
    assert result.status != OK
    assert np.isnan(result[next(iter(values))].values.ravel()[0])
    assert "cannot all be true" in result.message.item()


@pytest.mark.parametrize(
    ("values", "at"),
    [
        ({"total_mean": 2, "queue_mean": [0.5, 1]}, None),
        ({"total_tail": [0.2, 0.3]}, {"n": [1, 2]}),
        ({"total_pmf": [0.7, 0.4]}, {"n": [1, 2]}),
        ({"utilization": [0.4, 0.4], "throughput": [0.8, 0.9]}, None),
    ],
    ids=str,
)
def test_values_that_contradict_each_other_have_no_known_error(monkeypatch, values, at):
    result = told(monkeypatch, MODEL, at, **values)
    assert (result.status, result.evidence) == (2, 0)
    assert all(np.isinf(result[f"{name}_error"]).all() for name in values)


def test_a_net_keeps_its_tokens(monkeypatch):
    transitions = {
        "fail": {"in": "up", "out": "down", "rate": 1},
        "mend": {"in": "down", "out": "up", "rate": 1},
    }
    net = {"kind": "petri_net", "places": {"up": 4, "down": 0}, "transitions": transitions}
    assert told(monkeypatch, net, tokens_mean=[2, 2]).status == OK
    assert told(monkeypatch, net, tokens_mean=[2, 1]).status != OK
    assert told(monkeypatch, net, firing_rate=[0.8, 0.7]).status != OK


def test_rounding_past_the_edge_is_moved_to_it(monkeypatch):
    result = told(monkeypatch, MODEL, p_empty=-1e-15)
    assert (result.status, result.p_empty) == (OK, 0)
