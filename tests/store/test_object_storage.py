"""Stores and archives on S3, served by moto on loopback."""

import contextlib
import json
import os
import warnings

import pytest
import s3fs
import xarray as xr
from moto.server import ThreadedMotoServer

import pipeline
from benchmarks.dask_processes import DaskProcesses
from pipeline.store._claim import claimed
from pipeline.store._folder import ObjectFolder, folder_at
from tests.runtime.helpers import assert_pollaczek_khinchine, erlang_queue, qstudy, save
from tests.store.helpers import LOWEST

KEY, SECRET = "dummy-key-id", "dummy-secret-value"


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The arguments for a cluster whose worker, like this process, knows only moto."""
    server = ThreadedMotoServer("127.0.0.1", port=0, verbose=False)
    with contextlib.ExitStack() as stack:
        server.start()
        stack.callback(server.stop)
        patch = stack.enter_context(pytest.MonkeyPatch.context())
        for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
            patch.delenv(name)
        for name, value in {
            "AWS_ENDPOINT_URL": "http://{}:{}".format(*server.get_host_and_port()),
            "AWS_ACCESS_KEY_ID": KEY,
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "no_proxy": "127.0.0.1",
        }.items():
            patch.setenv(name, value)
        stack.callback(s3fs.S3FileSystem.clear_instance_cache)
        s3fs.S3FileSystem().mkdir("bucket")
        processes = DaskProcesses(tmp_path_factory.mktemp("dask"))
        stack.callback(processes.close)
        processes.add_workers(1)
        yield ["--cluster", processes.address]


def test_a_store_is_written_extended_and_guarded(cluster, tmp_path):
    url, printed = "s3://bucket/runs/erlang.zarr", ""
    for stages, work in (((1, 2), "Solved 6 points\n"), ((3, 1, 2), "Solved 3 points, reused 6")):
        study = save(erlang_queue(stages=stages, reducers=LOWEST), tmp_path / "study.yaml")
        done = qstudy("run", study, "--store", url, *cluster)
        assert done.status == 0, done.err
        assert work in done.err
        printed += done.out + done.err
    assert "lowest" in pipeline.open_results(url).children
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        assert_pollaczek_khinchine(xr.open_zarr(url, chunks=None))
    with claimed(folder_at(url)):
        assert "in use" in qstudy("run", study, "--store", url, *cluster).err
    folder = folder_at(url)
    assert not [file for file in folder.files() if file.startswith(".")]
    everything = printed.encode() + b"".join(folder.read_many(folder.files()))
    assert KEY.encode() not in everything
    assert SECRET.encode() not in everything


def test_an_archive_is_published_and_pruned(cluster, tmp_path, monkeypatch):
    read, names = ObjectFolder.read, []
    monkeypatch.setattr(ObjectFolder, "read", lambda f, name: names.append(name) or read(f, name))
    for stages, solved in (((1, 2), 6), ((1, 2, 3), 3), ((1, 2, 3), None)):
        names.clear()
        save(erlang_queue(stages=stages), tmp_path / "erlang.yaml")
        done = qstudy("regenerate", tmp_path, "--archive", "s3://bucket/a", "--keep", 1, *cluster)
        assert done.status == 0, done.err
        assert json.loads(done.out)["studies"][0].get("solved") == solved
    assert "manifest.json" in names
    assert not [name for name in names if "/c." in name]
    assert folder_at("s3://bucket/a/erlang").names() == ["manifest.json", "v0002.zarr"]
    assert_pollaczek_khinchine(pipeline.open_results("s3://bucket/a/erlang"))


def test_errors_name_the_place_and_no_credential(cluster):
    absent = qstudy("run", "tandem-order", "--store", "s3://no-such-bucket/x", *cluster)
    assert absent.status == 1
    assert "cannot write to s3://no-such-bucket/x" in absent.err
    for url in ("s3://me:hunter2@bucket/x", "s3://bucket/x?signature=hunter2"):
        refused = qstudy("show", url)
        assert refused.status == 2
        assert "hunter2" not in refused.err
