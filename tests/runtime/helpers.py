"""Studies with known answers, and the one cluster that most tests share."""

import functools
import io
import os
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from typing import NamedTuple

import numpy as np
import pytest

import pipeline
from benchmarks.dask_processes import local_client
from pipeline.cli import main
from pipeline.runtime._clusters import Cluster
from pipeline.runtime._progress import Progress
from pipeline.runtime._run import run_sweep
from pipeline.store._folder import folder_at
from pipeline.store._store import find_store
from pipeline.study._files._yaml import dump_yaml
from pipeline.study._loading import load_study
from pipeline.study._sweep import Sweep

_OPEN = ExitStack()


@functools.cache
def shared_client():
    """A cluster as users start their own."""
    return _OPEN.enter_context(local_client(2))


@pytest.fixture(scope="session", autouse=True)
def close_shared_client():
    yield
    shared_client.cache_clear()
    _OPEN.close()


def erlang_queue(load=(0.2, 0.5, 0.8), stages=(1, 2), **sections):
    return {
        "name": "erlang",
        "parameters": {"load": _listed(load), "stages": _listed(stages)},
        "model": {
            "kind": "queue",
            "load": "$load",
            "arrivals": {"kind": "poisson", "rate": 1},
            "service": {"kind": "erlang", "stages": "$stages", "mean": 1},
        },
        "measures": ["total_mean", "p_empty"],
    } | sections


def _listed(values):
    return list(values) if isinstance(values, tuple) else values


def acting_chains(acts):
    """Two-state chains with mean 1/3. A worker calls a case's act when it explores that chain."""
    client = os.getpid()

    def chain(act):
        def moves(state):
            if os.getpid() != client:
                act()
            return [(1 - state.n, 1 + state.n)]

        return moves

    return {
        "parameters": {"case": {"cases": {name: chain(act) for name, act in acts.items()}}},
        "model": {
            "kind": "markov_chain",
            "variables": {"n": {"initial": 0, "min": 0, "max": 1}},
            "moves": "$case",
            "rewards": {"on": "n"},
        },
        "measures": ["on"],
    }


def assert_pollaczek_khinchine(results):
    load, stages = results["load"], results["stages"]
    expected = load + load**2 * (1 + 1 / stages) / (2 * (1 - load))
    assert (results["status"] == 1).all()
    np.testing.assert_allclose(results["total_mean"] / expected, 1, rtol=1e-6)


def save(study, file):
    file.parent.mkdir(exist_ok=True)
    file.write_text(dump_yaml(study))
    return file


def run(study, store, retry=False, overwrite=False):
    """What `pipeline.run` does, with its counts of solved and reused points."""
    cluster, sweep = Cluster(shared_client()), Sweep(load_study(study))
    return run_sweep(sweep, folder_at(store), cluster, Progress(), retry, overwrite)


def run_on(settings, folder, study=None):
    """On the cluster with these settings, into the folder's `store`."""
    cluster = save(settings, folder / "cluster.yaml")
    return pipeline.run(study or erlang_queue(), folder / "store", cluster)


def edit_first_point(location, **values):
    """Plant values, which survive a later run only if it does not solve the point again."""
    store = find_store(folder_at(location))
    cell = (0,) * len(store.dims)
    chunk = store.read_chunk(cell)
    for name, value in values.items():
        chunk[name][cell] = value
    store.write_chunk(cell, chunk)


def snapshot(folder):
    """Changes whenever anything in the folder is written, made or removed."""
    return {path: path.stat().st_mtime_ns for path in [folder, *folder.rglob("*")]}


class Finished(NamedTuple):
    status: int
    out: str
    err: str


def qstudy(*arguments):
    """The command line in this process. Commands that compute get the shared cluster."""
    arguments = [str(argument) for argument in arguments]
    if arguments[0] in ("run", "regenerate", "search") and "--cluster" not in arguments:
        arguments += ["--cluster", shared_client().scheduler.address]
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as stop:
        main(arguments)
    return Finished(stop.value.code, out.getvalue(), err.getvalue())


@pytest.fixture
def small_chunks(monkeypatch):
    """Three points a chunk, so that a small study has many chunks, with ragged edges."""
    monkeypatch.setattr("pipeline.runtime._plan.LARGEST_CHUNK_BYTES", 800)
