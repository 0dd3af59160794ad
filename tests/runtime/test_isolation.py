"""Points that crash, hang or swell, made from a user's chain that misbehaves on workers."""

import ctypes
import os
import time

import numpy as np

import pipeline
from tests.runtime.helpers import acting_chains, save, shared_client


def study_of(misbehaviours, switch):
    """Its points misbehave while the file `switch` exists."""
    acts = {name: lambda act=act: switch.exists() and act() for name, act in misbehaviours.items()}
    return acting_chains({"before": int, **acts, "after": int})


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
