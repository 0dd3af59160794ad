import asyncio
import os
import subprocess
import sys

import numpy as np
import psutil
import pytest
import xarray as xr
from distributed import get_task_stream

import pipeline
from pipeline import StudyError
from tests.runtime.helpers import assert_pollaczek_khinchine, erlang_queue, shared_client

UNGUARDED = f"""
import pipeline
print("script ran")
results = pipeline.run({erlang_queue()!r})
print(round(float(results["total_mean"].sel(load=0.5, stages=1)), 5))
"""


@pytest.mark.usefixtures("small_chunks")
def test_the_graph_runs_on_the_users_client_which_stays_open(tmp_path):
    client = shared_client()
    lowest = {"kind": "optimum", "over": "stages", "minimize": "total_mean"}
    study = erlang_queue(load=(0.1, 0.3, 0.5, 0.7, 0.9), stages=(1, 2, 3), reducers={"a": lowest})
    with get_task_stream(client) as stream:
        results = pipeline.run(study, tmp_path, client)
    assert_pollaczek_khinchine(results)
    np.testing.assert_array_equal(results["a/best_value"], results["total_mean"].sel(stages=3))
    names = [str(task["key"]) for task in stream.data]
    assert sum("solve" in name for name in names) == 6
    assert "reduce" in names[-1]
    assert client.submit(sum, [1, 2]).result() == 3
    xr.testing.assert_identical(results, pipeline.open_results(tmp_path))


def test_a_script_needs_no_main_guard_and_leaves_nothing_behind(tmp_path):
    (tmp_path / "script.py").write_text(UNGUARDED)
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=300
    )
    assert (done.stdout, done.stderr) == ("script ran\n1.0\n", "")
    assert [path.name for path in tmp_path.iterdir()] == ["script.py"]


def test_the_default_cluster_serves_an_event_loop_on_loopback_and_stops():
    def listening(results):
        """Runs in a worker's sandbox, while the whole cluster is up."""
        worker = psutil.Process().parent()
        sockets = worker.net_connections() + worker.parent().net_connections()
        hosts = sorted({s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN})
        return xr.Dataset({"hosts": ("host", hosts), "pid": worker.pid})

    async def cell():
        return pipeline.run(erlang_queue(reducers={"seen": listening}))

    results = asyncio.run(cell())
    assert_pollaczek_khinchine(results)
    assert list(results["seen/hosts"]) == ["127.0.0.1"]
    assert not psutil.pid_exists(int(results["seen/pid"]))


def test_results_without_a_store_are_whole_in_memory():
    results = pipeline.run("tandem-order", cluster=shared_client())
    assert set(results["best/best"].values) == {"slow>fast"}


def test_a_study_without_dimensions(tmp_path):
    results = pipeline.run(erlang_queue(load=0.5, stages=2), tmp_path, shared_client())
    assert_pollaczek_khinchine(results)
    assert results["status"].dims == ()
    noted = erlang_queue(load=0.5, stages=2, description="again")
    assert pipeline.run(noted, tmp_path, shared_client()).attrs["description"] == "again"


def test_bad_points_cost_the_others_nothing():
    study = erlang_queue(load=(0.5, 1.5), stages=(2, -1, 3), where="$stages != 3")
    results = pipeline.run(study, cluster=shared_client().scheduler.address)
    np.testing.assert_array_equal(results["status"], [[1, 4, 6], [3, 4, 6]])
    assert_pollaczek_khinchine(results.sel(load=0.5, stages=2))
    assert "stages" in results["message"].sel(load=0.5, stages=-1).item()


def test_failing_reducers_cost_the_others_nothing(tmp_path):
    reducers = {
        "raises": lambda results: 1 / 0,
        "crashes": lambda results: os._exit(3),
        "misaligned": lambda results: results["total_mean"].isel(load=[0]),
        "good": lambda results: results["total_mean"].max("load"),
    }
    with pytest.warns(RuntimeWarning, match="reducer '.*' failed"):
        results = pipeline.run(erlang_queue(reducers=reducers), tmp_path, shared_client())
    assert_pollaczek_khinchine(results)
    assert list(results.children) == ["good"]
    errors = results.attrs["reducer_errors"]
    assert "ZeroDivisionError" in errors["raises"]
    assert "exit status 3" in errors["crashes"]
    assert "misaligned" in errors
    mended = pipeline.run(erlang_queue(), tmp_path, shared_client())
    assert "reducer_errors" not in mended.attrs


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"store": 3}, "a path or a URL"),
        ({"store": __file__}, "is a file"),
        ({"store": "nonsense://bucket"}, "unknown kind of URL"),
        ({"cluster": 4}, "distributed.Client"),
        ({"cluster": "absent.yaml"}, "cannot read this file"),
    ],
)
def test_a_bad_call_is_explained(arguments, message):
    with pytest.raises(StudyError, match=message):
        pipeline.run(erlang_queue(), **arguments)
