"""The folders of an archived study that its manifest does not list, yet or any longer.

A run records in the study's work folder which version it builds and which it retires. Any other
folder is the user's, such as a version restored from a backup, whatever its name.
"""

import contextlib
import itertools
import warnings
from typing import Any

from pipeline._errors import StudyError
from pipeline.store import _create
from pipeline.store._claim import WORK_FOLDER
from pipeline.store._folder import Folder
from pipeline.store._manifest import Entry, version_folders, version_path
from pipeline.store._ownership import remove_store
from pipeline.store._root import from_json, to_json
from pipeline.store._store import find_store

_BUILDING, _RETIRING, _FORCED = "building", "retiring", "forced"
_NAMES_SHOWN = 5


def next_number(folder: Folder, versions: list[Entry], fingerprint: str | None) -> int:
    """The first number after the latest whose folder can be built in without a loss.

    A finished store with this `fingerprint` loses no point, and so is taken up.
    """
    first = versions[-1]["version"] + 1 if versions else 1
    number = next(n for n in itertools.count(first) if _is_free(folder, n, fingerprint))
    if not versions and max(number, *version_folders(folder), 1) > 1:
        raise StudyError(f"{folder} has versions but no manifest; restore it or move them")
    return number


def _is_free(folder: Folder, number: int, fingerprint: str | None) -> bool:
    path = version_path(number)
    if _record(folder, _BUILDING).get("path") == path:
        return True
    try:
        store = find_store(folder / path)
    except StudyError:
        return False
    if store is None:
        names = (folder / path).contents()
        return WORK_FOLDER in names or (not names and folder.read(path) is None)
    was_never_published = "finished" not in store.attrs or "reducer_errors" in store.attrs
    return was_never_published or store.attrs["fingerprint"] == fingerprint


def record_build(folder: Folder, path: str, forced: bool) -> None:
    (folder / WORK_FOLDER).write({_BUILDING: to_json(_build(path, forced))})


def is_forced_build(folder: Folder, path: str) -> bool:
    """Whether all points at `path` were solved afresh, and with today's libraries."""
    return _record(folder, _BUILDING) == _build(path, forced=True)


def _build(path: str, forced: bool) -> dict[str, object]:
    return {"path": path, "forced": forced, "versions": _create.versions()}


def record_forced_version(folder: Folder, entry: Entry) -> None:
    """Until `forget_forced_version`, so that an interrupted command skips this study next time."""
    (folder / WORK_FOLDER).write({_FORCED: to_json(_build(entry["path"], forced=True))})


def is_forced_version(folder: Folder, entry: Entry) -> bool:
    return _record(folder, _FORCED) == _build(entry["path"], forced=True)


def forget_forced_version(folder: Folder) -> None:
    if _record(folder, _FORCED):
        (folder / WORK_FOLDER).remove_files([_FORCED])
        (folder / WORK_FOLDER).remove_if_empty()


def record_retirement(folder: Folder, versions: list[Entry]) -> None:
    """Call this before the manifest stops listing the versions."""
    if versions:
        paths = {*retired_paths(folder), *(version["path"] for version in versions)}
        (folder / WORK_FOLDER).write({_RETIRING: to_json({"paths": sorted(paths)})})


def retired_paths(folder: Folder) -> list[str]:
    return list(_record(folder, _RETIRING).get("paths", ()))


def tidy_up(folder: Folder, listed: list[Entry]) -> None:
    """Remove the retired versions, and the records that a new manifest has made needless."""
    work, paths = folder / WORK_FOLDER, {version["path"] for version in listed}
    retired = set(retired_paths(folder)) - paths
    for path in filter(retired.__contains__, folder.names()):
        _remove_version(folder, path)
    work.remove_files([_RETIRING])
    if _record(folder, _BUILDING).get("path") in paths:
        work.remove_files([_BUILDING])


def _remove_version(folder: Folder, path: str) -> None:
    version = folder / path
    if version.is_link():
        folder.remove(path)
        return
    # A store that another program has rewritten is the user's.
    with contextlib.suppress(StudyError):
        remove_store(version, find_store(version))
        version.remove(WORK_FOLDER)
    version.remove_if_only_litter()
    if others := version.contents():
        warnings.warn(
            f"{version} is retired, but its folder stays for what qstudy did not write: "
            + ", ".join(others[:_NAMES_SHOWN]),
            RuntimeWarning,
            stacklevel=2,
        )


def _record(folder: Folder, name: str) -> dict[str, Any]:
    return from_json((folder / WORK_FOLDER).read(name))
