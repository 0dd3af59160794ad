"""Each back end that can run on one machine, for real."""

import contextlib
import os
import sys

import dask
import pytest
from distributed import Security

import pipeline
from benchmarks.dask_processes import DaskProcesses
from pipeline.runtime._errors import RunError
from tests.runtime.helpers import assert_pollaczek_khinchine, erlang_queue, qstudy, save

SBATCH = """#!/bin/sh
echo >> "$(dirname "$0")/submitted"
job=$(cat "$1")
setsid sh -c "$job" >/dev/null 2>&1 </dev/null &
echo "Submitted batch job $!"
"""
SCANCEL = '#!/bin/sh\nkill -9 "-$1"\n'


def run_on(settings, folder, study=None):
    return pipeline.run(
        study or erlang_queue(), folder / "store", save(settings, folder / "cluster.yaml")
    )


def test_scheduler_and_worker_processes_over_tls(tmp_path):
    keys = Security.temporary()
    (tmp_path / "cert.pem").write_text(keys.tls_ca_file)
    (tmp_path / "key.pem").write_text(keys.tls_client_key)
    cert, key = str(tmp_path / "cert.pem"), str(tmp_path / "key.pem")
    options = ["--protocol", "tls", "--tls-ca-file", cert, "--tls-cert", cert, "--tls-key", key]
    tls = {"ca_file": "cert.pem", "cert": "cert.pem", "key": "key.pem"}
    with contextlib.closing(DaskProcesses(tmp_path, options)) as processes:
        processes.add_workers(1)
        assert processes.address.startswith("tls://127.0.0.1")
        with pytest.raises(RunError, match="cannot reach the scheduler"):
            run_on({"kind": "scheduler", "address": processes.address, "timeout": "1s"}, tmp_path)
        settings = {"kind": "scheduler", "scheduler_file": "scheduler.json", "tls": tls}
        assert_pollaczek_khinchine(run_on(settings, tmp_path))
        assert processes.scheduler.poll() is None


def test_a_worker_of_another_version_is_refused_before_computing(tmp_path):
    (tmp_path / "qstudy-0.0.1.dist-info").mkdir()
    (tmp_path / "qstudy-0.0.1.dist-info/METADATA").write_text("Name: qstudy\nVersion: 0.0.1\n")
    with contextlib.closing(DaskProcesses(tmp_path)) as processes:
        processes.add_workers(1, {"PYTHONPATH": str(tmp_path)})
        with pytest.raises(RunError, match=r"a worker has qstudy 0\.0\.1"):
            pipeline.run(erlang_queue(), tmp_path / "store", processes.address)
    assert (pipeline.open_results(tmp_path / "store")["status"] == 0).all()


def test_workers_that_do_not_share_the_store_are_refused(tmp_path):
    study = save(erlang_queue(), tmp_path / "study.yaml")
    done = qstudy("run", study, "--store", "memory://only-in-this-process")
    assert done.status == 1
    assert "does not share the store" in done.err


def test_dask_jobqueues_local_job_runner(tmp_path):
    settings = {"kind": "local_jobs", "workers": 1, "memory": "2GB", "walltime": "10m"}
    assert_pollaczek_khinchine(run_on(settings, tmp_path))


@pytest.mark.skipif(sys.platform != "linux", reason="needs setsid")
def test_a_slurm_job_script_runs_and_an_ended_job_is_replaced(tmp_path, monkeypatch):
    for name, script in {"sbatch": SBATCH, "scancel": SCANCEL}.items():
        (tmp_path / name).write_text(script)
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")

    def end_the_first_job(results):
        if (tmp_path / "submitted").read_text() == "\n":
            os.killpg(0, 9)
        return results["total_mean"].max()

    settings = {"kind": "slurm", "workers": 1, "memory": "2GB", "host": "127.0.0.1"}
    with dask.config.set({"distributed.deploy.lost-worker-timeout": "100ms"}):
        results = run_on(settings, tmp_path, erlang_queue(reducers={"top": end_the_first_job}))
    assert_pollaczek_khinchine(results)
    assert list(results.children) == ["top"]
    assert (tmp_path / "submitted").read_text() == "\n\n"


def test_a_job_that_is_not_accepted_ends_the_run(tmp_path):
    (tmp_path / "sbatch").write_text("#!/bin/sh\necho no such partition >&2\nexit 1\n")
    (tmp_path / "sbatch").chmod(0o755)
    settings = {"kind": "slurm", "workers": 1, "memory": "2GB", "host": "127.0.0.1"}
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
        with pytest.raises(RunError, match="no such partition"):
            run_on(settings, tmp_path)


def test_a_cluster_class_by_name_with_adaptive_size(tmp_path):
    options = {"n_workers": 0, "threads_per_worker": 1, "host": "127.0.0.1"}
    options["dashboard_address"] = "127.0.0.1:0"
    settings = {"kind": "class", "class": "distributed.LocalCluster", "options": options}
    assert_pollaczek_khinchine(run_on(settings | {"workers": {"maximum": 1}}, tmp_path))
