"""An archived study's manifest: its published versions, and which is the latest."""

import hashlib
import re
from typing import Any

from pipeline._errors import StudyError
from pipeline._replacing import PARTIAL
from pipeline.store._claim import WORK_FOLDER
from pipeline.store._folder import Folder
from pipeline.store._store import (
    DOCUMENT,
    FORMAT_VERSION,
    from_json,
    require_known_format,
    to_json,
)

MANIFEST = "manifest.json"
_VERSION_FOLDER = re.compile(r"v(\d+)\.zarr")

# What the manifest records of one version.
Entry = dict[str, Any]


def version_path(number: int) -> str:
    return f"v{number:04d}.zarr"


def read_versions(folder: Folder) -> list[Entry]:
    """The published versions, oldest first."""
    content = folder.read(MANIFEST)
    if content is None:
        return []
    manifest = from_json(content)
    if "format_version" not in manifest or not manifest.get("versions"):
        raise StudyError(
            f"{folder}/{MANIFEST} is not an archive's manifest; restore it or name another place"
        )
    require_known_format(manifest["format_version"], folder)
    return manifest["versions"]


def publish(folder: Folder, name: str, versions: list[Entry]) -> None:
    """The one write that readers notice."""
    manifest = {
        "format_version": FORMAT_VERSION,
        "name": name,
        "latest": versions[-1]["path"],
        "versions": versions,
    }
    folder.write({MANIFEST: to_json(manifest)})


def require_archive_folder(folder: Folder) -> None:
    """Raise `StudyError` unless the folder is new, or an archived study's."""
    names = folder.names()
    own = (n == WORK_FOLDER or n.endswith(PARTIAL) or _VERSION_FOLDER.fullmatch(n) for n in names)
    if MANIFEST not in names and not all(own):
        raise StudyError(
            f"{folder} holds other files than an archive's; move them or rename the study"
        )


def is_version(folder: Folder) -> bool:
    """Whether the folder is a version in an archive, which only `regenerate` may write."""
    parent, name = folder.split()
    return bool(_VERSION_FOLDER.fullmatch(name)) and parent.read(MANIFEST) is not None


def version_folders(folder: Folder) -> dict[int, str]:
    found = (_VERSION_FOLDER.fullmatch(name) for name in folder.names())
    return {int(match[1]): match[0] for match in found if match}


def retired_versions(folder: Folder, versions: list[Entry]) -> list[str]:
    """Folders of old versions that the manifest no longer lists."""
    oldest = versions[0]["version"]
    return [path for number, path in version_folders(folder).items() if number < oldest]


def remove_version(folder: Folder, path: str) -> None:
    # Its root goes first, so that what is left never opens as a store with points missing.
    folder.remove(f"{path}/{DOCUMENT}")
    folder.remove(path)


def checksums(folder: Folder) -> dict[str, str]:
    """For each entry of a store's root, the SHA-256 of what `sha256sum` prints for its files."""
    sums: dict[str, Any] = {}
    for file in folder.files():
        if not file.startswith(".") and not file.endswith(PARTIAL):
            line = f"{hashlib.sha256(folder.read(file) or b'').hexdigest()}  {file}\n"
            sums.setdefault(file.split("/")[0], hashlib.sha256()).update(line.encode())
    return {name: total.hexdigest() for name, total in sums.items()}
