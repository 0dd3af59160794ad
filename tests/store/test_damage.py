"""No lost file passes for data, and a run mends what is lost."""

import shutil

import pytest
import xarray as xr

import pipeline
from pipeline.store._folder import folder_at
from pipeline.store._store import find_store
from tests.runtime.helpers import assert_pollaczek_khinchine, erlang_queue, qstudy
from tests.store.helpers import LOWEST, contents, run_into

STUDY = erlang_queue(reducers=LOWEST)


def remove(file):
    file.unlink()


def cut_short(file):
    file.write_bytes(file.read_bytes()[:-3])


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("spoil", [remove, cut_short])
def test_every_chunk_is_missed(results, monkeypatch, spoil, lazy):
    if lazy:
        monkeypatch.setattr("pipeline.store._open._VALUES_READ_AT_ONCE", 0)
    chunks = {
        name: content
        for name, content in contents(results).items()
        # The status proves that an `ok` point has no message.
        if "/c." in name and not name.startswith(("message", "lowest/")) and content
    } | {"lowest/best_value/c.0": (results / "lowest/best_value/c.0").read_bytes()}
    assert len(chunks) == 17
    for name, content in chunks.items():
        spoil(results / name)
        with pytest.raises(OSError, match=f"is damaged: {name} .*run its study again"):
            pipeline.open_results(results).load()
        (results / name).write_bytes(content)


def test_no_command_reads_a_damaged_store(results, tmp_path):
    whole = shutil.copytree(results, tmp_path / "whole")
    (results / "total_mean/c.0.0").unlink()
    (tmp_path / "old.csv").write_text("mine")
    for command in (
        ["show", results],
        ["show", results, "--csv"],
        ["show", results, "--csv", tmp_path / "old.csv"],
        ["report", results, "-o", tmp_path / "report.html"],
        ["diff", whole, results],
    ):
        done = qstudy(*command)
        assert (done.status, done.out) == (1, "")
        assert "total_mean/c.0.0 is missing" in done.err
    assert (tmp_path / "old.csv").read_text() == "mine"


@pytest.mark.parametrize(
    ("name", "spoil", "solved"),
    [
        ("total_mean/c.0.0", remove, 3),
        ("total_mean/c.0.1", cut_short, 3),
        ("p_empty", shutil.rmtree, 6),
        ("status", shutil.rmtree, 6),
        ("load/c.0", remove, 0),
        ("stages", shutil.rmtree, 0),
        ("lowest/best_value/c.0", remove, 0),
        ("lowest/load/c.0", cut_short, 0),
        ("lowest/zarr.json", remove, 0),
        ("status/value_keys.json", cut_short, 0),
        ("zarr.json", remove, 0),
        ("zarr.json", cut_short, 0),
    ],
)
def test_a_run_mends_the_store(results, name, spoil, solved):
    before, files = pipeline.open_results(results), contents(results).keys()
    spoil(results / name)
    assert f"Solved {solved} points" in run_into(results, STUDY).err
    assert contents(results).keys() == files
    xr.testing.assert_equal(xr.open_datatree(results, engine="zarr"), before)


def test_an_unfinished_store_hides_values_that_have_no_status_yet(results):
    find_store(folder_at(results)).with_attrs(finished=None).commit()
    (results / "status/c.0.1").unlink()
    opened = pipeline.open_results(results)
    assert (opened["total_mean"].isnull() == (opened["status"] == 0)).all()
    assert (opened["status"] == 0).sum() == 3
    (results / "total_mean/c.0.0").unlink()
    with pytest.raises(OSError, match="is damaged"):
        pipeline.open_results(results)


def test_lazy_results_do_not_read_another_grids_chunks(results, monkeypatch):
    monkeypatch.setattr("pipeline.store._open._VALUES_READ_AT_ONCE", 0)
    opened = pipeline.open_results(results)
    run_into(results, erlang_queue(stages=(2, 1)))
    with pytest.raises(OSError, match="has changed since it was opened"):
        opened["total_mean"].load()
    assert_pollaczek_khinchine(pipeline.open_results(results))
