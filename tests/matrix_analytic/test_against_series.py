"""The two methods for a single queue share only the model, so each checks the other."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import pipeline
from pipeline._status import Status
from pipeline.models import Queue
from pipeline.solvers._layout import chain_measures
from tests.matrix_analytic.helpers import random_bmap, random_phases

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


@settings(max_examples=30, derandomize=True, deadline=None)
@given(queues())
def test_the_methods_agree_within_their_errors(model):
    measures = sorted(chain_measures(Queue(**model)).intersection(MEASURES))
    matrix, series = (
        pipeline.solve(model, measures, at={"n": [0, 1, 4]}, method=method, tolerance=1e-5)
        for method in ("matrix_analytic", "psa")
    )
    assert matrix["status"] == Status.OK
    assert series["status"] == Status.OK, series["message"].item()
    for name in measures:
        errors = matrix[f"{name}_error"] + series[f"{name}_error"]
        assert (abs(matrix[name] - series[name]) <= errors).all(), name
