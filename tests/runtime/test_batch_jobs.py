"""Batch jobs, under stand-ins for the system's commands. `make test-slurm` uses real ones."""

import os
import signal
import subprocess
import sys

import dask
import pytest

from pipeline.runtime._errors import RunError
from pipeline.runtime._job_states import NoAnswer, job_states
from tests.runtime.helpers import assert_pollaczek_khinchine, erlang_queue, run_on, save

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs setsid")

SLURM = {"kind": "slurm", "workers": 1, "memory": "2GB", "host": "127.0.0.1"}
SBATCH = """
echo >> submitted
setsid sh -c 'sh -c "$0" > "slurm-$$.out" 2>&1 || touch "failed-$$"' "$(cat "$1")" >&- 2>&- <&- &
echo "Submitted batch job $!"
"""
SQUEUE = """
for job; do :; done
if [ -e "failed-$job" ]; then echo "$job|FAILED|NonZeroExitCode"; else echo "$job|RUNNING|None"; fi
"""
# The command, without its wait before it first speaks of missing workers.
IMPATIENT = """
from pipeline.runtime import _worker_monitor
from pipeline.cli import main
_worker_monitor.FIRST_NOTICE_SECONDS = 0
main()
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Stand-ins, by name, as shell scripts."""

    def install(**scripts):
        for name, script in scripts.items():
            (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
            (tmp_path / name).chmod(0o755)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    install(sbatch=SBATCH, squeue=SQUEUE, scancel='kill -9 "-$1" || true')
    return install


def test_a_slurm_job_script_runs_and_an_ended_job_is_replaced(tmp_path, install):
    def end_the_first_job(results):
        if (tmp_path / "submitted").read_text() == "\n":
            os.killpg(0, 9)
        return results["total_mean"].max()

    with dask.config.set({"distributed.deploy.lost-worker-timeout": "100ms"}):
        results = run_on(SLURM, tmp_path, erlang_queue(reducers={"top": end_the_first_job}))
    assert_pollaczek_khinchine(results)
    assert list(results.children) == ["top"]
    assert (tmp_path / "submitted").read_text() == "\n\n"


def test_a_job_that_is_not_accepted_ends_the_run(tmp_path, install):
    install(sbatch="echo no such partition >&2; exit 1")
    with pytest.raises(RunError, match="no such partition"):
        run_on(SLURM, tmp_path)


def test_jobs_that_end_before_they_connect_are_tried_three_times(tmp_path, install):
    options = {"job_script_prologue": ["echo no module named python; exit 1"]}
    with pytest.raises(RunError, match=r"3 jobs in a row.*FAILED \(NonZeroExitCode\)") as stop:
        run_on(SLURM | {"options": options}, tmp_path)
    assert any(f"{log}, ends:" in str(stop.value) for log in tmp_path.glob("slurm-*.out"))
    assert str(stop.value).endswith("no module named python")
    assert (tmp_path / "submitted").read_text() == "\n" * 3


def test_a_pending_job_tells_why_and_ctrl_c_cancels_it(tmp_path, install):
    install(
        sbatch="echo Submitted batch job 7",
        squeue="echo '7|PENDING|PartitionTimeLimit'",
        scancel='echo "$1" > cancelled',
    )
    cluster = save(SLURM, tmp_path / "cluster.yaml")
    command = [sys.executable, "-c", IMPATIENT, "run", "tandem-order", "--cluster", cluster]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as run:
        assert "Waiting for workers: 1 job PENDING (PartitionTimeLimit)\n" in run.stderr
        run.send_signal(signal.SIGINT)
        assert run.stderr.read().startswith("Interrupted\nWhat was finished is kept")
    assert run.returncode == 1
    assert (tmp_path / "cancelled").read_text() == "7\n"


@pytest.mark.parametrize(
    ("kind", "command", "listing", "waiting"),
    [
        ("slurm", "squeue", "1|PENDING|Priority\n2|CANCELLED|None", "PENDING (Priority)"),
        (
            "pbs",
            "qstat",
            "Job Id: 1.head\n    Job_Name = a\n    job_state = Q\n    comment = Not Running\n\n"
            "Job Id: 2.head\n    job_state = F",
            "Q (Not Running)",
        ),
        (
            "sge",
            "qstat",
            "job-ID prior name user state submit/start at\n------\n"
            "  1 0.00000 qstudy me qw  01/02/2026 10:00:00\n"
            "  2 0.55500 qstudy me Eqw 01/02/2026 10:00:00",
            "qw",
        ),
        ("lsf", "bjobs", "JOBID USER STAT QUEUE\n1 me PEND normal\n2 me EXIT normal", "PEND"),
    ],
)
def test_each_systems_listing_is_read(install, kind, command, listing, waiting):
    install(**{command: f"echo '{listing}'"})
    states = job_states(kind, ["1", "2", "3"])
    assert {job: state.has_ended for job, state in states.items()} == {"1": False, "2": True}
    assert str(states["1"]) == waiting


def test_a_job_does_not_count_as_ended_when_the_system_is_not_understood(install):
    install(squeue="echo job 1 is fine")
    assert not job_states("slurm", ["1"])["1"].has_ended
    install(squeue="echo Unable to contact slurm controller >&2; exit 1")
    with pytest.raises(NoAnswer, match="Unable to contact"):
        job_states("slurm", ["1"])
    install(squeue="echo Invalid job id specified >&2; exit 1")
    assert job_states("slurm", ["1"]) == {}
