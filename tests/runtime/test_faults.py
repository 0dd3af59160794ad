"""A few trials of the fault benchmark, and the faults that are not kills."""

import contextlib
import random
import resource
import subprocess

import pytest

import pipeline
from benchmarks.dask_processes import QSTUDY
from benchmarks.faults import Bench, Fault, trial
from tests.runtime.helpers import assert_pollaczek_khinchine, erlang_queue, run, save


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    with contextlib.closing(Bench(tmp_path_factory.mktemp("faults"), size=90)) as bench:
        yield bench


@pytest.mark.parametrize(
    "fault",
    [
        Fault("client", "write", "extend"),
        Fault("client", "publish", "regenerate"),
        Fault("interrupt", "compute", "run"),
        Fault("worker", "compute", "run"),
        Fault("scheduler", "compute", "run"),
    ],
    ids="-".join,
)
def test_a_killed_run_ends_with_the_unbroken_runs_results(bench, fault):
    chance = random.Random(0)
    # A trial makes its own assertions, and counts only if the kill came before the run's end.
    assert any(trial(bench, fault, chance) for _ in range(4))


def test_a_disk_that_refuses_chunks_stops_the_run_and_loses_nothing(tmp_path):
    loads = {"from": 0.1, "to": 0.9, "count": 401}
    study = erlang_queue(loads, measures=["total_mean", "total_pmf"], at={"n": list(range(30))})
    # Fills Numba's cache, which the limit below would not let be written.
    run(study, tmp_path / "unbroken")
    arguments = ["run", save(study, tmp_path / "study.yaml"), "--store", tmp_path / "new"]
    done = subprocess.run(
        [*QSTUDY, *arguments],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000)),
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 1
    assert "cannot write to" in done.stderr
    assert "Traceback" not in done.stderr
    assert (pipeline.open_results(tmp_path / "new")["status"] == 0).all()
    assert not list(tmp_path.rglob("*.partial"))
    run(study, tmp_path / "new")
    assert_pollaczek_khinchine(pipeline.open_results(tmp_path / "new"))
