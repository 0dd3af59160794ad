import warnings

import pytest

import pipeline

SERVICE = {"service": {"kind": "exponential", "mean": 1}}
POISSON = {"kind": "poisson", "rate": "$rate"}


def notes(model):
    study = {"parameters": {"rate": [0.3, 0.5]}, "model": model, "measures": ["total_mean"]}
    with warnings.catch_warnings(record=True, action="always") as caught:
        pipeline.load_study(study)
    return [str(each.message) for each in caught]


@pytest.mark.parametrize(
    "arrivals",
    [
        POISSON,
        [POISSON],
        {"kind": "renewal", "interarrival": {"kind": "erlang", "stages": 2, "mean": "1 / $rate"}},
    ],
)
def test_a_swept_rate_that_load_overrides(arrivals):
    (note,) = notes({"kind": "queue", "arrivals": arrivals, "load": 0.8, **SERVICE})
    assert "model.load: load sets the arrival rate, so the values of $rate" in note


@pytest.mark.parametrize(
    "fields",
    [
        {"arrivals": POISSON},
        {"arrivals": POISSON, "load": "$rate"},
        {"arrivals": [POISSON, {"kind": "poisson", "rate": 1, "batch": [0, 1]}], "load": 0.8},
    ],
)
def test_a_rate_that_still_matters(fields):
    assert notes({"kind": "queue", **SERVICE, **fields}) == []


def network(**fields):
    return {
        "kind": "network",
        "arrivals": POISSON,
        "queues": dict.fromkeys("abc", SERVICE),
    } | fields


def test_queues_that_nobody_reaches():
    (note,) = notes(network())
    assert "model.queues.b: no customer reaches b, c;" in note
    (note,) = notes(network(routing={"kind": "table", "next": {"a": {"c": 1}, "b": {"a": 1}}}))
    assert "no customer reaches b;" in note


@pytest.mark.parametrize(
    "fields",
    [
        {"routing": {"kind": "series", "order": ["c", "a", "b"]}},
        {"arrivals": [POISSON | {"to": name} for name in "abc"]},
        {"initial": {"customers": {"b": 1, "c": 1}}},
    ],
)
def test_queues_that_have_customers(fields):
    assert notes(network(**fields)) == []
