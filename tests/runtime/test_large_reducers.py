"""Reducers of results that are too large to read at once."""

import os
from dataclasses import replace

import pytest
import xarray as xr
from distributed import get_task_stream

import pipeline
from pipeline.runtime._session import Session
from pipeline.store._folder import folder_at
from pipeline.store._store import find_store
from pipeline.study._sweep import Sweep
from tests.runtime.helpers import assert_pollaczek_khinchine, erlang_queue, shared_client

REDUCERS = {
    "lowest": {"kind": "optimum", "over": "stages", "minimize": "total_mean"},
    "spread": {"kind": "insensitivity", "over": ["load", "stages"], "measure": "p_empty"},
    "approximated": {"kind": "compare", "measure": "total_mean"},
    "relative": lambda results: results["total_mean"] / results["total_mean"].max(),
}


@pytest.mark.usefixtures("small_chunks")
def test_subgraphs_give_what_the_whole_reducer_does(tmp_path, monkeypatch):
    study = erlang_queue({"from": 0.1, "to": 0.9, "count": 11}, (1, 2, 3), reducers=REDUCERS)
    at_once = pipeline.run(study, tmp_path, shared_client())
    monkeypatch.setattr("pipeline.store._open._VALUES_READ_AT_ONCE", 0)
    monkeypatch.setattr("pipeline.reducers._core._blockwise.BLOCK_VALUES", 6)
    monkeypatch.setattr("pipeline.runtime._subgraphs._FEWEST_NODES", 5)
    session = Session()
    session.sweep = Sweep(pipeline.load_study(study))
    store = find_store(folder_at(tmp_path))
    for name in REDUCERS:
        documents, subgraphs = session.reduce(store, name)
        assert sum(not subgraph.inputs for subgraph in subgraphs) > 1
        outputs = []
        for pickled, inputs in subgraphs:
            outputs.append(session.reduce_part(pickled, [outputs[number] for number in inputs]))
        store = replace(store, nodes=store.nodes | documents).commit()
    lazy = pipeline.open_results(tmp_path)
    assert lazy["total_mean"].chunks == ((3, 3, 3, 2), (1, 1, 1))
    xr.testing.assert_identical(lazy.compute(), at_once)


def test_a_lazy_reducer_is_many_tasks_and_a_crash_in_one_fails_it_alone(tmp_path):
    def shares(results):
        values = results["total_mean"].chunk(1)
        return values / values.sum()

    def crashes(results):
        values = results["total_mean"].chunk(1)
        return values.copy(data=values.data.map_blocks(lambda _: os._exit(3), meta=values.values))

    loads = {"from": 0.1, "to": 0.9, "count": 100}
    study = erlang_queue(loads, reducers={"shares": shares})
    with get_task_stream(shared_client()) as stream:
        results = pipeline.run(study, tmp_path / "large", shared_client())
    assert sum("reduce_part" in str(task["key"]) for task in stream.data) > 4
    expected = results["total_mean"] / results["total_mean"].sum()
    xr.testing.assert_allclose(results["shares/total_mean"], expected, rtol=1e-12)
    study = erlang_queue(reducers={"crashes": crashes, "shares": shares})
    with pytest.warns(RuntimeWarning, match="reducer 'crashes' failed.*exit status 3"):
        results = pipeline.run(study, tmp_path / "small", shared_client())
    assert_pollaczek_khinchine(results)
    assert list(results.children) == ["shares"]
    assert not (tmp_path / "small/crashes").exists()
