"""Reading a finished store back before it is published."""

import numpy as np

from pipeline._status import Status
from pipeline.store._folder import StorageError
from pipeline.store._open import open_tree
from pipeline.store._store import STATUS, Store


def verify_store(store: Store) -> None:
    """Raise `StorageError` unless xarray opens the store and every chunk reads back whole.

    The status of a damaged chunk is removed, so that the next run solves it again.
    """
    for cell in np.ndindex(store.grid.counts):
        if (store.read_chunk(cell)[STATUS] == Status.PENDING).any():
            store.folder.remove(f"{STATUS}/{store.arrays[STATUS].key(cell)}")
            raise StorageError(f"chunk {cell} of {store.folder} did not read back; run again")
    tree = open_tree(store, load=False)
    for name in store.attrs["reducers"]:
        for variable in tree[name].variables.values():
            variable.isnull().any().compute(scheduler="synchronous")
