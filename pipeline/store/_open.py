"""Opening results, from a store or from an archived study."""

import math
from typing import TYPE_CHECKING

from pipeline._errors import StudyError
from pipeline.store._array import Array, has_own_encoding
from pipeline.store._folder import Folder, Location, StorageError, folder_at
from pipeline.store._manifest import MANIFEST, read_versions
from pipeline.store._store import Store, find_store

if TYPE_CHECKING:
    import xarray as xr

# Results within both limits are read at once, and then no longer depend on the store.
_VALUES_READ_AT_ONCE = 2**22
_CHUNKS_READ_AT_ONCE = 5000
_ATTEMPTS = 3


def open_results(store: Location) -> "xr.DataTree":
    """Open a store of results, or the latest version of a study in an archive.

    The root holds the measures and each reducer has a group. Small results are loaded into
    memory; large ones are backed by Dask and read when needed.
    """
    folder = folder_at(store)
    for _ in range(_ATTEMPTS):
        found = resolve(folder)
        tree = open_tree(found)
        # The store may have been rebuilt, or the version retired, while it was read.
        after = find_store(found.folder)
        if after is not None and after.attrs["fingerprint"] == tree.attrs["fingerprint"]:
            return tree
    raise StorageError(f"{folder} keeps changing while it is read; try again")


def resolve(folder: Folder) -> Store:
    """The store in the folder, or the latest one that its manifest lists."""
    for _ in range(_ATTEMPTS):
        store = find_store(folder)
        if store is None and (versions := read_versions(folder)):
            store = find_store(folder / versions[-1]["path"])
        if store is not None:
            return store
    names = folder.names()
    if studies := [name for name in names[:100] if folder.read(f"{name}/{MANIFEST}")]:
        raise StudyError(f"{folder} is an archive; name one of its studies: {', '.join(studies)}")
    if not names:
        raise StudyError(f"there is no store at {folder}; check the name, or run the study first")
    raise StudyError(f"{folder} is not a store of results; name the folder that a run wrote")


def open_tree(store: Store, load: bool | None = None) -> "xr.DataTree":
    """In memory or backed by Dask; unless `load` says which, the size decides."""
    from pipeline.store._load import lazy_tree, load_tree

    in_memory = _is_small(store) if load is None else load
    return load_tree(store) if in_memory else lazy_tree(store, chunks={})


def _is_small(store: Store) -> bool:
    documents = [node for node in store.nodes.values() if node["node_type"] == "array"]
    if not all(map(has_own_encoding, documents)):
        return False
    grids = [Array.from_document(document).grid for document in documents]
    return (
        sum(math.prod(grid.shape) for grid in grids) <= _VALUES_READ_AT_ONCE
        and sum(map(len, grids)) <= _CHUNKS_READ_AT_ONCE
    )
