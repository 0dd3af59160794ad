"""Tasks that outlast their workers."""

import functools
import os
import signal
import time

import dask
import numpy as np
import pytest
from distributed import get_task_stream

import pipeline
from pipeline._status import Status
from pipeline.runtime._checkpoints import Checkpoints
from pipeline.runtime._errors import RunError
from pipeline.runtime._plan import make_plan
from pipeline.store._claim import claimed
from pipeline.store._folder import folder_at
from pipeline.store._store import STATUS, find_store
from pipeline.study._sweep import Sweep
from tests.runtime.helpers import acting_chains, erlang_queue, run, run_on, shared_client


@pytest.fixture
def one_chunk_saved_often(monkeypatch):
    monkeypatch.setattr("pipeline.runtime._plan.SHORTEST_TASK_SECONDS", 1000)
    monkeypatch.setattr("pipeline.runtime._execute.SAVE_SECONDS", 0)


def logged_chains(count, log, act):
    """Each case notes its number and process in the log, and then calls `act(number)`."""

    def visit(number):
        with log.open("a") as file:
            print(number, os.getpid(), file=file)
        act(number)

    return acting_chains({f"c{n}": functools.partial(visit, n) for n in range(count)})


def solves_of(number, log):
    """In how many processes."""
    return sum(line.startswith(f"{number} ") for line in set(log.read_text().splitlines()))


def test_tasks_are_a_tenth_of_the_lifetime_at_most():
    sweep = Sweep(pipeline.load_study(erlang_queue({"from": 0.1, "to": 0.9, "count": 10**6}, 20)))
    free = make_plan(sweep)
    lifetime = 2 * free.seconds / len(free.grid)
    limited = make_plan(sweep, lifetime)
    assert limited.seconds / len(limited.grid) <= lifetime / 10


@pytest.mark.usefixtures("one_chunk_saved_often")
def test_a_task_goes_on_where_its_last_worker_stopped(tmp_path):
    def end_the_worker_once(number):
        if number in (2, 4) and not (mark := tmp_path / f"ended at {number}").exists():
            mark.touch()
            os.killpg(0, signal.SIGKILL)

    log = tmp_path / "log"
    # The worker is then back only after Dask has taken it for lost, as on a busy machine.
    with dask.config.set({"distributed.deploy.lost-worker-timeout": "100ms"}):
        results = run_on({"workers": 1}, tmp_path, logged_chains(6, log, end_the_worker_once))
    np.testing.assert_allclose(results["on"], 1 / 3)
    assert find_store(folder_at(tmp_path / "store")).grid.chunks == (6,)
    assert [solves_of(number, log) for number in range(6)] == [1, 1, 2, 1, 2, 1]
    assert not (tmp_path / "store/.qstudy/checkpoints").exists()


@pytest.mark.usefixtures("one_chunk_saved_often")
def test_a_run_that_gets_nowhere_stops_and_the_next_uses_what_it_saved(tmp_path):
    def outlast_the_worker(number):
        if number == 3 and not (tmp_path / "mended").exists():
            time.sleep(1.5)
            os.killpg(0, signal.SIGKILL)

    study = logged_chains(5, tmp_path / "log", outlast_the_worker)
    with pytest.raises(RunError, match=r"3 times over without finishing anything.*raise lifetime"):
        run_on({"workers": 1}, tmp_path, study)
    (tmp_path / "mended").touch()
    outcome = run(study, tmp_path / "store")
    assert (outcome.solved, outcome.reused) == (2, 3)
    np.testing.assert_allclose(pipeline.open_results(tmp_path / "store")["on"], 1 / 3)


def test_a_chunk_that_is_too_long_for_this_run_is_shared_out(tmp_path, monkeypatch):
    log = tmp_path / "log"
    study = logged_chains(6, log, lambda number: None)
    with monkeypatch.context() as patch:
        patch.setattr("pipeline.runtime._plan.SHORTEST_TASK_SECONDS", 1000)
        settings = {"kind": "scheduler", "scheduler_file": "absent.json", "timeout": "0.1s"}
        with pytest.raises(RunError, match="no scheduler file"):
            run_on(settings, tmp_path, study)
    monkeypatch.setattr("pipeline.runtime._plan.POINT_SECONDS", 1)
    with get_task_stream(shared_client()) as stream:
        outcome = run(study, tmp_path / "store")
    assert (outcome.store.grid.chunks, outcome.solved, outcome.reused) == ((6,), 6, 0)
    assert sum("solve_part" in str(task["key"]) for task in stream.data) == 6
    np.testing.assert_allclose(pipeline.open_results(tmp_path / "store")["on"], 1 / 3)


def test_a_damaged_checkpoint_gives_no_points_and_retry_takes_no_failed_one(tmp_path):
    store = run(erlang_queue(stages=2), tmp_path).store
    solved = store.read_chunk((0,))
    solved[STATUS][1] = Status.FAILED

    def restored(not_reused=()):
        chunk = {name: np.zeros_like(values) for name, values in solved.items()}
        with claimed(store.folder) as later:
            Checkpoints(later, store).restore(0, chunk, np.ones(3, bool), not_reused)
        return chunk

    with claimed(store.folder) as claim:
        Checkpoints(claim, store).save(0, solved, np.ones(3, bool))
    np.testing.assert_equal(restored(), solved)
    assert list(restored([Status.FAILED])[STATUS]) == [Status.OK, Status.PENDING, Status.OK]
    (file,) = tmp_path.rglob("*.npz")
    whole = file.read_bytes()
    for place in range(0, len(whole), 3):
        file.write_bytes(whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :])
        chunk = {name: np.zeros_like(values) for name, values in solved.items()}
        if Checkpoints(claim, store).restore(0, chunk, np.ones(3, bool), ()) or chunk[STATUS].any():
            np.testing.assert_equal(chunk, solved)
