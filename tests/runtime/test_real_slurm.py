"""The command on a real SLURM. `make test-slurm` runs these, and `make test` does not."""

import contextlib
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import pipeline
from benchmarks.dask_processes import wait_until
from tests.runtime.helpers import assert_pollaczek_khinchine, erlang_queue, save
from tests.runtime.real_slurm import running_slurm

SLURM = {"kind": "slurm", "workers": 1, "memory": "2GB", "host": "127.0.0.1"}
# Each point takes `seconds` on a worker, which no forecast can know.
SLOW_CHAINS = """
import time
import pipeline
from tests.runtime.helpers import acting_chains

acts = {{f"c{{n}}": lambda: time.sleep({seconds}) for n in range({count})}}
pipeline.run(acting_chains(acts), "store", "cluster.yaml")
"""


@pytest.fixture(scope="module")
def slurm():
    with running_slurm() as environment:
        yield environment


@pytest.fixture(autouse=True)
def empty_queue(slurm, tmp_path, monkeypatch):
    """However a run ends, it leaves no job."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]))
    for name, value in slurm.items():
        monkeypatch.setenv(name, value)
    yield
    wait_until(lambda: not jobs(), step=0.5)


def jobs(states="PENDING,RUNNING,COMPLETING"):
    command = ["squeue", "--noheader", "--format=%i", f"--states={states}"]
    return subprocess.check_output(command, text=True).split()


@contextlib.contextmanager
def started(settings, *arguments):
    save(SLURM | settings, Path("cluster.yaml"))
    with subprocess.Popen([sys.executable, *arguments], stderr=subprocess.PIPE, text=True) as run:
        try:
            yield run
        finally:
            run.kill()


def command(settings):
    save(erlang_queue(), Path("study.yaml"))
    arguments = ["run", "study.yaml", "--store", "store", "--cluster", "cluster.yaml"]
    return started(settings, "-c", "from pipeline.cli import main; main()", *arguments)


def ending(run):
    errors = run.communicate(timeout=900)[1]
    return run.returncode, errors


def with_prologue(*lines):
    return {"options": {"job_script_prologue": list(lines)}}


def logs():
    return list(Path.cwd().glob("slurm-*.out"))


def test_a_study_runs_on_two_jobs():
    with command({"workers": 2}) as run:
        status, errors = ending(run)
    assert status == 0, errors
    assert_pollaczek_khinchine(pipeline.open_results("store"))


def test_ctrl_c_cancels_a_running_job():
    with command(with_prologue("sleep 3600")) as run:
        wait_until(lambda: jobs("RUNNING"), step=0.5)
        run.send_signal(signal.SIGINT)
        status, errors = ending(run)
    assert status == 1
    assert "Interrupted\nWhat was finished is kept" in errors


def test_a_pending_job_tells_why_and_ctrl_c_cancels_it():
    with command({"walltime": "3h"}) as run:
        notice = next(line for line in run.stderr if "Waiting" in line)
        run.send_signal(signal.SIGINT)
        assert ending(run)[0] == 1
    assert notice == "Waiting for workers: 1 job PENDING (PartitionTimeLimit)\n"


def test_a_refused_job_ends_the_run():
    with command({"queue": "absent"}) as run:
        status, errors = ending(run)
    assert status == 1
    assert "invalid partition specified: absent" in errors


def test_a_failing_prologue_is_tried_three_times_and_its_log_is_named():
    with command(with_prologue("echo no module named python >&2", "exit 1")) as run:
        status, errors = ending(run)
    assert (status, len(logs())) == (1, 3)
    assert re.search(r"3 jobs in a row.*FAILED \(NonZeroExitCode\)", errors)
    assert any(f"{log}, ends:\n    no module named python" in errors for log in logs())


def test_a_job_that_is_cancelled_before_it_connects_is_replaced():
    with command(with_prologue("mkdir first && sleep 3600")) as run:
        wait_until(Path("first").exists)
        (job,) = jobs()
        subprocess.run(["scancel", job], check=True)
        status, errors = ending(run)
    assert status == 0, errors
    assert f"Job {job} ended before its worker connected: CANCELLED" in errors
    assert_pollaczek_khinchine(pipeline.open_results("store"))


def test_a_job_without_the_store_is_set_aside_and_replaced():
    # Only the first job sees this empty file system in the store's place.
    hidden = """unshare --mount sh -c 'mount -t tmpfs none store && sh "$0"' "$0\""""
    with command(with_prologue(f"mkdir first && exec {hidden}")) as run:
        status, errors = ending(run)
    assert status == 0, errors
    assert re.search(r"Set aside worker SLURMCluster-0 .*does not share the store", errors)
    assert_pollaczek_khinchine(pipeline.open_results("store"))


def test_a_task_that_is_longer_than_the_lifetime_finishes_over_several_jobs():
    one_task = "from pipeline.runtime import _plan; _plan.fill_chunks = lambda shape, *_: shape"
    script = one_task + SLOW_CHAINS.format(seconds=0.5, count=60)
    with started({"lifetime": "30s"}, "-c", script) as run:
        status, errors = ending(run)
    assert status == 0, errors
    assert len(logs()) > 1
    np.testing.assert_allclose(pipeline.open_results("store")["on"], 1 / 3)


def test_a_point_that_is_longer_than_the_lifetime_stops_the_run():
    script = SLOW_CHAINS.format(seconds=3600, count=1)
    with started({"lifetime": "10s", "time_limit": "1h"}, "-c", script) as run:
        status, errors = ending(run)
    assert status == 1
    assert re.search("3 times over without finishing anything.*lifetime of 10 s", errors)
