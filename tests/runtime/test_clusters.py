"""Each back end that can run on one machine, for real."""

import contextlib

import pytest
from distributed import Security

from benchmarks.dask_processes import DaskProcesses
from pipeline.runtime._errors import RunError
from tests.runtime.helpers import assert_pollaczek_khinchine, erlang_queue, qstudy, run_on, save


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


def test_workers_that_do_not_share_the_store_are_refused(tmp_path):
    study = save(erlang_queue(), tmp_path / "study.yaml")
    done = qstudy("run", study, "--store", "memory://only-in-this-process")
    assert done.status == 1
    assert "does not share the store" in done.err


def test_dask_jobqueues_local_job_runner(tmp_path):
    settings = {"kind": "local_jobs", "workers": 1, "memory": "2GB", "walltime": "10m"}
    assert_pollaczek_khinchine(run_on(settings, tmp_path))


def test_a_cluster_class_by_name_with_adaptive_size(tmp_path):
    options = {"n_workers": 0, "threads_per_worker": 1, "host": "127.0.0.1"}
    options["dashboard_address"] = "127.0.0.1:0"
    settings = {"kind": "class", "class": "distributed.LocalCluster", "options": options}
    assert_pollaczek_khinchine(run_on(settings | {"workers": {"maximum": 1}}, tmp_path))
