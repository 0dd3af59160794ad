"""The simulator against the chains, on every kind of model and every measure."""

import pytest

from pipeline._measures import MEASURES
from pipeline.models._kinds._union import parse_model
from pipeline.solvers._capabilities import available_measures
from tests.simulation.helpers import assert_agrees_with_exact
from tests.solvers.helpers import fit, line, poisson, station
from tests.study.chains import by_function, chain

MMPP = {"kind": "mmpp", "rates": [0.3, 2], "switching": [[-0.5, 0.5], [1, -1]]}
BMAP = {"kind": "bmap", "D": [[[-2, 0.5], [0.2, -1]], [[1, 0], [0.3, 0]], [[0, 0.5], [0, 0.5]]]}
MSP = {"kind": "msp", "S0": [[-3, 0.5], [0.2, -0.9]], "S1": [[2, 0.5], [0, 0.7]]}
BY_LENGTH = {"kind": "msp", "S0": [[[-0.5]], [[-1]], [[-2]]], "S1": [[[0.5]], [[1]], [[2]]]}
SOMETIMES_ZERO = {"kind": "phase_type", "alpha": [0.5, 0.2], "T": [[-2, 1], [0.5, -1]]}


def queue(**fields):
    return {"kind": "queue", "arrivals": poisson(), "service": fit(), "load": 0.6, **fields}


def pair(kind, a, b, **fields):
    return {"kind": kind, "arrivals": poisson(), "queues": {"a": a, "b": b}, "load": 0.55, **fields}


def polled(discipline, **fields):
    return {"service": fit(1, 0.5), "discipline": discipline, **fields}


MARKED = {
    "kind": "mmap",
    "D0": [[-2, 0.5], [0.5, -1]],
    "batches": [
        {"to": {"a": 2, "b": 1}, "D": [[0, 0.5], [0, 0]]},
        {"to": {"b": 1}, "D": [[1, 0], [0, 0.5]]},
    ],
}
BOTH = poisson(to={"fork": ["a", "b"]})
SPLIT = poisson(to={"split": {"a": 0.3, "b": 0.7}})
MODELS = {
    "batches": queue(arrivals=BMAP | {"batch": [0.7, 0.3]}, service=fit(1, 0.4)),
    "copies": queue(arrivals=MMPP | {"copies": 3}, initial={"customers": 3, "arrival_phase": 2}),
    "two streams": queue(
        arrivals=[{"kind": "renewal", "interarrival": fit(1, 3)}, MMPP],
        initial={"arrival_phase": 2},
    ),
    "servers": queue(servers=3, service=fit(2, 2), first_service=fit(4), capacity=6, arrivals=BMAP),
    "setup": queue(first_service=fit(3, 0.5), capacity=5, arrivals=poisson(batch=[0.5, 0.5])),
    "zero times": queue(service=SOMETIMES_ZERO, arrivals=poisson(batch=[0.5, 0, 0.5])),
    "service process": queue(service=MSP),
    "restarting process": queue(service=MSP | {"phi": [0.2, 0.8]}, capacity=4),
    "faster when long": queue(service=BY_LENGTH),
    "constant service": queue(service={"kind": "deterministic", "value": 0.7}, arrivals=BMAP),
    "lognormal": queue(
        service={"kind": "lognormal", "mean": 1, "scv": 0.7},
        first_service={"kind": "uniform", "low": 1, "high": 2},
    ),
    "weibull": queue(service={"kind": "weibull", "mean": 1, "scv": 0.5}),
    "gamma": queue(service={"kind": "gamma", "mean": 1, "scv": 1.5}, capacity=4),
    "discrete": queue(
        service={"kind": "discrete", "values": [0, 1, 3], "probabilities": [0.2, 0.5, 0.3]}
    ),
    "line with losses": line(station(1, 0.5, servers=2), station(0.6, 2, capacity=2), load=0.6),
    "feedback": pair(
        "network",
        station(1, first_service=fit(2)),
        {"service": {"kind": "coxian", "rates": [2, 1], "proceed": [0.4]}},
        routing={"kind": "table", "next": {"a": {"a": 0.2, "b": 0.5}, "b": {"a": 0.3}}},
    ),
    "cycle": pair(
        "network", station(), station(0.5), routing={"kind": "cycle", "leave": 0.6}, arrivals=BOTH
    ),
    "marks": pair("network", station(), station(capacity=3), arrivals=MARKED),
    "turns": pair(
        "network", station(), station(0.5), arrivals=MMPP | {"to": {"round_robin": ["a", "b", "b"]}}
    ),
    "fork and join": pair(
        "fork_join", station(1, 0.5), station(0.8), arrivals=poisson(batch=[0.6, 0.4])
    ),
    "shortest": pair(
        "shortest_queue",
        station(capacity=2),
        station(2, servers=2),
        arrivals=poisson(batch=[0.7, 0.3]),
    ),
    "coupled": pair(
        "coupled_processors", station(1, 0.5), station(servers=2, capacity=4), arrivals=SPLIT
    ),
    "polling": pair(
        "polling",
        polled("gated", switchover=fit(0.3)),
        polled({"limited": 2}, switchover=fit(0.2, 0.5)),
        arrivals=SPLIT,
        load=0.4,
    ),
    "polling at once": pair(
        "polling", polled({"bernoulli": 0.4}), polled("exhaustive"), arrivals=BOTH, load=0.4
    ),
    "classes": {
        "kind": "queue",
        "classes": {"x": {"arrivals": poisson(0.3)}, "y": {"arrivals": poisson(0.4)}},
        "service": {"by_class": {"x": fit(0.5), "y": fit(1, 2)}},
        "discipline": {"priority": ["x", "y"]},
        "capacity": 5,
    },
    "net": {
        "kind": "petri_net",
        "places": {"idle": 5, "busy": 0, "done": 0},
        "transitions": {
            "start": {"in": {"idle": 2}, "out": {"busy": 2}, "rate": 1, "servers": "infinite"},
            "work": {"in": "busy", "out": "done", "rate": 1.5, "servers": 2},
            "back": {"in": "done", "out": "idle", "rate": 2, "inhibit": {"busy": 3}},
        },
    },
    "chain": chain(
        {"n": 2, "on": {"max": 1}},
        [
            {"rate": "1 if on else 2", "set": {"on": "1 - on"}},
            {
                "guard": "on and not n >= 30",
                "rate": "1.2 / sqrt(1 + n)",
                "change": {"n": "1 + n % 2"},
            },
            {"rate": "min(n, 2) * 0.6", "change": {"n": -1}},
        ],
        rewards={"mean": "n", "odd": "0 < n % 2 <= on"},
    ),
    "function": by_function(lambda s: [(s.n + 1, 1.5), (max(s.n - 1, 0), s.n)]),
}


@pytest.mark.parametrize("is_transient", [False, True], ids=["steady", "transient"])
@pytest.mark.parametrize("name", MODELS)
def test_every_measure_agrees(name, is_transient):
    model = parse_model(MODELS[name])
    exact = {
        n for method in ("direct", "matrix_analytic") for n in available_measures(model, method)
    }
    assert exact <= set(available_measures(model, "simulation"))
    measures = sorted(n for n in exact if model._measures()[n].transient == is_transient)
    if measures:
        assert_agrees_with_exact(model, measures, events=100_000 if name == "function" else 600_000)
    else:
        assert is_transient
        assert model._chain_refusal()


def test_those_models_have_every_measure():
    models = map(parse_model, MODELS.values())
    assert {n for model in models for n in available_measures(model, "simulation")} >= set(MEASURES)
