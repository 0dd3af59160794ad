"""What each kind of answer rests on, and that a bound is one."""

import numpy as np
import pytest

import pipeline
from tests.solvers.helpers import (
    BOUND,
    ESTIMATE,
    OK,
    UNSTABLE,
    assert_exact,
    assert_honest,
    fit,
    line,
    poisson,
    station,
)

MM1 = {"kind": "queue", "arrivals": poisson(), "service": fit(), "load": 0.7}
BURSTY = {"kind": "renewal", "interarrival": fit(1, 4)}


@pytest.mark.parametrize(
    ("model", "measure", "evidence"),
    [
        (MM1, "total_mean", BOUND),
        (MM1, "total_pmf", BOUND),
        (MM1, "wait_cdf", BOUND),
        (MM1, "wait_quantile", BOUND),
        (MM1, "transient_total_mean", BOUND),
        ({**MM1, "service": fit(1, 0.3), "servers": 3, "arrivals": BURSTY}, "wait_cdf", BOUND),
        ({**MM1, "service": {"kind": "lognormal", "mean": 1, "scv": 2}}, "wait_mean", ESTIMATE),
        ({**MM1, "service": {"kind": "deterministic", "value": 1}}, "wait_cdf", ESTIMATE),
        (line(*[station(1, 0.5, capacity=4)] * 3, load=1.2), "total_mean", BOUND),
        (line(station(1, 0.5), station(), load=0.5), "total_mean", ESTIMATE),
    ],
)
def test_the_evidence_of_each_kind_of_answer(model, measure, evidence):
    points = {"pmf": {"n": [0, 4]}, "cdf": {"x": [0.5, 9]}, "quantile": {"q": [0.9]}}
    at = {"time": [2]} if "transient" in measure else points.get(measure.split("_")[-1])
    result = pipeline.solve(model, measure, at)
    assert (result.status, result.evidence) == (OK, evidence)
    assert result.evidence.attrs["flag_meanings"] == "none confidence estimate bound"


def test_a_point_has_the_evidence_of_its_weakest_measure():
    model = line(station(1, 0.5), station(), load=0.5)
    result = pipeline.solve(model, ["total_mean", "transient_total_mean"], {"time": [1]})
    assert result.evidence == ESTIMATE


def test_an_unstable_point_has_none():
    result = pipeline.solve({**MM1, "load": 1.1}, "total_mean")
    assert (result.status, result.evidence) == (UNSTABLE, 0)


def test_the_proved_distribution_of_a_wait():
    x, q = np.array([1e-3, 1, 40]), np.array([0.5, 0.999])
    result = pipeline.solve(MM1, ["wait_cdf", "wait_quantile"], {"x": x, "q": q})
    cdf, quantile = 1 - 0.7 * np.exp(-0.3 * x), np.log(0.7 / (1 - q)) / 0.3
    assert_exact(result, wait_cdf=cdf, wait_quantile=quantile)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-6])
@pytest.mark.parametrize("load", [0.3, 0.85])
def test_a_proof_for_a_jackson_network(load, tolerance):
    model = {
        **line(station(0.5), station(0.8), load=load),
        "routing": {"kind": "table", "next": {"a": {"b": 1}, "b": {"a": 0.3}}},
        "arrivals": poisson(to="a"),
    }
    loads = load * np.array([0.5 / 0.8, 1])
    measures = ["queue_mean", "queue_variance", "p_empty"]
    result = pipeline.solve(model, measures, tolerance=tolerance, prove=True)
    means = loads / (1 - loads)
    assert_exact(
        result, queue_mean=means, queue_variance=means / (1 - loads), p_empty=np.prod(1 - loads)
    )
    assert result.evidence == BOUND


@pytest.mark.parametrize(
    "model",
    [
        line(station(1, 0.5), station(0.9, 3), arrivals=BURSTY, load=0.7),
        line(station(1, 2, servers=2), station(0.4, 0.5), load=0.8),
        line(station(1, 0.5, capacity=3), station(0.9, 2), load=0.9),
        line(station(0.3), station(1), arrivals=poisson(batch=[0.7, 0, 0, 0.3]), load=0.6),
        {
            "kind": "fork_join",
            "arrivals": poisson(),
            "queues": {"a": station(1, 0.5), "b": station(0.8)},
            "load": 0.7,
        },
    ],
)
def test_a_loose_proof_covers_a_sharp_estimate(model):
    measures = ["queue_mean", "sojourn_mean"]
    sharp = pipeline.solve(model, measures, tolerance=1e-9)
    proved = pipeline.solve(model, measures, tolerance=1e-3, prove=True)
    assert (proved.status, proved.evidence) == (OK, BOUND)
    assert_honest(proved, **{name: sharp[name].values for name in measures})


def test_without_a_proof_the_estimate_stands():
    model = {
        "kind": "shortest_queue",
        "arrivals": poisson(),
        "queues": dict.fromkeys("ab", station()),
    }
    result = pipeline.solve(model, "total_mean", prove=True)
    assert (result.status, result.evidence) == (OK, ESTIMATE)
