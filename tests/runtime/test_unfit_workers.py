"""Workers that lack the store, or have another commit."""

import contextlib
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import pipeline
from benchmarks.dask_processes import DaskProcesses, wait_until
from pipeline.runtime._errors import RunError
from tests.runtime.helpers import acting_chains, assert_pollaczek_khinchine, erlang_queue


@pytest.fixture
def processes(tmp_path):
    with contextlib.closing(DaskProcesses(tmp_path)) as processes:
        yield processes


@pytest.fixture(autouse=True)
def captured_warnings(caplog):
    """A cluster that silences Dask's log also silences pytest's handler there."""
    caplog.set_level("WARNING", logger="pipeline")


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_a_late_worker_without_the_store_is_set_aside(tmp_path, processes, monkeypatch, caplog):
    begun, go_on, elsewhere = tmp_path / "begun", tmp_path / "go on", tmp_path / "elsewhere"

    def wait_for_the_late_worker():
        import time

        begun.touch()
        while not go_on.exists():
            time.sleep(0.05)

    elsewhere.mkdir()
    monkeypatch.chdir(tmp_path)
    processes.add_workers(1)
    study = acting_chains({"first": int} | dict.fromkeys("abcdefgh", wait_for_the_late_worker))
    with ThreadPoolExecutor() as threads:
        # This path means another folder to a process that was started elsewhere.
        running = threads.submit(pipeline.run, study, "/proc/self/cwd/store", processes.address)
        try:
            wait_until(lambda: begun.exists() or running.done())
            processes.add_workers(1, folder=elsewhere)
            wait_until(lambda: "Set aside" in caplog.text or running.done())
        finally:
            go_on.touch()
        np.testing.assert_allclose(running.result()["on"], 1 / 3)
    (warning,) = [text for text in caplog.messages if "Set aside" in text]
    assert "worker tcp://127.0.0.1:" in warning
    assert "does not share the store" in warning
    assert not list(elsewhere.iterdir())


def test_a_worker_of_another_commit_computes_nothing(tmp_path, processes, caplog):
    copy = tmp_path / "other commit/pipeline"
    shutil.copytree(Path(pipeline.__file__).parent, copy, ignore=shutil.ignore_patterns("*.nb?"))
    with (copy / "solvers/_solve.py").open("a") as source:
        source.write("CHANGED = True\n")
    processes.add_workers(1, folder=copy.parent)
    versions = r"it has qstudy (\S+)\+(\w+), and this run \1\+(?!\2)"
    with pytest.raises(RunError, match=f"no worker can serve this run.*{versions}"):
        pipeline.run(erlang_queue(), tmp_path / "store", processes.address)
    assert (pipeline.open_results(tmp_path / "store")["status"] == 0).all()
    caplog.clear()
    processes.add_workers(1)
    assert_pollaczek_khinchine(pipeline.run(erlang_queue(), tmp_path / "store", processes.address))
    assert caplog.text.count("Set aside worker") == 1
