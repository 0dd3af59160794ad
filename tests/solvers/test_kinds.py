"""Stations' options and the model kinds, against closed forms and a plain state-by-state chain."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pipeline
from benchmarks.calibration.reference.answers import answer, expectation
from tests.solvers.helpers import (
    OK,
    UNSTABLE,
    assert_exact,
    assert_expected,
    fit,
    line,
    poisson,
    station,
)

FROZEN = {"kind": "msp", "S0": [[-3, 0.5], [0.2, -1]], "S1": [[2, 0.5], [0.1, 0.7]]}
SPEEDING_UP = {"kind": "msp", "S0": [[[-0.5]], [[-1]], [[-2]]], "S1": [[[0.5]], [[1]], [[2]]]}
WAITING_FOR_THREE = {"kind": "msp", "S0": [[[0]], [[0]], [[-1]]], "S1": [[[0]], [[0]], [[1]]]}
BACK = {"kind": "table", "next": {"a": {"a": 0.2, "b": 0.6}, "b": {"a": 0.25}}}
MODELS = {
    "frozen msp": line({"service": FROZEN}, station(0.5, 2), arrivals=poisson(0.4)),
    "restarting msp": line(station(0.5), {"service": {**FROZEN, "phi": [0.2, 0.8]}}, load=0.4),
    "rates by length": line({"service": SPEEDING_UP}, station(0.4, 0.5)),
    "self-loop and set-up": line(
        station(0.6, 2), station(0.5, first_service=fit(1, 0.5)), routing=BACK, load=0.4
    ),
    "servers in a loop": line(station(1, 2, servers=2), station(0.5), routing=BACK, load=0.4),
    "batches at a capacity": line(
        station(1, 0.5, capacity=3), station(0.8), arrivals=poisson(0.2, batch=[0.5, 0, 0.5])
    ),
    "routing to a full queue": line(
        station(0.5), station(1, 2, capacity=2), routing=BACK, load=0.5
    ),
}


@pytest.mark.parametrize("method", ["psa", "direct"])
@pytest.mark.parametrize("name", MODELS)
def test_against_a_plain_chain(name, method):
    rows = [expectation(*item) for item in answer(MODELS[name]).known.items()]
    rows = [
        row
        for row in rows
        if row["measure"] not in ("total_tail", "jobs_mean") and row["error"] < 1e-7
    ]
    assert len(rows) >= 6
    result = pipeline.solve(MODELS[name], sorted({row["measure"] for row in rows}), method=method)
    assert result.status == OK
    assert_expected(result, rows)


def test_marked_batches_are_the_streams_that_they_describe():
    marked = [({"a": 1, "b": 1}, 0.1), ({"a": 2}, 0.15)]
    batches = [{"to": to, "D": [[rate]]} for to, rate in marked]
    streams = [poisson(0.1, to={"fork": ["a", "b"]}), poisson(0.15, batch=[0, 1])]
    model = line(station(0.7, 0.5), station(0.6), arrivals=streams)
    rows = [
        expectation(*item) for item in answer(model).known.items() if item[0][0] == "queue_mean"
    ]
    model["arrivals"] = {"kind": "mmap", "D0": [[-0.25]], "batches": batches}
    assert len(rows) == 2
    assert_expected(pipeline.solve(model, "queue_mean"), rows)


def test_a_server_that_waits_for_a_third_customer():
    """The queue is M/M/1 on top of two customers who never leave, and there is no series."""
    model = line({"service": WAITING_FOR_THREE}, arrivals=poisson(0.5))
    assert_exact(pipeline.solve(model, ["total_mean", "p_empty"]), total_mean=3, p_empty=0)
    assert "use method direct" in pipeline.solve(model, "total_mean", method="psa").message.item()


def test_a_queue_that_nobody_visits():
    model = line(station(0.5), station(9), routing=None)
    result = pipeline.solve(model, ["queue_mean", "queue_wait_mean"])
    assert_exact(result, queue_mean=[1, 0], queue_wait_mean=[0.5, 0])


@pytest.mark.parametrize("load", [0.3, 0.9])
def test_two_forked_queues(load):
    """Nelson and Tantawi's formula for the sojourn time."""
    model = {
        "kind": "fork_join",
        "arrivals": poisson(load),
        "queues": {"a": station(), "b": station()},
    }
    assert_exact(pipeline.solve(model, "sojourn_mean"), sojourn_mean=(12 - load) / 8 / (1 - load))


def test_shortest_queue_with_no_waiting_room_is_erlangs_loss_system():
    queues = {name: station(1, 2, capacity=1) for name in "abc"}
    model = {"kind": "shortest_queue", "arrivals": poisson(2), "queues": queues}
    lost = (8 / 6) / (1 + 2 + 2 + 8 / 6)
    result = pipeline.solve(model, ["throughput", "sojourn_mean"])
    assert_exact(result, throughput=2 * (1 - lost) / 3, sojourn_mean=1)


@pytest.mark.parametrize("kind", ["shortest_queue", "coupled_processors"])
def test_pooled_servers_carry_more_than_either_could(kind):
    model = {"kind": kind, "arrivals": poisson(), "queues": {"a": station(), "b": station()}}
    result = pipeline.solve(model, "total_mean", loads=[0.8, 1])
    assert result.status.values.tolist() == [OK, UNSTABLE]
    # No rule beats one server of twice the speed, which coupled processors amount to.
    excess = result.total_mean[0].item() - 4
    assert 0.4 < excess < 1 if kind == "shortest_queue" else abs(excess) < 1e-6


def polling(rates, services, switchovers, disciplines):
    queues = {
        name: {"service": service, "switchover": switchover, "discipline": discipline}
        for name, service, switchover, discipline in zip(
            "abc", services, switchovers, disciplines, strict=False
        )
    }
    arrivals = [poisson(rate, to=name) for name, rate in zip(queues, rates, strict=True)]
    return {"kind": "polling", "arrivals": arrivals, "queues": queues}


TIMES = st.builds(fit, st.floats(0.3, 1), st.sampled_from([0.5, 1, 2]))
POLLED = st.tuples(
    st.floats(0.03, 0.13),
    TIMES,
    st.none() | TIMES,
    st.sampled_from(
        ["exhaustive", "gated", {"limited": 1}, {"bernoulli": 0.3}, {"bernoulli": 0.8}]
    ),
)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.lists(POLLED, min_size=2, max_size=3))
def test_polling_obeys_the_pseudo_conservation_law(queues):
    """Boxma and Groenendijk's law, with Tedijanto's term for Bernoulli schedules."""
    rates, services, switchovers, disciplines = zip(*queues, strict=True)
    result = pipeline.solve(
        polling(rates, services, switchovers, disciplines), "queue_wait_mean", tolerance=1e-5
    )
    assert result.status == OK
    rates = np.array(rates)
    means, scvs = np.array([(time["mean"], time["scv"]) for time in services]).T
    loads, walks = rates * means, [time for time in switchovers if time]
    load, walk = loads.sum(), sum(time["mean"] for time in walks)
    walk_variance = sum(time["scv"] * time["mean"] ** 2 for time in walks)
    stop = np.array([0 if isinstance(d, str) else 1 - d.get("bernoulli", 0) for d in disciplines])
    left_behind = loads**2 * (stop + [d == "gated" for d in disciplines])
    law = load * (loads @ (means * (1 + scvs))) / (2 * (1 - load))
    if walk:
        law += load * (walk_variance + walk**2) / (2 * walk)
        law += walk * ((load**2 - loads @ loads) / 2 + left_behind.sum()) / (1 - load)
    weights = loads * (1 - rates * stop * walk / (1 - load))
    miss = abs(weights @ result.queue_wait_mean.values - law)
    assert miss <= weights @ result.queue_wait_mean_error.values + 1e-14


def test_limited_visits_can_overload_a_server_with_time_to_spare():
    model = polling([0.3, 0.1], [fit()] * 2, [fit(1.5)] * 2, [{"limited": 1}, "exhaustive"])
    result = pipeline.solve(model, "total_mean")
    assert result.status == UNSTABLE
    assert "queue 'a'" in result.message.item()
    model["queues"]["a"]["discipline"] = {"limited": 3}
    by_series, direct = (pipeline.solve(model, "queue_mean", method=m) for m in ("psa", "direct"))
    assert by_series.status == direct.status == OK
    assert by_series.queue_mean.values == pytest.approx(direct.queue_mean.values, rel=2e-6)
