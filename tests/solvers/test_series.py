"""The power series: the papers' printed sums, transformations, curves and derivatives."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pipeline
from tests.solvers.helpers import (
    assert_exact,
    assert_expected,
    line,
    poisson,
    reference_cases,
    station,
)

CASES = reference_cases("series", "network")
PRINTED_ORDERS = [1, 5, 10, 20, 40, 60]


@pytest.mark.parametrize(
    ("name", "printed"),
    [
        ("tandem/fast-first/0.9", [0.2250, 1.766, 3.245, 4.877, 6.410, 6.945]),
        ("ring/2-0.5-0.5", [0.2700, 2.007, 4.326, 8.387, 14.79, 19.37]),
    ],
)
def test_the_networks_papers_partial_sums(name, printed):
    found = pipeline.series(CASES[name]["model"], order=60, transformation="paper", G=0)
    sums = found.partial_sum.sel(order=PRINTED_ORDERS).values
    assert [float(f"{value:.4g}") for value in sums] == printed


def test_the_series_of_the_mm1_queue():
    model = {"kind": "queue", "arrivals": poisson(0.5), **station()}
    found = pipeline.series(model, order=12, G=0)
    assert found.coefficient.values == pytest.approx([0, *0.5 ** np.arange(1, 13)])
    assert found.accelerated.values[3:] == pytest.approx(1)
    assert abs(found.value - 1) <= found.error < 2e-12


def test_the_mapping_keeps_a_very_variable_series_bounded():
    model = CASES["very-variable"]["model"]
    assert abs(pipeline.series(model, order=60, G=0).coefficient).max() > 1e20
    mapped = pipeline.series(model, order=60)
    assert abs(mapped.coefficient).max() < 10
    assert abs(mapped.value - 4.308683980903612) < mapped.error + 5e-10 < 1e-5


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"measure": "total_variance"}, "no series of its own"),
        ({"order": 0}, "order"),
        ({"G": -1}, "G"),
        ({"order": 1200, "budget_gigabytes": 0.01}, "GB"),
    ],
)
def test_a_series_that_cannot_be_given(arguments, words):
    with pytest.raises(pipeline.StudyError, match=words):
        pipeline.series(CASES["series-3"]["model"], **arguments)


@pytest.mark.parametrize("transformation", ["load", "size", "feedback", "paper"])
@pytest.mark.parametrize("name", ["feedback", "round-robin", "mmpp-batch", "setup", "multi-server"])
def test_every_transformation_gives_the_same_answer(name, transformation):
    model, rows = CASES[name]["model"], CASES[name]["expect"]
    measures = sorted({row["measure"] for row in rows})
    result = pipeline.solve(model, measures, method="psa", transformation=transformation)
    assert result.status == 1
    assert transformation in result.method.item()
    assert_expected(result, rows)


def test_a_point_does_not_depend_on_its_curve():
    model, loads = line(station(1, 4), station(0.8, 0.5)), [0.2, 0.6, 0.93]
    curve = pipeline.solve(model, ["total_mean", "p_empty"], loads=loads)
    assert len(set(curve.method.values)) > 1
    for load in loads:
        alone = pipeline.solve({**model, "load": load}, ["total_mean", "p_empty"])
        assert alone.total_mean == curve.total_mean.sel(load=load)
        assert alone.p_empty_error == curve.p_empty_error.sel(load=load)


def test_derivatives_by_load():
    loads = np.array([0.2, 0.6, 0.9])
    measures = ["queue_mean_load_derivative", "sojourn_mean_load_derivative"]
    result = pipeline.solve(line(station(1), station(0.5)), measures, loads=loads)
    first, second = 1 / (1 - loads) ** 2, 0.5 / (1 - loads / 2) ** 2
    assert_exact(
        result,
        queue_mean_load_derivative=np.column_stack([first, second]),
        sojourn_mean_load_derivative=first + second / 2,
    )


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(2, 4), st.floats(0.1, 0.9), st.integers(0, 10**6))
def test_jackson_networks_have_product_form(count, load, seed):
    random = np.random.default_rng(seed)
    names = list("abcd"[:count])
    routing = random.dirichlet(np.ones(count + 1), count)[:, :count] * random.uniform(0.3, 0.9)
    routing *= random.random((count, count)) < 0.6
    rates, means = random.uniform(0.1, 1, count), 10 ** random.uniform(-1, 1, count)
    model = {
        "kind": "network",
        "load": load,
        "arrivals": [poisson(rate, to=name) for name, rate in zip(names, rates, strict=True)],
        "queues": {name: station(mean) for name, mean in zip(names, means, strict=True)},
        "routing": {
            "kind": "table",
            "next": {
                a: dict(zip(names, row, strict=True)) for a, row in zip(names, routing, strict=True)
            },
        },
    }
    flows = np.linalg.solve(np.eye(count) - routing.T, rates)
    speed = load / (flows * means).max()
    busy = speed * flows * means
    truths = {
        "queue_mean": busy / (1 - busy),
        "queue_covariance": np.diag(busy / (1 - busy) ** 2),
        "p_empty": np.prod(1 - busy),
        "utilization": busy,
        "throughput": speed * flows,
        "queue_wait_mean": means * busy / (1 - busy),
        "sojourn_mean": (busy / (1 - busy)).sum() / (speed * rates.sum()),
        "queue_pmf": (1 - busy[:, None]) * busy[:, None] ** np.array([3, 0]),
    }
    assert_exact(pipeline.solve(model, list(truths), {"n": [3, 0]}, "psa", 1e-5), **truths)


def test_sweeps_and_level_factors_agree():
    """With little memory, no level beyond the first is factored."""
    model = CASES["feedback"]["model"]
    swept = pipeline.series(model, order=25, G=1, budget_gigabytes=2e-4)
    factored = pipeline.series(model, order=25, G=1)
    assert (swept.coefficient != factored.coefficient).any()
    assert swept.coefficient.values == pytest.approx(factored.coefficient.values, rel=1e-10)


def test_a_derivative_beside_a_measure_that_the_series_lacks():
    model = {"kind": "queue", "arrivals": poisson(0.5), **station()}
    result = pipeline.solve(model, ["wait_cdf", "total_mean_load_derivative"], {"x": [2]})
    assert_exact(result, wait_cdf=1 - 0.5 / np.e, total_mean_load_derivative=4)


@pytest.mark.parametrize(
    ("queues", "batch", "leave", "chosen"),
    [
        (3, [0.5, 0, 0.5], 0.5, "feedback"),
        (3, [1], 0.5, "load"),
        (3, [0.5, 0.5], 0.02, "load"),
        (2, [0.5, 0.5], 0.5, "load"),
    ],
)
def test_feedback_is_withheld_where_that_is_cheaper(queues, batch, leave, chosen):
    model = line(*[station(1, 0.5)] * queues, arrivals=poisson(batch=batch), load=0.85)
    model["routing"] = {"kind": "cycle", "leave": leave}
    result = pipeline.solve(model, ["utilization", "total_mean"], tolerance=1e-4)
    assert result.method.item().startswith(f"psa ({chosen},")
    assert_exact(result, utilization=0.85 * (1 - leave) ** np.arange(queues))
