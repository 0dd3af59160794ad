"""Simulated studies on real workers, and `qstudy verify`."""

import numpy as np
import pytest
import xarray as xr
import zarr

import pipeline
from tests.runtime.helpers import qstudy, save
from tests.solvers.helpers import line, station

LOADS = [0.3, 0.4, 0.5]


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def study(second=None, **solver):
    model = line(station(1, 0.5), second or station(0.8, 2), load="$load")
    measures = ["queue_mean", "sojourn_mean"]
    return {
        "name": "line",
        "parameters": {"load": LOADS},
        "model": model,
        "measures": measures,
        "solver": solver,
    }


def test_a_point_is_the_same_in_any_study_and_alone():
    wanted = study(method="simulation", tolerance=0.03, seed=7)
    results = pipeline.run(wanted).to_dataset()
    for load in LOADS:
        alone = pipeline.solve(
            wanted["model"] | {"load": load}, wanted["measures"], **wanted["solver"]
        )
        xr.testing.assert_equal(results.queue_mean.sel(load=load, drop=True), alone.queue_mean)


def test_the_plan_says_what_will_be_simulated(tmp_path):
    lognormal = {"service": {"kind": "lognormal", "mean": 0.8, "scv": 2}}
    planned = qstudy("plan", save(study(lognormal), tmp_path / "a.yaml")).out
    assert "20,000,000 events a point" in planned
    assert "solver.simulation_events" in planned
    assert "events" not in qstudy("plan", save(study(), tmp_path / "b.yaml")).out


def test_verify_catches_a_planted_error_of_two_per_cent(tmp_path):
    assert qstudy("run", save(study(), tmp_path / "line.yaml")).status == 0
    sound = qstudy("verify", "line.zarr")
    assert sound.status == 0
    assert "Compared 9 values at 3 points with simulation" in sound.out
    values = zarr.open_array("line.zarr/queue_mean", mode="r+")
    values[1, 0] = 1.02 * np.asarray(values[1, 0])
    faulty = qstudy("verify", "line.zarr")
    assert faulty.status == 1
    assert "1 disagreement" in faulty.out
    assert "queue_mean at load=0.4, queue=a is" in faulty.out
    assert sorted(path.name for path in tmp_path.iterdir()) == ["line.yaml", "line.zarr"]


def test_verify_checks_a_simulation_by_exact_methods(tmp_path):
    (tmp_path / "loads.csv").write_text("load,note\n0.3,low\n0.5,high\n")
    wanted = study(method="simulation", tolerance=0.05) | {
        "parameters": {"row": {"table": "loads.csv"}}
    }
    wanted["model"]["load"] = "$row.load"
    assert qstudy("run", save(wanted, tmp_path / "line.yaml")).status == 0
    (tmp_path / "loads.csv").unlink()
    done = qstudy("verify", "line.zarr", "--sample", "1")
    assert done.status == 0
    assert "3 values at 1 point with exact methods" in done.out
