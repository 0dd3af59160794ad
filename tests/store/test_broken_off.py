"""Wherever a run breaks off, the next one finishes its work, and the user's files stay."""

import itertools
import math
import shutil

import pytest

import pipeline
from pipeline.store._folder import DiskFolder, folder_at
from pipeline.store._groups import without_groups
from pipeline.store._store import find_store
from tests.runtime.helpers import assert_pollaczek_khinchine, erlang_queue, run
from tests.store.helpers import LOWEST, contents

# Each step costs two runs, so only the last ones, which list the reducer, are all tried.
STRIDE, LAST_STEPS = 19, 8


class Killed(BaseException):
    pass


def kill_at(patch, step):
    """From this change on, none but the claim's own reaches the disk. Returns their counter."""
    steps = itertools.count()

    def guarded(change):
        def attempt(folder, names):
            is_claim = any(name.endswith((".claim", ".beat")) for name in [str(names), *names])
            if not is_claim and next(steps) >= step:
                raise Killed
            change(folder, names)

        return attempt

    for name in ("write", "remove", "remove_files"):
        patch.setattr(DiskFolder, name, guarded(getattr(DiskFolder, name)))
    return steps


def test_a_change_of_the_grid_that_breaks_off_is_resumed(results, tmp_path, monkeypatch):
    (results / "lowest/notes.txt").write_text("mine")
    study = erlang_queue(stages=(1, 2, 3), reducers=LOWEST)
    with monkeypatch.context() as patch:
        steps = kill_at(patch, math.inf)
        run(study, whole := shutil.copytree(results, tmp_path / "whole"))
    total = next(steps)
    assert total > 50
    for step in [*range(0, total - LAST_STEPS, STRIDE), *range(total - LAST_STEPS, total)]:
        store = shutil.copytree(results, tmp_path / str(step))
        with monkeypatch.context() as patch:
            kill_at(patch, step)
            with pytest.raises(Killed):
                run(study, store)
        assert run(study, store).solved <= 3, step
        assert_pollaczek_khinchine(pipeline.open_results(store))
        assert contents(store).keys() == contents(whole).keys(), step


@pytest.mark.parametrize("has_document", [False, True])
def test_a_group_that_the_first_release_left_unrecorded_is_written_again(results, has_document):
    before = pipeline.open_results(results)["lowest"].to_dataset()
    store = find_store(folder_at(results))
    without_groups(store, {"lowest"}).with_attrs(finished=None).commit()
    if not has_document:
        (results / "lowest/zarr.json").unlink()
    assert run(erlang_queue(reducers=LOWEST), results).solved == 0
    assert pipeline.open_results(results)["lowest"].to_dataset().identical(before)
