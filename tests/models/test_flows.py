"""Flows counted from the labels of moves, against each kind's closed forms."""

import numpy as np
import pytest

import pipeline
from pipeline.models._queueing._open_system import OpenDynamics
from tests.solvers.helpers import OK, poisson, station

TWO = {"a": station(0.6, 0.5), "b": station(0.9, 2)}
SPLIT = poisson(0.3, batch=[0.5, 0.5], to={"split": {"a": 0.4, "b": 0.6}})
LOOPS = {"kind": "table", "next": {"a": {"a": 0.2, "b": 0.5}, "b": {"a": 0.1}}}
SOMETIMES_ZERO = {"kind": "phase_type", "alpha": [0.7], "T": [[-1]]}
MODELS = {
    "queue": {"arrivals": poisson(0.3, batch=[0.5, 0.5]), "service": SOMETIMES_ZERO},
    "network": {"arrivals": SPLIT, "queues": TWO, "routing": LOOPS},
    "fork_join": {"arrivals": poisson(0.3), "queues": TWO},
    "shortest_queue": {"arrivals": poisson(0.8), "queues": TWO},
    "coupled_processors": {"arrivals": SPLIT, "queues": TWO},
    "polling": {"arrivals": SPLIT, "queues": TWO},
}


@pytest.mark.parametrize("kind", MODELS)
def test_counted_flows_are_the_closed_forms(kind, monkeypatch):
    model = {"kind": kind, "load": 0.4, **MODELS[kind]}
    measures = ["throughput", "queue_wait_mean", "sojourn_mean"]
    closed = pipeline.solve(model, measures, method="direct", tolerance=1e-8)
    monkeypatch.setattr(OpenDynamics, "closed_forms", lambda self: {})
    counted = pipeline.solve(model, measures, method="direct", tolerance=1e-8)
    assert closed.status == counted.status == OK
    for name in measures:
        np.testing.assert_allclose(counted[name], closed[name], rtol=2e-8)
