import shutil
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import pipeline
from pipeline import StudyError
from pipeline.store._folder import folder_at
from pipeline.store._store import find_store
from tests.runtime.helpers import (
    assert_pollaczek_khinchine,
    edit_first_point,
    erlang_queue,
    qstudy,
    run,
    save,
    snapshot,
)
from tests.store.helpers import LOWEST, NO_SCHEDULER

pytestmark = pytest.mark.usefixtures("small_chunks")


@pytest.fixture
def store(tmp_path):
    run(erlang_queue(), tmp_path / "store")
    return tmp_path / "store"


def test_a_second_run_solves_and_changes_nothing(store):
    before = snapshot(store)
    assert run(erlang_queue(), store).solved == 0
    assert snapshot(store) | {store: 0} == before | {store: 0}


@pytest.mark.parametrize(
    ("load", "stages", "solved"),
    [
        ((0.2, 0.5, 0.8, 0.9), (1, 2), 2),
        ((0.2, 0.35, 0.5, 0.65, 0.8), (1, 2, 3), 9),
        ((0.8, 0.2, 0.5), (2, 1), 0),
    ],
)
def test_only_new_points_are_solved(store, load, stages, solved):
    edit_first_point(store, message="planted")
    outcome = run(erlang_queue(load, stages), store)
    assert (outcome.solved, outcome.reused) == (solved, 6)
    results = pipeline.open_results(store)
    assert_pollaczek_khinchine(results)
    assert results["message"].sel(load=0.2, stages=1) == "planted"
    assert (results["message"] == "planted").sum() == 1
    assert not (store / ".qstudy").exists()


def test_parameters_may_change_places(tmp_path):
    study = erlang_queue(measures=["total_mean", "total_pmf"], at={"n": [0, 1]})
    run(study, tmp_path)
    before = pipeline.open_results(tmp_path).to_dataset()
    study["parameters"] = dict(reversed(study["parameters"].items()))
    assert run(study, tmp_path).solved == 0
    after = pipeline.open_results(tmp_path).to_dataset()
    assert after["total_pmf"].dims == ("stages", "load", "n")
    xr.testing.assert_equal(after.transpose("load", "stages", "n"), before)


def test_reducers_change_without_a_solve(store):
    assert run(erlang_queue(reducers=LOWEST), store).solved == 0
    assert (pipeline.open_results(store)["lowest/best_value"] > 0).all()
    highest = {"lowest": {"kind": "optimum", "over": "load", "maximize": "total_mean"}}
    assert run(erlang_queue(reducers=highest), store).solved == 0
    np.testing.assert_allclose(pipeline.open_results(store)["lowest/best_value"], [4, 3.2], 1e-6)
    run(erlang_queue(), store)
    assert not pipeline.open_results(store).children
    assert not (store / "lowest").exists()


def slower():
    study = erlang_queue()
    study["model"]["service"]["mean"] = 2
    return study


@pytest.mark.parametrize(
    ("study", "solved"),
    [
        (slower(), 6),
        (erlang_queue(solver={"tolerance": 1e-8}), 6),
        (erlang_queue(load=(0.2, 0.6)), 2),
    ],
)
def test_solved_points_are_given_up_only_on_request(store, study, solved):
    (store / "notes.txt").write_text("mine")
    before = snapshot(store)
    with pytest.raises(StudyError, match="--overwrite"):
        run(study, store)
    assert snapshot(store) | {store: 0} == before | {store: 0}
    assert run(study, store, overwrite=True).solved == solved
    assert_pollaczek_khinchine(pipeline.open_results(store))
    assert (store / "notes.txt").read_text() == "mine"


def test_another_solver_revision_is_never_mixed_in(store, monkeypatch):
    monkeypatch.setattr("pipeline.study._sweep.SOLVER_REVISION", -1)
    with pytest.raises(StudyError, match="older solver"):
        run(erlang_queue(load=(0.2, 0.5, 0.8, 0.9)), store)


def test_a_table_is_reused_row_by_row(tmp_path):
    study = erlang_queue(parameters={"row": {"table": "rows.csv"}})
    study["model"]["load"], study["model"]["service"]["stages"] = "$row.load", "$row.stages"
    file = save(study, tmp_path / "study.yaml")
    (tmp_path / "rows.csv").write_text("load,stages\n0.2,1\n0.5,2\n0.7,3\n")
    run(file, tmp_path / "store")
    (tmp_path / "rows.csv").write_text("load,stages,old status\n0.7,3,a\n0.5,4,b\n0.2,1,c\n")
    assert run(file, tmp_path / "store", overwrite=True).solved == 1
    results = pipeline.open_results(tmp_path / "store")
    assert_pollaczek_khinchine(results)
    assert {"load", "stages"} < set(results.coords)
    assert len(results.data_vars) == 8


def test_points_survive_a_rebuild_that_breaks_and_a_further_change(store, tmp_path):
    edit_first_point(store, message="planted")
    (tmp_path / "cluster.yaml").write_text(NO_SCHEDULER)
    longer = save(erlang_queue(stages=(1, 2, 3)), tmp_path / "study.yaml")
    assert qstudy("run", longer, "--store", store, "--cluster", tmp_path / "cluster.yaml")[0] == 1
    with pytest.raises(StudyError, match="6 solved points"):
        run(slower(), store)
    assert run(erlang_queue(stages=(4, 2, 1)), store).solved == 3
    assert pipeline.open_results(store)["message"].sel(load=0.2, stages=1) == "planted"


@pytest.mark.parametrize("damage", ["status/c.0.1", "total_mean_error/c.0.1"])
def test_a_chunk_that_lacks_a_file_is_solved_again(store, damage):
    (store / damage).unlink()
    assert run(erlang_queue(), store).solved == 3
    results = pipeline.open_results(store)
    assert_pollaczek_khinchine(results)
    assert results["total_mean_error"].notnull().all()


def test_a_damaged_chunk_is_not_reused(store):
    file = store / "total_mean/c.0.1"
    content = bytearray(file.read_bytes())
    content[-6] ^= 1
    file.write_bytes(content)
    assert run(erlang_queue(stages=(2, 1)), store).solved == 3
    assert_pollaczek_khinchine(pipeline.open_results(store))


@pytest.mark.parametrize("status", [2, 5])
def test_retry_solves_inexact_and_failed_points_alone(store, status):
    edit_first_point(store, status=status, total_mean=-1)
    assert run(erlang_queue(reducers=LOWEST), store).solved == 0
    study = erlang_queue(reducers=LOWEST, solver={"budget_seconds": 90})
    assert run(study, store, retry=True).solved == 1
    results = pipeline.open_results(store)
    assert_pollaczek_khinchine(results)
    assert (results["lowest/best_value"] > 0).all()


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_folder_of_other_files_is_never_touched(tmp_path, overwrite):
    xr.Dataset({"a": 1}).to_zarr(tmp_path, consolidated=False)
    before = snapshot(tmp_path)
    with pytest.raises(StudyError, match="not a store of results"):
        run(erlang_queue(), tmp_path, overwrite=overwrite)
    assert snapshot(tmp_path) == before


def test_a_store_that_lacks_a_label_is_resumed_and_extended(store):
    found = find_store(folder_at(store))
    nodes = {path: node for path, node in found.nodes.items() if path != "method"}
    replace(found, nodes=nodes).with_attrs(labels=["message", "evidence"], finished=None).commit()
    shutil.rmtree(store / "method")
    (store / "status/c.0.1").unlink()
    assert run(erlang_queue(), store).solved == 3
    assert "method" not in pipeline.open_results(store)
    assert run(erlang_queue(stages=(1, 2, 3)), store).solved == 3
    results = pipeline.open_results(store)
    assert_pollaczek_khinchine(results)
    assert (results["method"] == "").sum() == 6
