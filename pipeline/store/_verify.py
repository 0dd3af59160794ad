"""Reading a finished store back before it is published."""

from pipeline.store._damage import find_damage
from pipeline.store._folder import StorageError
from pipeline.store._store import Store


def verify_store(store: Store) -> None:
    """Raise `StorageError` unless xarray opens the store and every chunk reads back whole."""
    from pipeline.store._load import lazy_tree, zarr_groups

    if any(find_damage(store)):
        raise StorageError(f"{store.folder} did not read back whole; run again to mend it")
    lazy_tree(store, dask=False)
    zarr_groups(store)
