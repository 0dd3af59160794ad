import numpy as np
import pandas as pd
import pytest

import pipeline
from benchmarks.fitting.draw import PROCESSES, cyclic, replayed_wait
from pipeline.fitting._map_figures import Processes
from pipeline.models import MMPP

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
START = pd.Timestamp("2024-03-04")


def poisson(count, seed=0):
    return np.cumsum(np.random.default_rng(seed).exponential(2, count))


def test_the_figures_of_a_process_are_those_of_the_solvers():
    stream = MMPP(rate=1, scv=3, correlation=0.25)
    source = stream._source()
    process = Processes(source.D0[None], (source.generator - source.D0)[None])
    model = {"kind": "queue", "arrivals": stream, "service": {"kind": "exponential", "mean": 1}}
    solved = pipeline.solve(model, "wait_mean", loads=[0.3, 0.9])["wait_mean"].values
    assert process.mean_waits(np.array([0.3, 0.9]))[0] == pytest.approx(solved, rel=1e-8)
    windows, counts = np.array([2.0, 4, 8]), np.arange(80)
    variances = stream.counting_pmf(counts, windows) @ counts**2 - windows**2
    assert process.dispersion(windows)[0] == pytest.approx(variances / windows, rel=1e-7)
    assert process.second_moment().item() == pytest.approx(4)


@pytest.mark.parametrize("name", ["Three time scales", "Hawkes clusters", "Modulated batches"])
def test_a_fit_predicts_a_queue_that_it_did_not_aim_at(name):
    times = PROCESSES[name](np.random.default_rng(5), 50_000)
    fitted = pipeline.fit(times, kind="trace")
    gaps = np.diff(times)
    assert fitted.model.mean_rate == pytest.approx(1 / gaps.mean(), rel=1e-3)
    service = {"kind": "deterministic", "value": 0.8 * gaps.mean()}
    solved = pipeline.solve({"kind": "queue", "arrivals": fitted, "service": service}, "wait_mean")
    replayed = replayed_wait(gaps, np.full(len(gaps), service["value"]))
    assert solved["wait_mean"].item() == pytest.approx(replayed, rel=0.05)
    data, fit = fitted.diagnostics["dispersion"].sel(window=slice(0, 300 * gaps.mean())).values
    assert fit == pytest.approx(data, rel=0.25)


def test_simple_logs_get_simple_streams():
    times = poisson(5000)
    rate = pytest.approx(4999 / np.ptp(times))
    fitted = pipeline.fit(times, kind="trace")
    assert (dict(fitted), fitted.warnings) == ({"kind": "poisson", "rate": rate}, [])
    regular = pipeline.fit(times[::3], kind="trace")
    assert regular["kind"] == "renewal"
    assert regular.model.interarrival_scv == pytest.approx(1 / 3, rel=0.1)


def test_ties_of_a_coarse_clock_are_spread_and_others_are_batches():
    times = poisson(20_000)
    coarse = pipeline.fit(np.floor(times / 10) * 10, kind="trace")
    assert dict(coarse) == {"kind": "poisson", "rate": pytest.approx(0.5, rel=0.02)}
    assert "ties: batch" in coarse.warnings[0]
    paired = pipeline.fit(np.append(times, times[::4]), kind="trace")
    assert paired["batch"] == pytest.approx([0.75, 0.25], abs=1e-3)
    assert paired["rate"] == pytest.approx(0.5, rel=0.02)


def test_a_break_is_named_and_can_be_cut_out():
    times = poisson(4000)
    times[2500:] += 5000
    assert any("max_gap: 2500" in w for w in pipeline.fit(times, kind="trace").warnings)
    cut = pipeline.fit(times, max_gap=2500)
    assert dict(cut) == {"kind": "poisson", "rate": pytest.approx(0.5, rel=0.04)}


def office_log(days):
    """Open from 8 to 17, with 300 calls an hour before noon and 100 after."""
    random = np.random.default_rng(0)
    rates = np.array([0] * 8 + [300] * 4 + [100] * 5 + [0] * 7)
    hours = np.concatenate([np.repeat(24 * d + np.arange(24), random.poisson(rates)) for d in days])
    return rates, START + pd.to_timedelta(hours + random.random(len(hours)), unit="h")


@pytest.mark.parametrize("days", [[0], [0, 1, 2, 3, 4, 7, 8]])
def test_a_rate_that_follows_the_clock_warns_and_gets_a_profile(days):
    rates, times = office_log(days)
    assert any("add profile: true" in w for w in pipeline.fit(times, max_phases=2).warnings)
    fitted = pipeline.fit(times.tz_localize("Asia/Tokyo"), profile=True, unit="hours")
    assert (fitted["kind"], fitted["profile"]["period"], fitted.warnings) == ("poisson", 24, [])
    found = fitted["rate"] * np.array(fitted["profile"]["values"])
    assert found == pytest.approx(rates, rel=3 / np.sqrt(100 * len(days)))
    # With a server for everyone and no service to speak of, all who came are present.
    service = {"kind": "exponential", "mean": 1e-2}
    model = {"kind": "queue", "arrivals": fitted, "service": service, "servers": 30}
    present = pipeline.solve(model, "transient_total_mean", at={"time": [7.5, 9.5]})
    expected = [0, found[9] * 1e-2]
    assert present["transient_total_mean"].values == pytest.approx(expected, abs=1e-4)


def test_a_trend_in_plain_numbers_warns():
    fitted = pipeline.fit(np.sqrt(poisson(3000)), kind="trace", max_phases=1)
    assert any("changes over the log" in warning for warning in fitted.warnings)


@pytest.mark.parametrize("seed", range(3))
def test_bursts_alone_are_not_taken_for_a_daily_pattern(seed):
    minutes = cyclic([0.5, 2], [40, 10])(np.random.default_rng(seed), 8000)
    fitted = pipeline.fit(START + pd.to_timedelta(minutes, unit="min"), max_phases=1)
    assert not any("profile" in warning for warning in fitted.warnings)
