"""Windows refuses to replace or remove a file while a reader holds it open."""

from pathlib import Path

import pytest

from pipeline._replacing import output_file
from pipeline.store._folder import StorageError, folder_at
from tests.store.helpers import contents


@pytest.fixture
def hold(monkeypatch):
    """Makes an operation of `Path` fail a number of times, as on Windows."""
    monkeypatch.setattr("pipeline._replacing.IS_WINDOWS", True)
    monkeypatch.setattr("pipeline._replacing._PAUSES", (0, 0, 0))

    def hold(operation, times):
        real, refusals = getattr(Path, operation), iter(range(times))

        def refusing(path, *arguments):
            if next(refusals, None) is not None:
                raise PermissionError(13, "Access is denied", str(path))
            return real(path, *arguments)

        monkeypatch.setattr(Path, operation, refusing)

    return hold


def test_a_file_that_is_held_briefly_is_replaced_read_and_removed(tmp_path, hold):
    (tmp_path / "a").write_bytes(b"old")
    for operation in ("replace", "read_bytes", "unlink"):
        hold(operation, 3)
    folder = folder_at(tmp_path)
    folder.write({"a": b"new"})
    assert folder.read("a") == b"new"
    folder.remove("a")
    assert not folder.names()


def test_a_file_that_stays_held_is_named_and_stays_whole(tmp_path, hold):
    (tmp_path / "a").write_bytes(b"old")
    hold("replace", 4)
    with pytest.raises(StorageError, match=r"cannot write to .*close the program that has a open"):
        folder_at(tmp_path).write({"a": b"new"})
    assert contents(tmp_path) == {"a": b"old"}


def test_an_output_that_stays_held_is_named(tmp_path, hold):
    hold("replace", 4)
    with pytest.raises(PermissionError) as refusal, output_file(tmp_path / "a.csv") as file:
        file.write("new")
    assert refusal.value.filename == str(tmp_path / "a.csv")
    assert not contents(tmp_path)


def test_an_output_that_breaks_off_leaves_the_earlier_one(tmp_path):
    def break_off():
        with output_file(tmp_path / "a.csv") as file:
            file.write("half")
            raise KeyboardInterrupt

    (tmp_path / "a.csv").write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt):
        break_off()
    assert contents(tmp_path) == {"a.csv": b"old"}
