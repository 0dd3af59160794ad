"""Telling whether a published version is still as it was written."""

import hashlib
from collections.abc import Iterable
from typing import Any

from pipeline._errors import StudyError
from pipeline._replacing import PARTIAL
from pipeline.store._folder import Folder
from pipeline.store._manifest import Entry
from pipeline.store._ownership import is_own_file
from pipeline.store._store import find_store


def has_same_listing(folder: Folder, entry: Entry) -> bool:
    """Whether the files' sizes, times and tags are those that the entry records."""
    return listing_digest(folder) == entry.get("listing")


def is_intact(folder: Folder, entry: Entry) -> bool:
    if checksums(folder) == entry["checksums"]:
        return True
    if "listing" in entry:
        return False
    # Entries without a listing summed whatever else lay in the folder, too.
    files = [file for file in folder.files() if file[0] != "." and not file.endswith(PARTIAL)]
    return _sums(folder, files) == entry["checksums"]


def with_current_listing(folder: Folder, entry: Entry) -> Entry:
    """The entry of an intact version, with its files' present sizes, times and tags."""
    listing = listing_digest(folder)
    if "listing" in entry:
        return entry | {"listing": listing}
    # With a listing, the sums must cover qstudy's own files alone.
    own = checksums(folder)
    if own != entry["checksums"] and not is_intact(folder, entry):
        return entry
    return entry | {"listing": listing, "checksums": own}


def checksums(folder: Folder) -> dict[str, str]:
    """For each entry of a store's root, the SHA-256 of what `sha256sum` prints for its files."""
    return _sums(folder, _own_stamps(folder))


def listing_digest(folder: Folder) -> str:
    lines = (f"{file} {stamp}\n" for file, stamp in _own_stamps(folder).items())
    return hashlib.sha256("".join(lines).encode()).hexdigest()


def _own_stamps(folder: Folder) -> dict[str, str]:
    """The stamps of the files that a run wrote, sorted by path; none if the root is spoilt."""
    try:
        store = find_store(folder)
    except StudyError:
        store = None
    nodes = {"", *store.nodes} if store else set()
    return {
        file: stamp
        for file, stamp in sorted(folder.stamps().items())
        if file.rpartition("/")[0] in nodes and is_own_file(file)
    }


def _sums(folder: Folder, files: Iterable[str]) -> dict[str, str]:
    sums: dict[str, Any] = {}
    for file in files:
        line = f"{hashlib.sha256(folder.read(file) or b'').hexdigest()}  {file}\n"
        sums.setdefault(file.split("/")[0], hashlib.sha256()).update(line.encode())
    return {name: total.hexdigest() for name, total in sums.items()}
