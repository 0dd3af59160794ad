"""The fast methods against the chain, and against the simulator where there is no chain."""

import numpy as np
import pytest
from scipy import special

import pipeline
from pipeline.models._kinds._union import parse_model
from pipeline.solvers.closed_form._method import _offers
from tests.operations.helpers import by_class, closed, constant, queue, two_classes
from tests.simulation.helpers import AT, assert_covers, simulate
from tests.solvers.helpers import OK, assert_exact, fit, line, poisson, station

SHARING = {"discipline": "processor_sharing"}
URGENT = {"priority": ["y", "x"]}
REPAIRS = {"up": fit(5), "down": fit(0.8, 2)}
SMALL = {"x": {"arrivals": poisson(0.02)}, "y": {"arrivals": poisson(0.03)}}
SHARED = {"service": by_class(x=fit(0.5, 2), y=fit(0.3)), **SHARING}


def with_classes(classes, *stations):
    model = closed(1, *stations) | {"classes": classes}
    del model["population"]
    return model


WITH_CHAINS = {
    "in turn": two_classes(classes=SMALL, service=by_class(x=fit(0.5), y=fit(1))),
    "priority": two_classes(discipline=URGENT, vacation=fit(1, 0.5), breakdowns=REPAIRS, load=0.2),
    "preemptive": two_classes(discipline=URGENT | {"preemptive": True}, vacation=fit(1), load=0.2),
    "sharing": two_classes(servers=2, **SHARING),
    "closed": closed(
        7, station(2, 3, servers="infinite"), station(1, servers=3), station(0.4, 0.5, **SHARING)
    ),
    "closed loop": closed(5, station(), station(0.5, servers=2), station(2, servers=9))
    | {
        "routing": {
            "kind": "table",
            "next": {"a": {"b": 0.7, "c": 0.3}, "b": {"a": 0.5, "b": 0.5}, "c": {"a": 1}},
        }
    },
    "closed classes": with_classes(
        {"x": {"population": 3}, "y": {"population": 2}}, SHARED | {"servers": 2}, station(0.3)
    ),
    "mixed": with_classes(
        {"x": {"population": 2}, "y": {"arrivals": poisson(0.4)}},
        SHARED,
        {"service": by_class(x=fit(1), y=fit(0.2)), "servers": "infinite"},
    ),
    "Erlang A": queue(4, servers=3, patience=fit(2)),
    "few lines": queue(4, servers=3, patience=fit(2), capacity=6),
    "patience with phases": queue(3, servers=2, patience=fit(1, 0.4), capacity=5),
    "two kinds of patience": queue(3, servers=2, patience=fit(1, 3), capacity=5),
    "Erlang B": queue(3, fit(1, 2), servers=4, capacity=4, patience=fit()),
    "Erlang C": queue(110, servers=120),
}


@pytest.mark.parametrize("name", WITH_CHAINS)
def test_against_the_chain(name):
    model = parse_model(WITH_CHAINS[name])
    names = [
        n
        for n in _offers(model._layout())
        if n not in ("service_level", "wait_cdf", "wait_quantile")
    ]
    quick, chain = (pipeline.solve(model, names, AT, method, 1e-5) for method in ("auto", "direct"))
    assert quick.method.item().startswith("closed form")
    assert quick.status == OK
    assert chain.evidence > 1, chain.message.item()
    for each in names:
        assert (chain[f"{each}_error"] < 1e-3).all()
        assert (
            abs(quick[each] - chain[each]) <= quick[f"{each}_error"] + chain[f"{each}_error"]
        ).all()


@pytest.mark.parametrize("capacity", [None, 7])
@pytest.mark.parametrize(
    "patience",
    [
        constant(0.7),
        {"kind": "discrete", "values": [2, 0.5], "probabilities": [0.3, 0.7]},
        {"kind": "uniform", "low": 0.5, "high": 2},
        {"kind": "gamma", "mean": 1, "scv": 3},
        {"kind": "lognormal", "mean": 1, "scv": 2},
        {"kind": "weibull", "mean": 1, "scv": 0.3},
        {"kind": "coxian", "rates": [3, 0.5], "proceed": [0.4]},
    ],
    ids=lambda time: time["kind"],
)
def test_any_patience_against_the_simulator(patience, capacity):
    model = parse_model(queue(4, servers=3, patience=patience, capacity=capacity))
    names = list(_offers(model._layout()))
    exact = pipeline.solve(model, names, AT)
    assert exact.status == OK
    assert_covers(simulate(model, names), **{name: exact[name].values for name in names})


@pytest.mark.parametrize("rate", [9000, 10_000, 15_000])
def test_ten_thousand_agents_as_patient_as_their_calls_are_long(rate):
    """Everyone then leaves at the rate 1, so the number present is Poisson."""
    result = pipeline.solve(
        queue(rate, servers=10_000, patience=fit()), ["total_mean", "p_no_delay"]
    )
    assert_exact(result, total_mean=rate, p_no_delay=special.pdtr(9999, rate))


def test_ten_thousand_users():
    """With one server behind them, the users who think are as in Erlang's loss system."""
    loss = 1.0
    for count in range(1, 10_001):
        loss = 9900 * loss / (count + 9900 * loss)
    model = closed(10_000, {"service": constant(9900), "servers": "infinite"}, station())
    assert_exact(pipeline.solve(model, "throughput"), throughput=1 - loss)


def test_many_servers_in_a_large_closed_network():
    model = closed(
        3000, station(10, servers="infinite"), station(1, servers=200), station(0.3, servers=64)
    )
    result = pipeline.solve(model, ["throughput", "queue_mean"])
    assert result.status == OK
    assert result.queue_mean.sum() == pytest.approx(3000, rel=1e-9)
    assert result.throughput[0] == pytest.approx(200, rel=1e-9)


def test_a_measure_without_a_formula_does_not_take_it_from_the_others():
    model = closed(50, {"service": constant(20), "servers": "infinite"}, station(0.4))
    result = pipeline.solve(model, ["queue_variance", "throughput"], simulation_events=10**5)
    assert result.throughput_error.max() < 1e-9


def test_the_sojourn_in_a_tree_and_not_where_one_can_overtake():
    model = line(station(0.5), station(), station(0.8), arrivals=poisson(0.9))
    model["routing"] = {"kind": "table", "next": {"a": {"b": 0.5, "c": 0.3}}}
    names = ["sojourn_cdf", "sojourn_quantile"]
    exact = pipeline.solve(model, names, AT)
    assert exact.status == OK
    assert_covers(simulate(model, names), **{name: exact[name].values for name in names})
    model["routing"]["next"]["b"] = {"c": 1}
    assert "simulation" in pipeline.solve(model, names, AT, tolerance=0.1).method.item()


def test_losses_and_the_service_level_of_a_plain_queue():
    pmf = np.array([1, 1.5, 1.125, 0.84375]) / 4.46875
    model, x = queue(1.5, servers=2, capacity=3), np.array([0, 0.5])
    result = pipeline.solve(model, ["p_loss", "p_abandon", "service_level"], {"x": x})
    assert_exact(
        result, p_loss=pmf[3], p_abandon=0, service_level=pmf[:2].sum() - pmf[2] * np.expm1(-2 * x)
    )
    late = pipeline.solve(
        model, ["transient_service_level", "transient_p_no_delay"], {"x": x, "time": [60]}
    )
    assert_exact(
        late,
        transient_service_level=result.service_level.values,
        transient_p_no_delay=pmf[:2].sum(),
    )
