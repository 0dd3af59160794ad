"""The bundled design studies, solved in this process."""

import numpy as np
import pytest

import pipeline
from pipeline._status import Status
from pipeline.reducers._apply import apply_reducer, needs_approximations
from pipeline.study._results._dataset import result_dataset
from pipeline.study._sweep import Sweep


def solved(name, **overrides):
    study = pipeline.load_study(name, overrides)
    sweep = Sweep(study)
    answers = sweep.solve_region(tuple(slice(None) for _ in sweep.dims))
    assert set(answers.status.flat) <= {Status.OK, Status.SKIPPED}
    data = result_dataset(sweep.dims, sweep.coords, sweep.layout, sweep.own_coords, answers)
    return data, {
        key: apply_reducer(
            spec, data, pipeline.approximate(study) if needs_approximations(spec) else None
        )
        for key, spec in study.reducers.items()
    }


def test_the_ring_is_insensitive_in_total_and_sensitive_per_queue():
    data, reduced = solved("cyclic-insensitivity")
    assert data["total_mean"].values.round(3).tolist() == [30.835, 30.636, 30.786, 30.792]
    assert reduced["total"]["verdict"] == "insensitive"
    assert set(reduced["per_queue"]["verdict"].values) == {"sensitive"}


def test_the_search_finds_shape_to_matter_when_customers_circulate():
    _, reduced = solved("insensitivity-search", load=0.5)
    verdict = reduced["hypothesis"]["verdict"]
    assert set(verdict.sel(leave=0.2).values) == {"sensitive"}
    assert set(verdict.sel(leave=0.8).values) == {"insensitive"}


def test_taking_turns_beats_three_independent_queues():
    data, reduced = solved("load-balancing")
    pollaczek_khintchine = 1 + data["load"] * (1 + data["scv"]) / (2 * (1 - data["load"]))
    np.testing.assert_allclose(
        data["sojourn_mean"].sel(policy="random"), pollaczek_khintchine, 2e-6
    )
    assert (reduced["best"]["best"] == "round_robin").all()
    assert reduced["best"]["decided"].all()


def test_capacity_goes_to_the_variable_station():
    _, reduced = solved("capacity-assignment")
    best = reduced["best"]
    assert (best["decided"], best["at_edge"]) == (True, False)
    assert best["best_first_rate"] < 5.4 / 3 < best["best_second_rate"]
    # The first station is M/E2/1, whose mean number passes 1 between rates 1.8 and 1.9.
    assert reduced["small_first_buffer"]["best_first_rate"] == pytest.approx(1.9)


def test_the_most_variable_of_four_stations_goes_last():
    _, reduced = solved("best-order-4", load=[0.3, 0.6])
    assert reduced["best"]["decided"].all()
    assert all(order.endswith("paint") for order in reduced["best"]["best"].values)
    assert (reduced["heuristics"]["tied"].sel(approximation="product_form") == 24).all()


def test_two_moments_miss_the_wait_at_the_bottleneck_severalfold():
    data, reduced = solved("bottleneck-phenomenon", scv=[1, 8])
    waits = data["queue_wait_mean"].sel(queue="bottleneck")
    np.testing.assert_allclose(waits, [8.1, 29.1526], rtol=1e-4)
    missed = reduced["two_moments"]["relative_difference"].sel(approximation="decomposition")
    assert abs(missed[0]) < 1e-6
    assert missed[1] < -2 / 3
