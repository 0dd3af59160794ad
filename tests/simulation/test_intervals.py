"""Intervals hold, and a run that cannot know its error says so."""

import numpy as np
import pytest

import pipeline
from pipeline.solvers._method import Estimate
from pipeline.solvers.direct._method import DirectMethod
from tests.simulation.helpers import assert_covers, simulate
from tests.solvers.helpers import FAILED, INEXACT, OK, UNSTABLE, fit, line, poisson, station
from tests.study.chains import birth_death

MM1 = {"kind": "queue", "arrivals": poisson(), "service": fit(), "load": 0.8}


def test_intervals_cover_the_truth_and_are_not_idly_wide():
    truths = {"total_mean": 4, "wait_quantile": 5 * np.log(80), "total_tail": 0.8**26}
    shares = []
    for seed in range(60):
        result = simulate(MM1, list(truths), {"q": [0.99], "n": [25]}, 200_000, seed=seed)
        shares.append(
            [abs(result[n].item() - t) / result[f"{n}_error"].item() for n, t in truths.items()]
        )
    assert (np.array(shares) > 1).sum() <= 1
    assert (np.mean(shares, axis=0) > 0.05).all()


def test_it_runs_until_the_tolerance_is_met():
    loose, tight = (pipeline.solve(MM1, "total_mean", None, "simulation", t) for t in (0.1, 0.02))
    assert loose.status == tight.status == OK
    assert tight.total_mean_error <= 0.02 * tight.total_mean < loose.total_mean_error


def test_a_hopeless_tolerance_stops_early_and_says_how_to_get_more():
    result = simulate(MM1, "total_mean", events=300_000, tolerance=1e-6)
    assert result.status == INEXACT
    assert result.method.item() == "simulation (327,680 events)"
    assert "solver.simulation_events" in result.message.item()


def test_the_seed_decides_the_result():
    first, again, other = (simulate(MM1, "total_mean", seed=seed) for seed in (3, 3, 4))
    assert first.identical(again)
    assert first.total_mean != other.total_mean


def test_neighbouring_points_share_their_random_numbers():
    result = simulate(MM1, "total_mean", loads=[0.8, 0.801])
    rise = result.total_mean.diff("load").item()
    assert rise == pytest.approx(0.025, rel=0.3)
    assert rise < result.total_mean_error[0] / 5


def test_the_warm_up_is_left_out():
    model = birth_death(3000, "n")
    assert_covers(simulate(model, "mean", events=2_000_000), sharp_to=0.01, mean=3000)


def test_an_event_that_was_never_seen_has_an_error():
    result = simulate(MM1, "total_tail", {"n": [200]})
    assert result.total_tail.item() == 0
    assert 0.8**201 < result.total_tail_error.item() < 0.01


def unknown(model, measure, words):
    result = pipeline.solve(model, measure, None, "simulation", 0.1, budget_seconds=0.3)
    assert (result.status, result.evidence) == (INEXACT, 0)
    assert np.isinf(result[f"{measure}_error"]).all()
    assert words in result.message.item()


def test_a_run_that_is_short_for_its_correlation_time():
    unknown(MM1 | {"load": 0.9995}, "total_mean", "too few for the slow changes of queue")


def test_a_tail_of_the_service_that_the_run_has_not_seen():
    rare = {"kind": "hyperexponential", "probabilities": [1 - 1e-9, 1e-9], "rates": [1, 1e-5]}
    unknown(MM1 | {"service": rare, "load": 0.5}, "total_mean", "its tail takes")


def test_a_rare_burst_that_the_run_has_not_seen():
    arrivals = {"kind": "mmpp", "rates": [1, 20], "switching": [[-1e-9, 1e-9], [1e-3, -1e-3]]}
    unknown(MM1 | {"arrivals": arrivals, "load": 0.5}, "total_mean", "rare phases of arrivals[0]")


def test_a_second_peak_that_the_run_has_not_seen():
    unknown(birth_death(0.5, "1 / (1 + (n / 400)**2) + 0.0001 * n"), "mean", "driven away")


def test_a_penalty_that_the_run_has_not_seen():
    model = birth_death(0.5, rewards={"mean": "n + 1e40 * (n >= 100)"})
    unknown(model, "mean", "far larger in states")


def test_an_overloaded_model_is_never_ok():
    assert simulate(MM1 | {"load": 1.01}, "total_mean").status == UNSTABLE
    constant = {"service": {"kind": "deterministic", "value": 1}, "capacity": 1}
    # Half of the arrivals pass the first queue, and no chain can tell.
    for model, measure in [
        (line(constant, station(2.1)), "total_mean"),
        (birth_death(1.05), "mean"),
    ]:
        result = simulate(model, measure, events=2_000_000, tolerance=0.1)
        assert result.status == FAILED
        assert "kept growing" in result.message.item()
    assert simulate(line(constant, station(1.5)), "total_mean", tolerance=0.1).status == OK


def test_a_deadlock_is_a_fault_of_the_model():
    with pytest.raises(pipeline.StudyError, match=r"deadlock: nothing can happen in \(n=0\)"):
        simulate(birth_death("(n > 0) / 2") | {"variables": {"n": 3}}, "mean")


def test_auto_simulates_what_the_exact_methods_cannot_finish():
    model = line(station(), load=0.8) | {"routing": {"kind": "cycle", "leave": 0.1}}
    model["queues"] = dict.fromkeys("abcdefghijkl", station(1, 2))
    result = pipeline.solve(model, "total_mean", budget_seconds=1.5)
    assert "simulation" in result.method.item()
    assert result.total_mean_error < 0.3 * result.total_mean


def test_auto_widens_the_error_where_the_two_disagree(monkeypatch):
    def solve(self, problems, request, budget, variant):
        yield Estimate(
            np.array([0]), {"mean": np.array([1.2])}, {"mean": np.array([2e-3])}, "direct"
        )

    monkeypatch.setattr(DirectMethod, "solve", solve)
    model = birth_death("0.5 + 0 * (n > 20)", "1 + (n > 50)")
    result = pipeline.solve(model, "mean", simulation_events=300_000)
    assert result["mean"] == 1.2
    assert 0.2 <= result.mean_error < 0.3
    assert "disagrees" in result.message.item()


def test_auto_simulates_a_net_that_is_too_large_to_list(monkeypatch):
    monkeypatch.setattr("pipeline.chains._reachability._compiled_rules.MAX_STATES", 10_000)
    ring = {f"t{k}": {"in": f"p{k}", "out": f"p{(k + 1) % 8}", "rate": 1} for k in range(8)}
    net = {"kind": "petri_net", "places": {f"p{k}": 4 for k in range(8)}, "transitions": ring}
    result = pipeline.solve(net, "firing_rate", tolerance=0.02)
    assert result.status == OK
    assert_covers(result, firing_rate=np.full(8, 32 / 39))
