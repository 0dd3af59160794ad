"""A few trials of the fault benchmark, and the faults that are not kills."""

import contextlib
import random
import resource
import subprocess

import pytest

import pipeline
from benchmarks.dask_processes import QSTUDY
from benchmarks.faults import Bench, Fault, trial
from tests.runtime.helpers import erlang_queue, run, save


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    with contextlib.closing(Bench(tmp_path_factory.mktemp("faults"), size=30)) as bench:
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


@pytest.mark.parametrize("largest_file", [5_000, 50_000], ids=["creating", "computing"])
def test_a_disk_that_refuses_a_write_stops_the_run_and_loses_nothing(tmp_path, largest_file):
    loads = {"from": 0.1, "to": 0.5, "count": 1001}
    study = erlang_queue(loads, stages=2, measures=["total_mean", "total_pmf"])
    # As a network, whose loads share one series and so one large chunk.
    service = study["model"].pop("service")
    study["model"] |= {"kind": "network", "queues": {"only": {"service": service}}}
    study |= {"at": {"n": list(range(10))}, "solver": {"method": "psa"}}
    # This also fills Numba's cache, which could not be written under the limit.
    run(study, tmp_path / "unbroken")
    store = tmp_path / "store"
    done = subprocess.run(
        [*QSTUDY, "run", save(study, tmp_path / "study.yaml"), "--store", store],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (largest_file,) * 2),
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 1, done.stderr
    assert "cannot write to" in done.stderr
    assert "Traceback" not in done.stderr
    assert not [*store.glob("status/c*"), *store.rglob("*.partial")]
    run(study, store)
    assert pipeline.open_results(store).equals(pipeline.open_results(tmp_path / "unbroken"))
