import numpy as np
import pytest
import xarray as xr

from pipeline._status import Status
from pipeline.reducers import compare, insensitivity, verdicts
from tests.reducers.helpers import grid, marked, results, three_orders


def cases(*values, error=1e-9):
    case = grid(case=list("abcd")[: len(values)])
    return results(error, total_mean=case.copy(data=np.array(values, float)))


def judged(data):
    return insensitivity(data, measure="total_mean", over="case")


def test_the_spread_and_its_extremes():
    found = judged(cases(30.835, 30.636, 30.786, 30.792))
    assert found["spread"] == pytest.approx(0.199)
    assert found["relative_spread"] == pytest.approx(0.199 / 30.7355)
    assert verdicts(found) == [
        "total_mean is insensitive to case at the 1% level: "
        "it runs from 30.636 (case b) to 30.835 (case a), a spread of 0.647%."
    ]


@pytest.mark.parametrize(
    ("values", "error", "verdict"),
    [
        ((100, 100.5), 0.2, "insensitive"),
        ((100, 100.5), 0.3, "undecided"),
        ((100, 102), 0.4, "sensitive"),
        ((100, 102), 0.6, "undecided"),
        ((-100, -102), 0.4, "sensitive"),
        ((100, 100), np.inf, "undecided"),
        ((0, 0), 0, "insensitive"),
        ((100,), 0, "undecided"),
    ],
)
def test_the_verdict_must_hold_across_the_errors(values, error, verdict):
    assert judged(cases(*values, error=error))["verdict"] == verdict


@pytest.mark.parametrize("status", [Status.FAILED, Status.PENDING, Status.UNSTABLE, Status.INEXACT])
def test_an_open_case_prevents_insensitive_but_not_sensitive(status):
    assert judged(marked(cases(100, 100.1, 100.05), status, 5, case="c"))["verdict"] == "undecided"
    assert judged(marked(cases(100, 110, 105), status, np.inf, case="c"))["verdict"] == "sensitive"


def test_groups_of_equal_sum_survive_rounding():
    first, second = grid(v1=[0.1, 0.2, 0.3], v2=[0.0, 0.1, 0.2])
    data = results(total_mean=1 + first + second + 0.001 * first)
    assert insensitivity(data, measure="total_mean", over=["v1", "v2"])["verdict"] == "sensitive"
    found = insensitivity(data, measure="total_mean", over=["v1", "v2"], group_by="$v1 + $v2")
    assert found["group"].values.tolist() == [0.1, 0.2, 0.3, 0.4, 0.5]
    assert found["cases"].values.tolist() == [1, 2, 3, 2, 1]
    middle = found.sel(group=0.3)
    assert (middle["verdict"], middle["spread"]) == ("insensitive", pytest.approx(0.0002))
    assert (middle["highest_v1"], middle["highest_v2"]) == (0.3, 0.0)


def heuristics(data):
    exact = data["total_mean"]
    always_a = exact["load"] + exact["order"].copy(data=[1.0, 2.0, 3.0])
    formulas = {"high": 1.1 * exact, "flat": xr.ones_like(exact), "fond_of_a": always_a}
    return xr.Dataset(formulas).to_dataarray("approximation").to_dataset(name="total_mean")


def test_compare_gives_the_error_and_the_cost_of_each_choice():
    data = three_orders()
    found = compare(data, heuristics(data), over="order")
    high, flat, fond = (found.isel(approximation=k) for k in range(3))
    np.testing.assert_allclose(high["relative_difference"], 0.1)
    assert set(high["verdict"].values) == {"right"}
    assert set(flat["verdict"].values) == {"indifferent"}
    assert flat["loss"].sel(load=0.1) == pytest.approx(0.79)
    assert fond["verdict"].values.tolist() == ["right"] * 3 + ["wrong"] * 6
    assert fond["relative_loss"].sel(load=0.9) == pytest.approx(0.81 / 2.89)
    assert "can lose 28% at load 0.9, with a in place of c" in verdicts(found)[2]


@pytest.mark.parametrize(
    ("status", "verdict"),
    [(Status.FAILED, "undecided"), (Status.INEXACT, "undecided"), (Status.UNSTABLE, "wrong")],
)
def test_a_choice_without_a_sure_value(status, verdict):
    data = marked(three_orders(), status, 1.0, load=0.9, order="a")
    found = compare(data.sel(load=0.9), heuristics(three_orders()), over="order")
    assert found["verdict"].sel(approximation="fond_of_a") == verdict
    assert len(verdicts(found)) == 3
