"""Names that differ only in case, which the usual disks of macOS and Windows take for one."""

import shutil

import pytest

import pipeline
from pipeline.store._folder import DiskFolder
from tests.runtime.helpers import erlang_queue, qstudy
from tests.store.helpers import LOWEST, run_into


def study(values):
    data = erlang_queue(measures=["total_mean", "total_pmf"], at={"n": [5, 10, 20]})
    data["parameters"] = {"load": [0.5, 0.8], "N": values}
    data["model"]["service"]["stages"] = "$N"
    return data


@pytest.fixture
def disk_ignores_case(monkeypatch):
    read = DiskFolder.read

    def read_any_case(folder, name):
        return read(folder, next((n for n in folder.names() if n.lower() == name.lower()), name))

    monkeypatch.setattr(DiskFolder, "read", read_any_case)


def merge(store, kept, lost):
    """What a copy to such a disk does."""
    shutil.copytree(store / lost, store / kept, dirs_exist_ok=True)
    shutil.rmtree(store / lost)


def test_both_names_work_until_a_copy_merges_them(tmp_path):
    store = tmp_path / "store"
    if (tmp_path.parent / tmp_path.name.upper()).exists():
        pytest.skip("this disk ignores case")
    assert "'N' and 'n' differ only in case" in run_into(store, study([1, 2, 3])).err
    results = pipeline.open_results(store)
    assert (list(results["N"]), list(results["n"])) == ([1, 2, 3], [5, 10, 20])
    merge(store, "N", "n")
    done = qstudy("show", store, "--csv")
    assert (done.status, done.out) == (1, "")
    assert "a disk that ignores case" in done.err


@pytest.mark.usefixtures("disk_ignores_case")
@pytest.mark.parametrize(
    "data", [study([1, 2, 3]), erlang_queue(reducers={"Total_Mean": LOWEST["lowest"]})]
)
def test_a_disk_that_cannot_hold_both_names_is_refused(tmp_path, data):
    assert "for one name" in run_into(tmp_path / "store", data, status=2).err
    assert not (tmp_path / "store").exists()


@pytest.mark.usefixtures("disk_ignores_case")
def test_a_constant_can_share_a_folder_with_a_dimension(tmp_path):
    assert "case" not in run_into(tmp_path / "store", study(2)).err
    results = pipeline.open_results(tmp_path / "store")
    assert (results["N"].item(), list(results["n"])) == (2, [5, 10, 20])


def test_windows_refuses_the_names_of_its_devices(tmp_path, monkeypatch):
    monkeypatch.setattr("pipeline._replacing.IS_WINDOWS", True)
    data = erlang_queue(reducers={"aux": LOWEST["lowest"]})
    assert "no folder named 'aux'" in run_into(tmp_path / "store", data, status=2).err
