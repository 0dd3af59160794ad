"""Points that crash, hang or swell, made from a user's chain that misbehaves on workers."""

import ctypes
import os
import time

import numpy as np
import pytest

import pipeline
from pipeline._status import Status
from pipeline.runtime._isolation import solve_pending
from pipeline.runtime._sandbox import Crashed
from tests.runtime.helpers import save, shared_client


def study_of(misbehaviours, switch):
    """Two-state chains with mean 1/3. They misbehave while the file `switch` exists."""
    client = os.getpid()

    def chain(misbehave):
        def moves(state):
            if os.getpid() != client and switch.exists():
                misbehave()
            return [(1 - state.n, 1 + state.n)]

        return moves

    cases = {"before": int, **misbehaviours, "after": int}
    return {
        "parameters": {"case": {"cases": {name: chain(act) for name, act in cases.items()}}},
        "model": {
            "kind": "markov_chain",
            "variables": {"n": {"initial": 0, "min": 0, "max": 1}},
            "moves": "$case",
            "rewards": {"on": "n"},
        },
        "measures": ["on"],
    }


def test_a_crash_fails_its_point_alone_and_retry_mends_it(tmp_path):
    client, switch = shared_client(), tmp_path / "switch"
    workers = client.run(os.getpid)
    study = study_of({"crash": lambda: ctypes.string_at(0), "talk": lambda: print("hi")}, switch)
    switch.touch()
    results = pipeline.run(study, tmp_path / "store", client)
    assert list(results["status"]) == [1, 5, 1, 1]
    np.testing.assert_allclose(results["on"], [1 / 3, np.nan, 1 / 3, 1 / 3])
    assert "signal 11" in results["message"].sel(case="crash").item()
    assert client.run(os.getpid) == workers
    switch.unlink()
    mended = pipeline.run(study, tmp_path / "store", client, retry=True)
    np.testing.assert_allclose(mended["on"], 1 / 3)


def test_a_point_past_its_time_limit_is_stopped(tmp_path):
    address = shared_client().scheduler.address
    settings = {"kind": "scheduler", "address": address, "time_limit": "5s"}
    study = study_of({"hang": lambda: time.sleep(600)}, tmp_path)
    results = pipeline.run(study, cluster=save(settings, tmp_path / "cluster.yaml"))
    assert list(results["status"]) == [1, 5, 1]
    assert "time limit of 5 s" in results["message"].sel(case="hang").item()


def test_a_point_past_the_workers_memory_is_stopped(tmp_path):
    study = study_of({"swell": lambda: (np.ones(10**8), time.sleep(600))}, tmp_path)
    settings = {"workers": 1, "memory": "800MB"}
    results = pipeline.run(study, cluster=save(settings, tmp_path / "cluster.yaml"))
    assert list(results["status"]) == [1, 5, 1]
    assert "memory limit of 0.8 GB" in results["message"].sel(case="swell").item()


@pytest.mark.parametrize("curve_axis", [None, 0, 1])
def test_a_bad_point_is_found_within_a_curve_and_a_passing_crash_fails_none(curve_axis):
    numbers = np.arange(30.0).reshape(5, 6)
    region, crashes = (slice(2, 5), slice(1, 5)), iter([True])

    def solve(part, wanted):
        if next(crashes, False) or 20 in numbers[part][wanted]:
            raise Crashed("crashed")
        done, blank = np.full(wanted.shape, Status.OK), np.full(wanted.shape, "")
        return {"value": numbers[part], "status": done, "method": blank, "message": blank}

    texts = {name: np.full((3, 4), "", object) for name in ("method", "message")}
    chunk = {"value": np.zeros((3, 4)), "status": np.zeros((3, 4), np.int8), **texts}
    solve_pending(chunk, region, curve_axis, solve)
    bad = numbers[region] == 20
    np.testing.assert_array_equal(chunk["value"], np.where(bad, np.nan, numbers[region]))
    np.testing.assert_array_equal(chunk["status"], np.where(bad, Status.FAILED, Status.OK))
