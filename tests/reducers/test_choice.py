import numpy as np
import pytest
import xarray as xr

from pipeline._status import Status
from pipeline.reducers import crossover, optimal_order, optimum, verdicts
from pipeline.reducers._core import _blockwise
from tests.reducers.helpers import grid, marked, results, three_orders


def test_optimal_order_ranks_every_load():
    best = optimal_order(three_orders(), minimize="total_mean")
    assert "".join(best["best"].values) == "aaabbbccc"
    assert best["decided"].all()
    point = best.sel(load=0.9)
    assert point["runner_up"] == "b"
    assert point["best_value"] == pytest.approx(2.89)
    assert point["gap"] == pytest.approx(0.24)
    assert point["regret"].values == pytest.approx([0.81, 0.24, 0])
    assert "The order b has the lowest total_mean at load 0.4 to 0.6." in verdicts(best)


def test_maximizing_reverses_the_ranking():
    point = optimal_order(three_orders(), maximize="total_mean", select={"load": 0.9})
    assert (point["best"], point["runner_up"]) == ("a", "b")
    assert point["gap"] == pytest.approx(0.57)
    assert "highest total_mean (load 0.9): 3.7 against 3.13" in verdicts(point)[0]


@pytest.mark.parametrize(
    ("status", "decided"),
    [
        (Status.PENDING, False),
        (Status.FAILED, False),
        (Status.INVALID, False),
        (Status.UNSTABLE, True),
        (Status.SKIPPED, True),
    ],
)
def test_a_point_without_a_value_denies_the_decision_only_if_it_could_win(status, decided):
    data = marked(three_orders(), status, load=0.9, order="c")
    point = optimal_order(data, minimize="total_mean").sel(load=0.9)
    assert (point["best"], point["decided"], point["candidates"]) == ("b", decided, 2)


@pytest.mark.parametrize("error", [0.9, np.inf, np.nan])
def test_a_vague_last_place_denies_the_decision(error):
    data = marked(three_orders(), Status.INEXACT, error, load=0.9, order="a")
    best = optimal_order(data, minimize="total_mean")
    assert best["decided"].values.tolist() == [True] * 8 + [False]
    assert "undecided at 1 of 9 values of load" in verdicts(best)[-1]
    assert best["regret_error"].sel(load=0.9, order="c") > 0.089


def test_values_written_before_their_status_do_not_count():
    data = three_orders()
    data["status"].loc[{"order": "c"}] = Status.PENDING
    best = optimal_order(data, minimize="total_mean")
    assert "c" not in best["best"].values
    assert not best["decided"].any()


def test_no_stable_order_gives_no_best():
    data = marked(three_orders(), Status.UNSTABLE, load=0.9)
    point = optimal_order(data.sel(load=0.9), minimize="total_mean")
    assert (point["best"], point["decided"]) == ("", False)
    assert verdicts(point) == ["No order is both stable and solved."]


def test_values_equal_to_rounding_are_a_tie_even_without_errors():
    data = xr.Dataset({"cost": ("order", [0.1 + 0.2, 0.3])})
    assert not optimal_order(data, minimize="cost")["decided"]


@pytest.mark.parametrize("seed", range(8))
def test_optimum_agrees_with_a_plain_search_in_any_chunks(seed, monkeypatch):
    monkeypatch.setattr(_blockwise, "BLOCK_VALUES", 8)
    random = np.random.default_rng(seed)
    a, b, c = grid(a=range(4), b=range(3), c=range(5))
    value = (a + b + c).copy(data=random.integers(0, 30, (4, 3, 5)).astype(float))
    data = results(value.copy(data=random.exponential(0.3, value.shape)), cost=value)
    data["status"].values[:] = random.choice([1, 2, 5, 6], value.shape, p=[0.7, 0.18, 0.02, 0.1])
    chunks = {dim: int(random.integers(1, 4)) for dim in "abc"}
    found = optimum(data.chunk(chunks), over=["c", "a"], minimize="cost").compute()
    for k in range(3):
        line = data.isel(b=k).transpose("c", "a").stack(point=["c", "a"])
        unsolved = (line["status"] == Status.FAILED).any()
        line = line.isel(point=line["status"].values <= Status.INEXACT)
        best = line.isel(point=line["cost"].values.argmin())
        low = np.delete((line["cost"] - line["cost_error"]).values, line["cost"].values.argmin())
        assert (found["best_a"][k], found["best_c"][k]) == (best["a"], best["c"])
        assert found["runner_up_value"][k] == np.sort(line["cost"])[1]
        clear = best["cost"] + best["cost_error"] < low.min()
        assert found["decided"][k] == (clear and not unsolved)


def service_rates(error=1e-9):
    """An M/M/1 queue with arrival rate 1: mean number plus rate / 4 is least at rate 3."""
    rate, queue = grid(rate=np.arange(1.5, 6.1, 0.5), queue=["x", "y"])
    share = queue.copy(data=[1.0, 2.0])
    return results(error, total_mean=1 / (rate - 1), utilization=share / rate)


def test_optimum_of_an_expression_carries_the_errors():
    found = optimum(service_rates(1e-4), minimize="4 * total_mean + $rate")
    assert (found["best_rate"], found["decided"], found["at_edge"]) == (3, True, False)
    assert found["best_value"] == pytest.approx(5)
    assert found["best_value_error"] == pytest.approx(4e-4)


def test_a_constraint_holds_at_every_queue_unless_it_selects_one():
    limit = {"measure": "utilization", "at_most": 0.45}
    assert optimum(service_rates(), minimize="rate", subject_to=limit)["best_rate"] == 4.5
    only_x = [{**limit, "select": {"queue": "x"}}]
    assert optimum(service_rates(), minimize="rate", subject_to=only_x)["best_rate"] == 2.5


def test_a_constraint_may_select_another_queue_than_the_objective():
    limit = {"measure": "utilization", "at_most": 0.45, "select": {"queue": "y"}}
    found = optimum(
        service_rates(), maximize="utilization", select={"queue": "x"}, subject_to=limit
    )
    assert found["best_value"] == pytest.approx(1 / 4.5)


def test_a_better_point_on_the_boundary_leaves_the_optimum_undecided():
    limit = {"measure": "total_mean", "at_most": 0.5}
    found = optimum(service_rates(), minimize="rate", subject_to=limit)
    assert (found["best_rate"], found["doubtful"], found["decided"]) == (3.5, 1, False)


def test_an_impossible_constraint_is_said_to_be_so():
    found = optimum(
        service_rates(), minimize="rate", subject_to={"measure": "total_mean", "at_most": 0.01}
    )
    assert not found["feasible"]
    assert verdicts(found)[0].startswith("No stable point qualifies")


def test_an_unstable_design_is_not_the_cheapest():
    data = marked(service_rates(), Status.UNSTABLE, rate=1.5)
    assert optimum(data, minimize="$rate")["best_rate"] == 2


def test_optimum_names_the_columns_of_a_table():
    row = grid(row=range(3))
    data = results(cost=row.copy(data=[3.0, 1.0, 2.0])).assign_coords(speed=("row", [5, 6, 70]))
    found = optimum(data, minimize="cost - $row.speed / 10")
    assert (found["best_row"], found["best_speed"], found["at_edge"]) == (2, 70, False)


@pytest.mark.parametrize("arrangement", [range(9), [3, 8, 0, 5, 1, 7, 2, 6, 4]])
def test_crossovers_of_straight_lines_are_exact(arrangement):
    found = crossover(three_orders().isel(load=list(arrangement)), minimize="total_mean")
    changes = found.sortby("load").dropna("load", subset=["crossing"])
    assert changes["crossing"].values == pytest.approx([0.33, 0.66])
    assert (list(changes["before"].values), list(changes["best"].values)) == (
        ["a", "b"],
        ["b", "c"],
    )
    assert (found["changes"], found["decided"]) == (2, True)
    assert "from a to b at load 0.33 ± 0.07" in verdicts(found)[0]


def test_noise_within_the_errors_is_no_crossover():
    load, order = grid(load=np.linspace(0.1, 0.9, 9), order=["a", "b"])
    noise = 1e-7 * np.sin(40 * load) * order.copy(data=[0.0, 1.0])
    found = crossover(results(1e-6, total_mean=load + noise), minimize="total_mean")
    assert (found["changes"], found["undecided"], found["decided"]) == (0, 9, False)


def test_a_failed_point_widens_the_bracket_of_a_crossover():
    data = marked(three_orders(), Status.FAILED, load=0.4, order="a")
    point = crossover(data, minimize="total_mean").sel(load=0.5)
    assert point["crossing"] == pytest.approx(0.33)
    assert point["crossing_error"] == pytest.approx(0.17)
    assert not point["decided"]
