import numpy as np
import pytest

from pipeline import StudyError
from pipeline._status import Status
from pipeline.reducers import sensitivity, settling_time, threshold, verdicts
from tests.reducers.helpers import grid, marked, results

LOADS = np.round(np.arange(0.1, 0.95, 0.1), 1)


def mm1(loads=LOADS, error=1e-9):
    load = grid(load=loads)
    return results(error, total_mean=load / (1 - load))


def largest_load(data, at_most=3):
    return threshold(data, measure="total_mean", over="load", at_most=at_most)


def test_threshold_brackets_the_true_limit():
    found = largest_load(mm1())
    assert (found["threshold"], found["beyond"], found["decided"]) == (0.7, 0.8, True)
    assert abs(found["crossing"] - 0.75) <= found["crossing_error"] <= 0.1
    assert verdicts(found) == [
        "The largest value of load that keeps total_mean at most 3 is 0.7 (giving 2.333333); "
        "0.8 does not, and the limit is at 0.74 ± 0.06."
    ]


def test_fewest_servers_for_a_quantile():
    servers, q = grid(servers=[4, 1, 3, 2], q=[0.5, 0.99])
    data = marked(results(wait_quantile=10 * q / servers), Status.UNSTABLE, servers=1)
    found = threshold(
        data,
        measure="wait_quantile",
        over="servers",
        at_most=4,
        find="smallest",
        select={"q": 0.99},
    )
    assert (found["threshold"], found["beyond"], found["decided"]) == (3, 2, True)


def test_a_lower_bound():
    load = grid(load=LOADS)
    found = threshold(results(p_empty=1 - load), measure="p_empty", over="load", at_least=0.45)
    assert (found["threshold"], found["crossing"]) == (0.5, pytest.approx(0.55))


def test_a_value_within_its_error_of_the_target_is_not_trusted():
    found = largest_load(mm1(), at_most=4)
    assert (found["threshold"], found["beyond"], found["decided"]) == (0.7, 0.9, False)
    assert "a larger one might too" in verdicts(found)[0]


@pytest.mark.parametrize(
    ("status", "beyond", "decided"),
    [(Status.FAILED, 0.9, False), (Status.SKIPPED, 0.9, True), (Status.UNSTABLE, 0.8, True)],
)
def test_the_point_past_the_threshold_has_no_value(status, beyond, decided):
    found = largest_load(marked(mm1(), status, load=0.8))
    assert (found["threshold"], found["beyond"], found["decided"]) == (0.7, beyond, decided)


def test_targets_outside_the_range():
    assert verdicts(largest_load(mm1(), 0.01)) == [
        "No value of load in the study keeps total_mean at most 0.01."
    ]
    assert "0.9 (giving 9), still keeps" in verdicts(largest_load(mm1(), 10))[0]
    assert not largest_load(marked(mm1(), Status.PENDING), 0.01)["decided"]


def test_a_miss_short_of_the_threshold_is_reported():
    data = mm1()
    data["total_mean"].loc[0.3] = 5
    assert largest_load(mm1())["monotone"]
    assert not largest_load(data)["monotone"]


def relaxation(error=1e-9, wave=0.0):
    time, rate = grid(time=np.arange(0.0, 41), rate=[0.5, 0.01])
    curve = 2 + 2 * np.exp(-rate * time) * np.cos(wave * time)
    return results(error, transient_total_mean=curve, total_mean=2 + 0 * rate)


def test_settling_time_brackets_the_closed_form():
    found = settling_time(relaxation(), measure="transient_total_mean")
    fast, slow = found.sel(rate=0.5), found.sel(rate=0.01)
    assert fast["last_outside"] < np.log(100) / 0.5 < fast["settling_time"]
    assert (fast["settling_time"], fast["settling_time_error"], fast["decided"]) == (10, 1, True)
    assert (slow["settled"], slow["decided"]) == (False, True)
    assert "is not within 1% of its steady state" in verdicts(found)[1]


def test_passing_through_the_steady_state_is_not_settling():
    found = settling_time(relaxation(wave=np.pi / 2), measure="transient_total_mean")
    assert found["settling_time"].sel(rate=0.5) == 9


def test_errors_as_wide_as_the_band_prevent_settling():
    fast = settling_time(relaxation(0.02), measure="transient_total_mean").sel(rate=0.5)
    assert (fast["settled"], fast["decided"]) == (False, False)


def test_an_unstable_point_has_nothing_to_settle_to():
    data = marked(relaxation(), Status.UNSTABLE, rate=0.5)
    found = settling_time(data, measure="transient_total_mean")
    assert not found["settled"].any()
    assert "no known steady state" in verdicts(found)[0]


def test_the_steady_state_may_be_a_number():
    data = relaxation().drop_vars("total_mean")
    with pytest.raises(StudyError, match="add total_mean to measures"):
        settling_time(data, measure="transient_total_mean")
    found = settling_time(data, measure="transient_total_mean", steady=2, within=0, absolute=0.5)
    assert found["settling_time"].sel(rate=0.5) == 3


def test_differences_are_sharp_on_a_fine_grid():
    loads = np.linspace(0.1, 0.9, 81)
    found = sensitivity(mm1(loads, 1e-12), measure="total_mean").isel(load=40)
    assert found["derivative"] == pytest.approx(4, rel=1e-5)
    assert found["derivative_error"] < 0.02
    assert abs(found["elasticity"] - 2) < found["elasticity_error"] < 0.01


CURVES = {
    "pole": (lambda x: x / (1 - x), lambda x: (1 - x) ** -2.0),
    "double pole": (lambda x: x / (1 - x) ** 2, lambda x: (1 + x) / (1 - x) ** 3),
    "minimum": (lambda x: 1 / x + 4 / (1 - x), lambda x: 4 / (1 - x) ** 2 - x**-2.0),
    "inflection": (lambda x: np.tanh(4 * x - 2), lambda x: 4 / np.cosh(4 * x - 2) ** 2),
    "kink": (lambda x: np.maximum(x, 3 * x - 0.9), lambda x: np.where(x < 0.45, 1, 3)),
}


@pytest.mark.parametrize("name", CURVES)
def test_the_error_of_differences_covers_the_truth(name):
    curve, slope = CURVES[name]
    random = np.random.default_rng(1)
    covered = []
    for _ in range(25):
        count = random.integers(7, 40)
        axis = np.linspace(random.uniform(0.01, 0.2), random.uniform(0.8, 0.999), count)
        axis[1:-1] += random.uniform(-0.2, 0.2, count - 2) * (axis[1] - axis[0])
        x = grid(x=random.permutation(axis))
        noisy = curve(x) + random.uniform(-1e-5, 1e-5, count)
        found = sensitivity(results(1e-5, y=noisy), measure="y", over="x")
        covered += (
            abs(found["derivative"] - slope(x)) <= found["derivative_error"]
        ).values.tolist()
    assert all(covered)


@pytest.mark.parametrize("step", [0.4, 0.2, 0.1, 0.05, 0.02, 0.005, 0.0005])
@pytest.mark.parametrize("shift", [0, 0.1, 0.3, 0.5, 0.8])
def test_at_a_knee_the_error_holds_or_is_unknown(step, shift):
    """The mean wait of M/M/100/300 rises from 0 to 2 within a few per cent of load 1."""

    def wait(loads):
        n = np.arange(301)
        weights = np.cumprod(np.where(n, 100 * loads[:, None] / np.clip(n, 1, 100), 1), axis=1)
        return weights @ np.maximum(n - 100, 0) / (100 * loads * weights[:, :-1].sum(axis=1))

    for first, last in [(-2, 4), (-1, 4), (-2, 1), (-0.8 / step, 0.8 / step)]:
        loads = 1 + step * (np.arange(first, last + 1) + shift)
        data = results(1e-9, wait_mean=grid(load=loads).copy(data=wait(loads)))
        found = sensitivity(data, measure="wait_mean")
        miss = abs(found["derivative"] - wait(loads + 1e-20j).imag * 1e20)
        assert (miss <= found["derivative_error"]).all()
        assert step > 0.001 or (found["derivative_error"] < 1).all()


def test_on_a_coarse_grid_the_chords_bound_the_error():
    found = sensitivity(mm1(), measure="total_mean").sel(load=0.7)
    assert abs(found["derivative"] - 1 / 0.09) < found["derivative_error"] < 1 / 0.06 - 1 / 0.12


def test_differences_never_cross_a_gap():
    data = marked(marked(mm1(), Status.FAILED, load=0.2), Status.FAILED, load=0.5)
    found = sensitivity(data, measure="total_mean")
    assert found["derivative"].sel(load=[0.1, 0.2, 0.5]).isnull().all()
    assert (found["derivative_error"].sel(load=[0.3, 0.4]) == np.inf).all()


def test_the_exact_derivative_is_used_only_for_the_models_own_load():
    load = grid(load=LOADS)
    data = results(total_mean=load / (1 - load), total_mean_load_derivative=(1 - load) ** -2)
    assert sensitivity(data.sel(load=0.9), measure="total_mean")["elasticity"] == pytest.approx(10)
    data["total_mean_load_derivative"].attrs["with_respect_to"] = ""
    assert sensitivity(data, measure="total_mean").attrs["method"] == "differences"
