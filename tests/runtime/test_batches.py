"""How a task's points are cut into batches, with a stand-in for the solver."""

import numpy as np
import pytest

from pipeline._status import Status
from pipeline.runtime._batches import Pace, solve_in_batches
from pipeline.runtime._sandbox import Crashed, Overdue

NUMBERS = np.arange(300.0).reshape(5, 60)
REGION = (slice(2, 5), slice(1, 51))


def solve_all(pace, seconds_for):
    """The chunk, and the numbers of the points of each batch."""
    shape, batches = NUMBERS[REGION].shape, []

    def solve(part, wanted, limit):
        batches.append(NUMBERS[part][wanted])
        if (seconds := seconds_for(batches[-1])) > limit:
            raise Overdue("overdue")
        done, blank = np.full(wanted.shape, Status.OK), np.full(wanted.shape, "")
        return {"value": NUMBERS[part], "status": done, "method": blank, "message": blank}, seconds

    texts = {name: np.full(shape, "", object) for name in ("method", "message")}
    chunk = {"value": np.zeros(shape), "status": np.zeros(shape, np.int8), **texts}
    list(solve_in_batches(chunk, REGION, np.ones(shape, bool), pace, solve))
    return chunk, batches


def pace_of(curve_axis=1, shares_solves=True, **changes):
    limits = {"point_seconds": 1e-4, "time_limit": 300, "longest_unsaved_seconds": 10}
    return Pace(curve_axis, shares_solves, **limits | changes)


@pytest.mark.parametrize("shares_solves", [False, True])
@pytest.mark.parametrize("curve_axis", [None, 0, 1])
def test_a_bad_point_is_found_and_a_passing_crash_fails_none(curve_axis, shares_solves):
    crashes = iter([True])

    def seconds_for(points):
        if next(crashes, False) or 200 in points:
            raise Crashed("crashed")
        return 0.01

    chunk, _ = solve_all(pace_of(curve_axis, shares_solves), seconds_for)
    bad = NUMBERS[REGION] == 200
    np.testing.assert_array_equal(chunk["value"], np.where(bad, np.nan, NUMBERS[REGION]))
    np.testing.assert_array_equal(chunk["status"], np.where(bad, Status.FAILED, Status.OK))


def test_a_point_that_hangs_is_waited_for_three_times():
    chunk, batches = solve_all(pace_of(), lambda points: np.inf if 220 in points else 0.01)
    assert list(NUMBERS[REGION][chunk["status"] == Status.FAILED]) == [220]
    assert [len(batch) for batch in batches if 220 in batch] == [150, 50, 1]


def test_loads_that_share_a_slow_series_stay_together():
    _, batches = solve_all(pace_of(point_seconds=1), lambda points: 50)
    np.testing.assert_array_equal(batches, NUMBERS[REGION])


def test_batches_follow_the_measured_time_and_not_the_forecast():
    pace = pace_of(shares_solves=False, point_seconds=0.02)
    _, batches = solve_all(pace, lambda points: 2 * len(points))
    assert max(map(len, batches)) == 5
    np.testing.assert_array_equal(np.concatenate(batches), NUMBERS[REGION].ravel())


def test_a_curve_that_outlasts_the_lifetime_is_solved_in_parts():
    chunk, batches = solve_all(pace_of(lifetime=60), lambda points: 2 * len(points))
    assert (chunk["status"] == Status.OK).all()
    assert sum(len(batch) == 1 for batch in batches) == 150
