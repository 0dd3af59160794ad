import shutil

import pytest

from tests.runtime.helpers import close_shared_client, erlang_queue, run, small_chunks  # noqa: F401
from tests.store.helpers import LOWEST, Nightly


@pytest.fixture(scope="session")
def _solved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("solved")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pipeline.runtime._plan.LARGEST_CHUNK_BYTES", 800)
        run(erlang_queue(reducers=LOWEST), folder)
    return folder


@pytest.fixture
def results(_solved, tmp_path):
    """A copy of a finished store with two chunks and the reducer `lowest`."""
    return shutil.copytree(_solved, tmp_path / "results")


@pytest.fixture
def nightly(tmp_path):
    nightly = Nightly(tmp_path)
    assert nightly(erlang_queue())["solved"] == 6
    return nightly
