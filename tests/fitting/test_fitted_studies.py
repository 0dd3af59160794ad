"""`samples` and `trace` in studies, other kinds of table, and `qstudy fit`."""

import pickle

import numpy as np
import pandas as pd
import pytest

import pipeline
from benchmarks.fitting.draw import replayed_wait
from pipeline.study._files import _fitted_log
from pipeline.study._files._bundled import bundled_studies
from pipeline.study._files._yaml import parse_yaml
from pipeline.study._restoring import restore_sweep
from pipeline.study._results._dataset import result_dataset
from tests.runtime.helpers import close_shared_client, qstudy, save  # noqa: F401
from tests.study.helpers import (
    MM1,
    exponential,
    mm1_mean,
    poisson,
    queue_study,
    refusal,
    solve_all,
    sweep_of,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
RANDOM = np.random.default_rng(0)
LOG = pd.DataFrame(
    {
        "came": pd.Timestamp("2024-03-01")
        + pd.to_timedelta(np.cumsum(RANDOM.exponential(120, 400)).round(), unit="s"),
        "talk (min)": RANDOM.lognormal(-0.5, 0.9, 400).round(3),
    }
)
TRACE = {"kind": "trace", "file": "log.csv", "column": "came", "unit": "minutes"}
SAMPLES = {"kind": "samples", "file": "log.csv", "column": "talk"}


@pytest.fixture(autouse=True)
def log_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    LOG.to_csv("log.csv", index=False)


def pollaczek_khinchine(rate, durations):
    return rate * np.mean(durations**2) / (2 * (1 - rate * np.mean(durations)))


@pytest.mark.parametrize(
    "service",
    [
        SAMPLES,
        SAMPLES | {"file": LOG},
        {"kind": "samples", "values": LOG["talk (min)"].values},
        {"kind": "Samples", "values": pd.to_timedelta(LOG["talk (min)"], "min"), "unit": "min"},
    ],
)
def test_samples_give_the_wait_of_their_data(service):
    result = pipeline.solve(MM1 | {"service": service}, "wait_mean")
    expected = pollaczek_khinchine(0.5, LOG["talk (min)"].values)
    assert result["wait_mean"].item() == pytest.approx(expected, rel=1e-6)
    assert "do not include a fit's" in result.attrs["fitted"]
    assert "fitted" not in pipeline.solve(MM1, "wait_mean").attrs


def test_a_log_is_fitted_once_and_workers_need_no_file(monkeypatch, tmp_path):
    calls, fit = [], _fitted_log._fit
    monkeypatch.setattr(_fitted_log, "_fits", {})
    monkeypatch.setattr(_fitted_log, "_fit", lambda *given: calls.append(1) or fit(*given))
    study = queue_study({"n": [1, 2]}, ["throughput"], arrivals=TRACE | {"copies": "$n"}, servers=3)
    sweep_of(study)
    sweep = pickle.loads(pickle.dumps(sweep_of(study)))
    (tmp_path / "log.csv").unlink()
    rate = 399 / (np.ptp(LOG["came"].values) / np.timedelta64(1, "m"))
    assert solve_all(sweep).values["throughput"] == pytest.approx([rate, 2 * rate], rel=1e-4)
    assert len(calls) == 1


def test_the_data_are_part_of_the_fingerprint():
    study = queue_study({}, arrivals=TRACE)
    before = sweep_of(study).fingerprint
    LOG.to_csv("log.csv", sep=";", decimal=",")
    assert sweep_of(study).fingerprint == before
    moved = LOG.copy()
    moved.loc[100, "came"] += pd.Timedelta(seconds=1)
    moved.to_csv("log.csv")
    assert sweep_of(study).fingerprint != before


@pytest.mark.parametrize(
    ("fields", "path", "cause"),
    [
        ({"arrivals": TRACE | {"unit": "s"}, "service": SAMPLES}, ("service",), "unit: seconds"),
        ({"service": SAMPLES | {"file": "none.csv"}}, ("service", "file"), "no file"),
        ({"service": SAMPLES | {"column": "$n"}}, ("service", "column"), "fitted once"),
        ({"service": SAMPLES | {"values": [1]}}, ("service",), "either file"),
        ({"service": SAMPLES | {"copies": 2}}, ("service", "copies"), "only for kind trace"),
        ({"service": {"kind": "samples", "values": [1, -1]}}, ("service",), "row 2"),
        ({"service": TRACE}, ("service", "kind"), "use samples"),
        ({"arrivals": SAMPLES}, ("arrivals", "kind"), "use trace"),
        ({"service": {"kind": "sample", "values": [1]}}, ("service", "kind"), "'samples'"),
    ],
)
def test_faults_are_placed(fields, path, cause):
    error = refusal(queue_study({"n": 1}, **fields))
    assert (error.path, cause in error.cause) == (("model", *path), True), error


def test_a_study_of_data_in_memory_can_be_rebuilt_from_its_text():
    rows = pd.DataFrame({"Rate": [0.25, 0.5]})
    study = queue_study(
        {"row": rows}, arrivals=poisson("$row.rate"), service=SAMPLES | {"file": LOG}
    )
    sweep = sweep_of(study)
    results = result_dataset(
        sweep.dims, sweep.coords, sweep.layout, sweep.own_coords, solve_all(sweep)
    )
    assert restore_sweep(sweep.text, results).basis == sweep.basis


@pytest.mark.parametrize("form", ["frame", "xlsx", "parquet", "units"])
def test_other_kinds_of_table(form, tmp_path):
    rows = pd.DataFrame({"site": ["a", "b"], "rate": [0.125, 0.5], "mean time": [1.375, 1]})
    table = rows if form == "frame" else f"rows.{form}"
    if form == "xlsx":
        with pd.ExcelWriter(table) as book:
            pd.DataFrame({"note": ["made up"]}).to_excel(book, sheet_name="About")
            rows.to_excel(book, sheet_name="Sites", index=False, startrow=2, startcol=1)
    elif form == "parquet":
        rows.to_parquet(table)
    elif form == "units":
        (tmp_path / table).write_text(rows.to_csv(index=False).replace("\na", "\n,1/min,[min]\na"))
    fields = {"arrivals": poisson("$row.rate"), "service": exponential("$row.mean_time")}
    sweep = sweep_of(queue_study({"row": {"table": table}}, **fields))
    assert sweep.coords["site"][1].tolist() == ["a", "b"]
    assert solve_all(sweep).values["total_mean"] == pytest.approx(mm1_mean([0.171875, 0.5]))


def test_a_first_row_that_names_no_units_is_a_point(tmp_path):
    (tmp_path / "rows.csv").write_text("site,servers,rate\nh,infinite,n/a\ns,2,0.5\n")
    assert sweep_of(queue_study({"row": {"table": "rows.csv"}}, servers="$row.servers")).size == 2


def test_a_name_that_looks_like_a_unit_is_a_point(tmp_path):
    (tmp_path / "rows.csv").write_text("size\nS\nM\nL\n2XL\n")
    assert sweep_of(queue_study({"row": {"table": "rows.csv"}})).size == 4


def test_two_sheets_that_fit_are_asked_about():
    with pd.ExcelWriter("rows.xlsx") as book:
        for name, load in (("May", 0.5), ("June", 0.75)):
            pd.DataFrame({"load": [load]}).to_excel(book, sheet_name=name, index=False)
    study = queue_study({"row": {"table": "rows.xlsx"}}, load="$row.load")
    assert "add sheet: NAME, choosing from 'May', 'June'" in refusal(study).cause
    assert sweep_of(study, {"row.sheet": "June"}).coords["load"][1].tolist() == [0.75]


def test_the_command_prints_study_text_and_draws(tmp_path):
    for column in ("came", "talk"):
        done = qstudy("fit", "log.csv", "--column", column, "--plot", "fit.svg")
        assert (done.status, "replayed  predicted" in done.out) == (0, True)
        assert parse_yaml(done.out).data == dict(pipeline.fit("log.csv", column))
    assert (tmp_path / "fit.svg").read_text().startswith("<?xml")
    refused = qstudy("fit", "log.csv")
    assert refused.status == 2
    assert "add --column NAME, choosing from came, talk (min)" in refused.err
    assert qstudy("fit", "log.csv", "--column", "came", "--plot", "log.csv").status == 2


def test_a_store_says_that_it_rests_on_a_fit(tmp_path):
    study = save(queue_study({}, service=SAMPLES), tmp_path / "study.yaml")
    sentence = "model.service: coxian"
    assert sentence in qstudy("plan", study).out
    assert sentence in qstudy("run", study, "--store", "s.zarr").out
    assert qstudy("report", "s.zarr", "-o", "s.html").status == 0
    assert sentence in (tmp_path / "s.html").read_text()


def test_the_help_desk_waits_as_its_log_does():
    sweep = sweep_of("help-desk", {"agents": [6, 7]})
    logged, as_poisson = solve_all(sweep).values["wait_mean"].T
    log = pd.read_csv(bundled_studies()["help-desk"].with_suffix(".csv"), parse_dates=["Opened"])
    gaps = np.tile(np.diff(log["Opened"]) / np.timedelta64(1, "m"), 50)
    minutes = pd.to_timedelta("0:" + log["Handling"]).dt.total_seconds() / 60
    services = np.random.default_rng(0).choice(minutes, len(gaps))
    assert logged == pytest.approx([replayed_wait(gaps, services, c) for c in (6, 7)], rel=0.2)
    assert (as_poisson < logged / 4).all()


def test_a_transition_takes_its_time_from_samples():
    repairs = np.random.default_rng(1).gamma(2, 0.25, 500)
    transitions = {
        "fail": {"in": "up", "out": "down", "rate": 1},
        "repair": {"in": "down", "out": "up", "time": {"kind": "samples", "values": repairs}},
    }
    model = {"kind": "petri_net", "places": {"up": 1, "down": 0}, "transitions": transitions}
    result = pipeline.solve(model, "tokens_mean", tolerance=0.01).sel(place="up")
    assert (
        abs(result["tokens_mean"] - 1 / (1 + repairs.mean())) <= result["tokens_mean_error"] < 0.01
    )
