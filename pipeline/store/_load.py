"""A store as a tree of datasets."""

from typing import Any

import numpy as np
import xarray as xr

from pipeline.store._array import Array
from pipeline.store._folder import Folder, StorageError
from pipeline.store._grid import view
from pipeline.store._store import SPACED, STATUS, Store


def lazy_tree(store: Store, chunks: dict[str, int] | None) -> xr.DataTree:
    """Through Zarr; backed by Dask unless `chunks` is None."""
    source = store.folder.zarr_store()
    groups = xr.open_groups(source, engine="zarr", zarr_format=3, consolidated=True, chunks=chunks)
    if chunks is not None:
        groups = {path: _with_object_text(dataset) for path, dataset in groups.items()}
    return xr.DataTree.from_dict({path: _with_spaced_coords(ds) for path, ds in groups.items()})


def load_tree(store: Store) -> xr.DataTree:
    """In memory. Zarr would take several times as long on a small store, imports aside."""
    groups = {"": store.attrs}
    arrays = {}
    for path, node in store.nodes.items():
        if node["node_type"] == "group":
            groups[path] = node["attributes"]
        else:
            arrays[path] = Array.from_document(node)
    # Status first: a run in progress writes it last.
    order = sorted(arrays, key=lambda path: path != STATUS)
    values = {path: _read(store.folder / path, arrays[path]) for path in order}
    members: dict[str, dict[str, Any]] = {path: {} for path in groups}
    for path, array in arrays.items():
        group, _, name = path.rpartition("/")
        members[group][name] = (array.dims, values[path], dict(array.attrs))
    return xr.DataTree.from_dict({f"/{p}": _dataset(members[p], dict(groups[p])) for p in groups})


def _dataset(variables: dict[str, Any], attrs: dict[str, Any]) -> xr.Dataset:
    coordinates = attrs.pop("coordinates", "").split()
    dataset = xr.Dataset(variables, attrs=attrs).set_coords(variables.keys() & coordinates)
    return _with_spaced_coords(dataset)


def _with_spaced_coords(dataset: xr.Dataset) -> xr.Dataset:
    return dataset.set_coords(dataset.attrs.pop(SPACED, []))


def _with_object_text(dataset: xr.Dataset) -> xr.Dataset:
    """Zarr gives text as `StringDType`, which xarray's `where` cannot fill."""
    texts = {name: v for name, v in dataset.variables.items() if v.dtype.kind == "T"}
    return dataset.assign({n: v.astype(object) for n, v in texts.items() if n not in dataset.dims})


def _read(folder: Folder, array: Array) -> np.ndarray:
    values = np.full(array.grid.shape, array.fill, array.dtype)
    cells = list(np.ndindex(array.grid.counts))
    for cell, content in zip(cells, folder.read_many([array.key(c) for c in cells]), strict=True):
        if content is not None:
            if (chunk := array.decode(content, cell)) is None:
                raise StorageError(
                    f"{folder}/{array.key(cell)} is damaged; remove it and run again"
                )
            view(values, array.grid.region(cell))[...] = chunk
    return values
