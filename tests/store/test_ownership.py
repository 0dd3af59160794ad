"""A run removes and writes over only what a run wrote."""

import shutil

import pytest
import xarray as xr

import pipeline
from tests.runtime.helpers import assert_pollaczek_khinchine, erlang_queue, qstudy
from tests.store.helpers import LOWEST, contents, run_into

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")

HIGHEST = {"lowest": {"kind": "optimum", "over": "load", "maximize": "total_mean"}}
MINE = xr.Dataset({"a": ("k", [1.0, 2.0])})


def add_own_files(store):
    """Returns them, with their bytes."""
    before = contents(store)
    shutil.copytree(shutil.copytree(store, store.parent / "variant"), store / "variant.zarr")
    MINE.to_zarr(store / "mine.zarr")
    MINE.to_zarr(store / "lowest/mine.zarr")
    for name in ("notes.txt", "lowest/plot.png", "total_mean/notes.txt", "p_empty/old.partial"):
        (store / name).write_text("mine")
    return {name: content for name, content in contents(store).items() if name not in before}


@pytest.mark.parametrize(
    "study",
    [
        erlang_queue(reducers=HIGHEST),
        erlang_queue(),
        erlang_queue(stages=(1, 2, 3), reducers=LOWEST),
        erlang_queue(measures=["total_mean"]),
    ],
)
def test_files_and_stores_of_the_users_outlive_any_change(results, study):
    mine = add_own_files(results)
    run_into(results, study, "--overwrite")
    assert contents(results).items() >= mine.items()
    assert_pollaczek_khinchine(pipeline.open_results(results))
    assert (results / "p_empty/zarr.json").exists() == ("p_empty" in study["measures"])
    assert (results / "lowest/zarr.json").exists() == ("reducers" in study)


@pytest.mark.parametrize(
    ("name", "study"),
    [
        ("best", erlang_queue(reducers={"best": LOWEST["lowest"]})),
        ("total_variance", erlang_queue(measures=["total_mean", "total_variance"])),
    ],
)
def test_a_name_that_the_user_has_taken_is_refused(results, name, study):
    MINE.to_zarr(results / name)
    before = contents(results)
    done = run_into(results, study, "--overwrite", status=2)
    assert f"{results / name} is not a part of these results" in done.err
    assert contents(results) == before


@pytest.mark.parametrize("attrs", [{}, {"reducer": "optimum"}])
def test_a_group_that_the_user_has_replaced_is_no_longer_the_runs(results, attrs):
    MINE.assign_attrs(attrs).to_zarr(results / "lowest", mode="w")
    before = contents(results / "lowest")
    run_into(results, erlang_queue(reducers=HIGHEST), status=2)
    run_into(results, erlang_queue())
    assert contents(results / "lowest") == before


def test_a_link_is_removed_without_what_it_leads_to(results, tmp_path):
    moved = shutil.move(results / "lowest", tmp_path / "moved")
    (results / "lowest").symlink_to(moved)
    before = contents(moved)
    run_into(results, erlang_queue())
    assert contents(moved) == before


@pytest.mark.parametrize("with_attrs", [False, True])
def test_a_store_stays_a_store_when_xarray_appends_to_it(results, with_attrs):
    data = xr.open_zarr(results, chunks=None)
    cost = 3 * data["total_mean"]
    (data.assign(cost=cost) if with_attrs else cost.to_dataset(name="cost")).to_zarr(
        results, mode="a"
    )
    assert "6 ok" in qstudy("show", results).out
    assert "Solved 0 points" in run_into(results, erlang_queue(reducers=HIGHEST)).err
    opened = pipeline.open_results(results)
    assert_pollaczek_khinchine(opened)
    assert (opened["cost"] == 3 * opened["total_mean"]).all()
    assert "cost" in xr.open_zarr(results)

    mine = contents(results / "cost")
    done = run_into(results, erlang_queue(stages=(1, 2, 3)))
    assert "reused 6" in done.err
    assert "keeps the files of cost" in done.err
    assert contents(results / "cost") == mine


def test_a_reducer_changes_though_xarray_has_appended_to_its_group(results):
    MINE.to_zarr(results, group="lowest", mode="a")
    mine = contents(results / "lowest/a")
    run_into(results, erlang_queue(reducers=HIGHEST))
    assert pipeline.open_results(results)["lowest/best_value"].dims == ("stages",)
    assert contents(results / "lowest/a") == mine


def test_retiring_a_version_keeps_the_users_files(nightly):
    backup = shutil.copytree(nightly.versions / "v0001.zarr", nightly.versions / "v0002.zarr")
    (nightly.versions / "v0001.zarr/notes.txt").write_text("mine")
    before = contents(backup)
    assert nightly(None, "--force", "--keep", 1)["version"] == 3
    assert contents(nightly.versions / "v0001.zarr") == {"notes.txt": b"mine"}
    assert "did not write: notes.txt" in nightly.log
    assert contents(backup) == before
