"""Writing xarray's variables as nodes of a store, and removing them."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pipeline._errors import StudyError
from pipeline.store._array import Array, data_type_of
from pipeline.store._folder import Folder
from pipeline.store._grid import Grid, Region, fill_chunks, view
from pipeline.store._store import DOCUMENT, SPACED, Documents, Store, group_document, to_json

if TYPE_CHECKING:
    import xarray as xr

_VALUES_IN_A_CHUNK = 2**18

# Dimensions, a NumPy or Dask array, and attributes.
Variable = tuple[tuple[str, ...], Any, Mapping[str, Any]]


def _check_name(name: str) -> None:
    if name == DOCUMENT or name.startswith((".", "__")) or set(name) & set("/\\\0") or not name:
        raise StudyError(
            f"{name!r} cannot name a part of a store; use no slash, and no leading '.' or '__'"
        )


@dataclass(frozen=True)
class _Target:
    """Where `dask.array.store` puts whole chunks."""

    folder: Folder
    array: Array

    def __setitem__(self, region: Region, values: np.ndarray) -> None:
        steps = zip(region, self.array.grid.chunks, strict=True)
        cell = tuple((part.start or 0) // step for part, step in steps)
        self.folder.write({self.array.key(cell): self.array.encode(_storable(values))})


def _storable(values: Any) -> np.ndarray:
    values = np.asarray(values)
    if values.dtype.kind != "O":
        return values
    # Pandas marks missing text with None or NaN.
    texts = ["" if item is None or item != item else str(item) for item in values.flat]
    return np.array(texts, dtype=object).reshape(values.shape)


def write_variables(
    folder: Folder, variables: Mapping[str, Variable], deferred: list[Any] | None = None
) -> Documents:
    """Write each variable as an array; those that are lazy in one pass, a chunk at a time.

    Given `deferred`, that pass is left to the caller: it gets the Dask collections to compute.
    """
    documents, files, sources = {}, {}, []
    targets: list[Any] = []
    for name, (dims, data, attrs) in variables.items():
        _check_name(name)
        is_lazy = hasattr(data, "rechunk") and data.size > 0
        if is_lazy:
            chunks = tuple(max(cuts) for cuts in data.chunks)
        else:
            data = _storable(data)
            chunks = fill_chunks(data.shape, _VALUES_IN_A_CHUNK, reversed(range(data.ndim)))
        array = Array(dims, Grid(data.shape, chunks), data_type_of(data.dtype), attrs)
        documents[name] = array.document()
        files[f"{name}/{DOCUMENT}"] = to_json(documents[name])
        if is_lazy:
            sources.append(data.rechunk(chunks))
            targets.append(_Target(folder / name, array))
        else:
            for cell in np.ndindex(array.grid.counts):
                files[f"{name}/{array.key(cell)}"] = array.encode(
                    view(data, array.grid.region(cell))
                )
    folder.write(files)
    if sources:
        import dask.array

        writes = dask.array.store(sources, targets, lock=False, compute=deferred is None)
        if deferred is not None:
            deferred += writes if isinstance(writes, tuple) else [writes]
    return documents


def coordinate_attrs(coords: Iterable[Any], dims: Collection[Any]) -> dict[str, Any]:
    """How readers learn which arrays are coordinates though they are no dimension's."""
    names = [str(name) for name in coords if name not in dims]
    spaced = [name for name in names if name.split() != [name]]
    attrs = {"coordinates": " ".join(n for n in names if n not in spaced), SPACED: spaced}
    return {key: value for key, value in attrs.items() if value}


def write_group(
    folder: Folder, name: str, dataset: "xr.Dataset", deferred: list[Any] | None = None
) -> Documents:
    """Write a group. It becomes part of the store when the root lists the documents returned."""
    folder.remove(name)
    attrs = {**dataset.attrs, **coordinate_attrs(dataset.coords, dataset.dims)}
    variables = {
        str(key): (tuple(map(str, variable.dims)), variable.data, variable.attrs)
        for key, variable in dataset.variables.items()
    }
    arrays = write_variables(folder / name, variables, deferred)
    folder.write({f"{name}/{DOCUMENT}": to_json(group_document(attrs, arrays))})
    # The root's list is flat.
    return {name: group_document(attrs, {}), **{f"{name}/{k}": v for k, v in arrays.items()}}


def without_groups(store: Store, names: set[str]) -> Store:
    nodes = {path: node for path, node in store.nodes.items() if path.split("/")[0] not in names}
    digests = {name: d for name, d in store.attrs["reducers"].items() if name not in names}
    return replace(store, nodes=nodes).with_attrs(reducers=digests)


def remove_unlisted_nodes(folder: Folder, listed: Documents) -> None:
    """Remove the arrays and groups that the root does not list, and no file of the user's."""
    for name in folder.names():
        node = folder / name
        if name not in listed and node.read(DOCUMENT) is not None:
            # Its document goes last, so that half a node is still known for one.
            for part in node.names():
                if part != DOCUMENT:
                    node.remove(part)
            folder.remove(name)
