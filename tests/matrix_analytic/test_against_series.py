"""The two methods for a single queue share only the model, so each checks the other."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pipeline
from pipeline._status import Status
from pipeline.models import Queue
from tests.matrix_analytic.helpers import random_bmap, random_phases, steady_measures

MEASURES = [
    *("total_mean", "total_variance", "total_pmf", "total_tail", "p_empty", "sojourn_mean"),
    *("utilization", "wait_mean", "wait_second_moment", "p_no_delay", "virtual_wait_mean"),
]


@st.composite
def queues(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    feature = draw(st.sampled_from(["plain", "first", "zero", "zero first", "servers", "capacity"]))

    def time():
        phases = random_phases(rng, 0.3)
        if "zero" in feature:
            phases["alpha"] = [0.7 * p for p in phases["alpha"]]
        return {"kind": "phase_type", **phases}

    model = {"kind": "queue", "arrivals": random_bmap(rng, 0.3), "service": time()}
    model["load"] = draw(st.floats(0.05, 0.7))
    if "first" in feature:
        model["first_service"] = time()
    if feature in ("servers", "capacity"):
        model[feature] = draw(st.integers(2, 4))
    return model


def assert_methods_agree(model, other):
    queue = Queue(**model)
    measures = sorted(steady_measures(queue, "psa") & steady_measures(queue))
    matrix, chain = (
        pipeline.solve(model, measures, at={"n": [0, 1, 4]}, method=method, tolerance=1e-5)
        for method in ("matrix_analytic", other)
    )
    assert matrix["status"] == Status.OK
    assert chain["status"] == Status.OK, chain["message"].item()
    for name in measures:
        errors = matrix[f"{name}_error"] + chain[f"{name}_error"]
        assert (abs(matrix[name] - chain[name]) <= errors).all(), name


@settings(max_examples=30, derandomize=True, deadline=None)
@given(queues())
def test_the_methods_agree_within_their_errors(model):
    assert_methods_agree(model, "psa")


ZERO = {"kind": "phase_type", "alpha": [0.3, 0.3], "T": [[-2, 1], [0, -0.5]]}
PAUSING = {"kind": "msp", "S0": [[-3, 1], [0.2, -0.7]], "S1": [[1.5, 0.5], [0, 0.5]]}


@pytest.mark.parametrize(
    "station",
    [
        {"service": ZERO, "capacity": 2},
        {"service": ZERO, "first_service": ZERO | {"alpha": [0, 0.2]}, "capacity": 9},
        {"service": PAUSING},
        {"service": PAUSING | {"phi": [0, 1]}, "capacity": 5},
    ],
)
def test_odd_stations_agree_with_the_direct_method(station):
    arrivals = {"kind": "mmpp", "rate": 1, "scv": 2, "correlation": 0.1, "batch": [0.5, 0.2, 0.3]}
    assert_methods_agree({"kind": "queue", "arrivals": arrivals, "load": 0.6} | station, "direct")
