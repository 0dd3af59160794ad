"""Orders that begin alike solve that beginning once, and no value shows it."""

import numpy as np
import pytest

import pipeline
from pipeline.runtime._plan import make_plan
from pipeline.solvers.departure_reduction import _queue
from pipeline.solvers.departure_reduction._cache import SOLVED_QUEUES
from pipeline.study._sweep import Sweep
from tests.solvers.helpers import OK, line, station

STATIONS = [station(0.5, 0.5), station(0.4, 2), station(0.45), station(0.3, 3)]
SOLVER = {"method": "departure_reduction", "tolerance": 0.05}


def in_order(order):
    return line(*STATIONS) | {"routing": {"kind": "series", "order": order}}


@pytest.fixture
def reductions(monkeypatch):
    """The rank of each one made from now on."""
    ranks, reduce = [], _queue.reduced_departures

    def counted(qbd, pi, resolution):
        ranks.append(resolution.rank)
        return reduce(qbd, pi, resolution)

    monkeypatch.setattr(_queue, "reduced_departures", counted)
    SOLVED_QUEUES.clear()
    return ranks


def test_each_beginning_is_reduced_once_and_gives_the_same_bits(reductions):
    study = {
        "parameters": {"order": {"permutations": list("abcd")}},
        "model": in_order("$order"),
        "measures": ["queue_mean"],
        "solver": SOLVER,
    }
    sweep = Sweep(pipeline.load_study(study))
    answers = sweep.solve_region((slice(None),))
    assert (answers.status == OK).all()
    assert reductions.count(reductions[0]) == 4 + 4 * 3 + 4 * 3 * 2
    for index in (5, 23):
        SOLVED_QUEUES.clear()
        order = sweep.coords["order"][1][index].split(">")
        alone = pipeline.solve(in_order(order), "queue_mean", **SOLVER)
        np.testing.assert_array_equal(answers.values["queue_mean"][index], alone.queue_mean)
        np.testing.assert_array_equal(answers.errors["queue_mean"][index], alone.queue_mean_error)


@pytest.mark.parametrize(
    "change", [{"servers": 2}, {"capacity": 3}, station(0.5, 0.6), station(0.500001, 0.5)]
)
def test_a_beginning_that_differs_is_not_shared(change):
    plain, changed = line(*STATIONS[:2]), line(STATIONS[0] | change, STATIONS[1])
    SOLVED_QUEUES.clear()
    alone = pipeline.solve(changed, "queue_mean", **SOLVER)
    SOLVED_QUEUES.clear()
    other = pipeline.solve(plain, "queue_mean", **SOLVER)
    assert pipeline.solve(changed, "queue_mean", **SOLVER).identical(alone)
    assert (other.queue_mean != alone.queue_mean).all()


def test_a_task_holds_all_the_orders_of_one_beginning_at_one_load():
    sweep = Sweep(pipeline.load_study("best-order-6", {"load": [0.85, 0.9]}))
    chunks = dict(zip(sweep.dims, make_plan(sweep).grid.chunks, strict=True))
    assert chunks == {"load": 1, "order": 24}
    beginnings = [label.split(">")[:2] for label in sweep.coords["order"][1]]
    assert all(beginnings[index] == beginnings[index - index % 24] for index in range(720))
