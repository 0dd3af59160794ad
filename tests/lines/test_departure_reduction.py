"""Departure reduction against closed forms, the other methods and known equalities."""

import itertools

import numpy as np
import pytest

import pipeline
from benchmarks.lines import calibration, draw
from pipeline._api._solve import prepare
from pipeline.models import Network, Station
from pipeline.models._kinds._union import parse_model
from pipeline.models._shortcuts import FOR_NETWORK, Shortcut
from pipeline.solvers._budget import Budget
from pipeline.solvers._problem import Problem
from pipeline.solvers._request import Curve
from pipeline.solvers._selection import split_request
from pipeline.solvers.departure_reduction._level_basis import level_basis, powers, recur
from pipeline.solvers.departure_reduction._resolution import RESOLUTIONS
from pipeline.solvers.departure_reduction._tree import solve_tree
from tests.solvers.helpers import (
    ESTIMATE,
    FAILED,
    INEXACT,
    OK,
    UNSTABLE,
    assert_exact,
    assert_expected,
    fit,
    line,
    poisson,
    reference_cases,
    station,
)

CASES = reference_cases("lines")
MEANS = ["total_mean", "queue_mean"]
MEASURES = [*calibration.ALL, "utilization"]
BURSTS = {"kind": "mmpp", "rates": [0.2, 1.5], "switching": [[-0.1, 0.1], [0.3, -0.3]]}


def reduced(model, measures=MEANS, tolerance=1e-4, **solver):
    at = {"n": [0, 1, 4, 30]}
    return pipeline.solve(model, measures, at, "departure_reduction", tolerance, **solver)


def network(arrivals, routes, **queues):
    routing = {"kind": "table", "next": routes}
    return {"kind": "network", "arrivals": arrivals, "queues": queues, "routing": routing}


def assert_agree(result, other, measures):
    assert result.status == other.status == OK
    for name in measures:
        errors = result[f"{name}_error"] + other[f"{name}_error"]
        assert (abs(result[name] - other[name]) <= errors).all(), name


@pytest.mark.parametrize("name", CASES)
def test_auto_solves_the_reference_lines(name):
    case = CASES[name]
    tolerance = case["tolerance"] if len(case["model"]["queues"]) <= 10 else 0.02
    result = pipeline.solve(case["model"], MEANS, tolerance=tolerance)
    assert (result.status, result.evidence) == (OK, ESTIMATE)
    assert result.method.item().startswith("departure_reduction")
    assert_expected(result, case["expect"])


def test_two_hundred_exponential_queues_have_product_form():
    stations = [station(0.3 + 0.003 * k, servers=1 + k % 2) for k in range(200)]
    model = draw.line(stations, load=0.95)
    result = pipeline.solve(model, MEANS, tolerance=1e-8)
    assert_exact(result, **{k: v for k, (v, _) in calibration.by_product_form(model).items()})


SMALL = {
    "variable": line(station(0.6, 3), station(0.5, 0.3)),
    "three": line(station(0.4, 0.5), station(0.3, 2), station(0.35)),
    "bursts": line(station(0.7, 0.5), station(0.8, 2), arrivals=BURSTS),
    "batches": line(station(0.2, 0.5), station(0.25), arrivals=poisson(batch=[0.5, 0.2, 0.3])),
    "servers": line(station(1.5, 2, servers=3), station(1, 0.5, servers=2)),
    "setup": line(station(0.4, first_service=fit(1.5, 0.5)), station(0.5, 0.5)),
    "losses": line(station(1.5, 0.5, capacity=3), station(1.2, 2, capacity=4), station(0.8)),
    "lost batches": line(station(0.5, capacity=4), station(0.3), arrivals=poisson(batch=[0, 0, 1])),
    "never full": line(station(0.5, 0.5, capacity=10**6), station(0.4, 2)),
    "split": network(
        poisson(to="a"), {"a": {"b": 0.6, "c": 0.3}}, a=station(0.4, 2), b=station(0.6), c=station()
    ),
    "merge": network(
        [poisson(0.5, to="a"), poisson(0.4, to="b")],
        {"a": {"c": 1}, "b": {"c": 0.7}},
        a=station(0.6, 0.5),
        b=station(0.7, 2),
        c=station(0.5),
    ),
    "side entrance": network(
        [poisson(0.5, to="a"), BURSTS | {"to": "b"}],
        {"a": {"b": 1}},
        a=station(0.8, 0.5),
        b=station(0.3),
        unvisited=station(),
    ),
}


@pytest.mark.parametrize("name", SMALL)
def test_every_measure_agrees_with_the_direct_method(name):
    direct = pipeline.solve(SMALL[name], MEASURES, {"n": [0, 1, 4, 30]}, "direct", 1e-6)
    assert_agree(reduced(SMALL[name], MEASURES, 1e-3), direct, MEASURES)


def test_a_tight_tolerance_is_met():
    direct = pipeline.solve(SMALL["variable"], MEANS, None, "direct", 1e-11)
    assert_agree(reduced(SMALL["variable"], tolerance=1e-9), direct, MEANS)


def test_a_fast_server_does_not_rest_on_a_wrong_value():
    """It sees only the short times of its arrivals, which the Gramians hardly weigh."""
    spells = {"kind": "mmpp", "rates": [1, 5.4], "switching": [[-6e-5, 6e-5], [0.17, -0.17]]}
    stations = station(0.75, 0.7, capacity=2), station(0.9, capacity=6), station(0.01, capacity=14)
    model = line(*stations, arrivals=spells, load=0.44)
    direct = pipeline.solve(model, MEANS, None, "direct", 1e-10)
    for tolerance in (1e-4, 1e-5, 1e-6):
        assert_agree(reduced(model, tolerance=tolerance), direct, MEANS)


def test_exponential_neighbours_can_change_places():
    before, after = [station(0.7, 3), station(0.85, 0.5)], [station(0.8, 0.5), station(0.6, 2)]
    pair = [station(0.9), station(0.3)]
    one, other = (reduced(line(*before, *each, *after)) for each in (pair, pair[::-1]))
    assert_agree(one.sel(queue=["e", "f"]), other.sel(queue=["e", "f"]), MEANS)
    assert abs(one.queue_mean.sel(queue="c") - other.queue_mean.sel(queue="d")) > 0.01


def test_errors_do_not_compound_along_a_line():
    """It repeats ten stations, so the mean at each tenth queue must settle."""
    problem = Problem(Curve(parse_model(draw.mixed_line(200))))
    found = solve_tree(problem.queue_tree, problem.scales[0], RESOLUTIONS[1], (), Budget(60, 1e9))
    means = found.expectations["queue_mean"][100::10]
    np.testing.assert_allclose(means, means[0], rtol=0.02)


def test_errors_cover_on_a_sample_of_the_calibration():
    for model, truth in itertools.islice(calibration.stored_cases(), 12):
        outcome = calibration.judge(model, truth, tight_seconds=0)
        assert len(outcome.errors_off)
        assert outcome.errors_off.max() <= 1


def test_the_unit_of_time_does_not_matter():
    plain, tiny = (
        reduced(
            line(*(station(0.7 * unit, scv) for scv in (3, 0.5, 2)), arrivals=poisson(1 / unit))
        )
        for unit in (1, 1e-9)
    )
    assert_agree(plain, tiny, MEANS)


def test_a_short_budget_gives_an_honest_inexact_answer():
    case = CASES["line/ten-mixed"]
    result = reduced(case["model"], tolerance=1e-9, budget_seconds=0.7)
    assert result.status == INEXACT
    assert "raise solver.budget_seconds" in result.message.item()
    assert_expected(result, case["expect"])


def test_a_queue_that_does_not_fit_in_memory_fails_with_advice():
    result = reduced(line(station(2, capacity=10**9), station(0.1, 2)))
    assert result.status == FAILED
    assert "raise solver.budget_gigabytes" in result.message.item()


def test_overload_gives_no_value():
    quick = [station(0.1)] * 20
    assert reduced(draw.line([*quick, station(1.01)])).status == UNSTABLE
    after_losses = reduced(draw.line([station(0.1, capacity=5), station(1.1), *quick]))
    assert after_losses.status == FAILED
    assert "the load at queue 'q2' seems to reach 1" in after_losses.message.item()


def test_losses_can_save_an_overloaded_queue():
    model = line(station(2, capacity=1), station(1.5))
    assert_agree(reduced(model), pipeline.solve(model, MEANS, method="direct"), MEANS)


THREE = {name: station(0.2) for name in "abc"}
REFUSED = {
    "customers can return to": network(poisson(), {"a": {"b": 1}, "b": {"a": 0.5}}, **THREE),
    "join again at 'c'": network(poisson(), {"a": {"b": 0.5, "c": 0.5}, "b": {"c": 1}}, **THREE),
    "join again at 'b'": network(poisson(to={"fork": ["a", "b"]}), {"a": {"b": 1}}, **THREE),
    "not phase-type": line({"service": {"kind": "deterministic", "value": 0.5}}, station(0.5)),
    "is an msp": line({"service": {"kind": "msp", "S0": [[-2]], "S1": [[2]]}}, station(0.5)),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_is_no_tree_of_plain_stations_is_refused(cause):
    with pytest.raises(pipeline.StudyError, match=cause):
        reduced(REFUSED[cause])


def test_an_option_that_only_the_chain_knows_is_refused():
    class Impatient(Station):
        abandonment: float = 0.0

    class Listed(Network):
        _ALLOW_LISTS = FOR_NETWORK | {Shortcut.CHAIN: frozenset({"abandonment"})}

    model = Listed(arrivals=poisson(), queues={"a": Impatient(service=fit(0.5), abandonment=1)})
    with pytest.raises(pipeline.StudyError, match="not known with abandonment"):
        reduced(model)


def test_a_joint_measure_is_left_to_other_methods():
    model = line(*(station(0.2, scv) for scv in (0.5, 2, 1, 0.5, 2, 1, 0.5)))
    with pytest.raises(pipeline.StudyError, match="only the measures of single queues"):
        reduced(model, "p_empty")
    typed, request = prepare(model, ["total_mean", "p_empty", "queue_mean"], None, {})
    sums, joint = split_request(Problem(Curve(typed)), request)
    assert (sums.request.measures, joint.request.measures) == (tuple(MEANS), ("p_empty",))
    assert "departure_reduction" in [method.name for method in sums.methods]


def test_a_long_line_has_no_derivative_by_load():
    with pytest.raises(pipeline.StudyError, match="no method that solves this model"):
        pipeline.solve(draw.line([station(0.5)] * 17), "total_mean_load_derivative")


def test_auto_keeps_the_series_for_a_tandem():
    assert pipeline.solve(SMALL["variable"], "total_mean").method.item().startswith("psa")


def test_the_level_basis_is_orthonormal_and_carries_recursions():
    basis, random = level_basis(0.9, 3), np.random.default_rng(0)
    functions = powers(basis.first, basis.shift, 2000)
    np.testing.assert_allclose(functions.T @ functions, np.eye(len(basis.first)), atol=1e-12)
    A, x = random.random((3, 3)) / 4, random.random((len(basis.first), 3, 2))
    by_level = np.tensordot(functions, x, 1)
    for level in reversed(range(len(by_level) - 1)):
        by_level[level] += A @ by_level[level + 1]
    gains = np.array([A @ np.linalg.inv(np.eye(3) - pole * A) for pole in basis.poles])
    recur(x, gains, basis.poles, basis.which, True)
    np.testing.assert_allclose(np.tensordot(functions, x, 1), by_level, atol=1e-12)
