"""The search for the best order, against solving every order."""

import functools
import itertools

import pytest

import pipeline
from benchmarks.lines import draw
from pipeline.models._kinds._union import parse_model
from pipeline.solvers._request import Solver
from pipeline.solvers.ordering._line import as_line, solve_orders
from pipeline.solvers.ordering._orders import Orders
from pipeline.solvers.ordering._search import search
from tests.runtime.helpers import qstudy, save, shared_client
from tests.solvers.helpers import line, poisson, station

FOUR = line(station(0.5, 3), station(0.3), station(0.6, 0.5), station(0.45), load=0.5)


@functools.cache
def by_series():
    """The mean sojourn of each order of `FOUR`, and its error."""
    found = {}
    for order in itertools.permutations(FOUR["queues"]):
        model = FOUR | {"routing": {"kind": "series", "order": order}}
        result = pipeline.solve(model, "sojourn_mean", method="psa", tolerance=1e-7)
        found[">".join(order)] = result.sojourn_mean.item(), result.sojourn_mean_error.item()
    return found


def searched(model, max_orders, **solver):
    own = as_line(parse_model(model), Solver(**{"tolerance": 1e-3} | solver))
    return search(own, max_orders, functools.partial(solve_orders, own))


def test_the_best_order_and_the_losses_are_those_of_the_series():
    result = pipeline.search_orders(FOUR, "sojourn_mean", shared_client())
    least, error = min(by_series().values())
    assert result.proved
    assert result.orders_solved == 18
    assert by_series()[result.best.item()][0] == pytest.approx(least, abs=2 * error)
    assert abs(result.best_value - least) <= result.best_value_error + error <= 1.1e-4 * least
    assert dict(zip(result.rule.values, result.choice.values, strict=True)) == {
        "as_given": "a>b>c>d",
        "least_variable_first": "c>b>d>a",
        "bottleneck_first": "c>a>d>b",
        "bottleneck_last": "b>d>a>c",
    }
    for own in (result.sel(rule=rule) for rule in result.rule):
        loss = by_series()[own.choice.item()][0] - least
        assert abs(own.loss - loss) <= own.loss_error + 2 * error


def test_orders_that_count_as_one_have_one_value():
    orders, values = Orders(as_line(parse_model(FOUR), Solver()).tree), {}
    for label, (value, _) in by_series().items():
        order = orders.representative(["abcd".index(name) for name in label.split(">")])
        assert values.setdefault(order, value) == pytest.approx(value, rel=3e-7)
    assert sorted(values) == sorted(orders.distinct())


def test_each_kind_of_order_is_listed_once():
    stations = [station(0.5, 2), station(0.3), station(0.5, 2), station(0.4), station(0.3)]
    stations += [station(0.6, servers=2)]
    orders = Orders(as_line(parse_model(line(*stations)), Solver()).tree)
    every = {orders.representative(order) for order in itertools.permutations(range(6))}
    assert sorted(orders.distinct()) == sorted(every)
    # Two equal stations and a third make 3 sequences, with 4 gaps for the exponential ones.
    assert len(every) == 3 * 10 * 4


def test_a_local_search_finds_the_best_but_does_not_claim_to_prove_it():
    found = searched(FOUR, max_orders=8)
    label = ">".join("abcd"[place] for place in found.best.order)
    assert not found.is_exhaustive
    assert by_series()[label][0] == pytest.approx(min(by_series().values())[0], rel=1e-6)


def test_only_contenders_are_refined():
    own, ranks = as_line(parse_model(FOUR | {"load": 0.8}), Solver(tolerance=1e-5)), []

    def solve(requests):
        ranks.extend(index for index, _ in requests)
        return solve_orders(own, requests)

    search(own, 100, solve)
    assert ranks.count(2) == 18
    assert 0 < ranks.count(3) <= 8


def test_nothing_is_proved_if_the_tolerance_is_out_of_reach():
    model = line(station(0.8, 0.5), station(0.7, 3), station(0.6, 0.5))
    result = pipeline.search_orders(
        model, cluster=shared_client(), tolerance=1e-10, budget_gigabytes=0.002
    )
    assert (result.exhaustive, result.proved) == (True, False)
    assert "raise solver.budget_gigabytes" in result.message.item()


BAD = {
    "needs a line": ({"kind": "queue", "arrivals": poisson(0.5), **station()}, {}),
    "loses customers": (line(station(0.5, capacity=3), station(0.5)), {}),
    "not phase-type": (line({"service": {"kind": "deterministic", "value": 0.5}}), {}),
    "the load at queue 'b' is 1.5": (line(station(0.5), station(1.5)), {}),
    "cannot name queues": (line(station(0.5), station(0.5), arrivals=poisson(to="b")), {}),
    "at most 30 stations": (draw.line([station(0.5)] * 31), {}),
    "minimize": (FOUR, {"minimize": "p_empty"}),
    "max_orders": (FOUR, {"max_orders": 0}),
    "solves by departure_reduction": (FOUR, {"method": "psa"}),
}


@pytest.mark.parametrize("cause", BAD)
def test_what_cannot_be_searched_is_refused(cause):
    model, options = BAD[cause]
    with pytest.raises(pipeline.StudyError, match=cause):
        pipeline.search_orders(model, **options)


def test_the_command_searches_each_point_of_a_study(tmp_path):
    study = {
        "parameters": {"load": [0.5, 1.2], "order": {"permutations": list("abcd")}},
        "model": FOUR | {"load": "$load", "routing": {"kind": "series", "order": "$order"}},
        "measures": ["total_mean"],
    }
    done = qstudy("search", save(study, tmp_path / "four.yaml"))
    best = min(by_series(), key=lambda label: (round(by_series()[label][0], 6), label))
    assert done.status == 0
    assert best in done.out
    assert "proved best of 18 distinct orders" in done.out
    assert "load = 1.2\nUnstable in every order" in done.out


def test_the_command_says_where_a_study_is_no_line():
    done = qstudy("search", "fork-join")
    assert done.status == 2
    assert "model: a search needs a line" in done.err
