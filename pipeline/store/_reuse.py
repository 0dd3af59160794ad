"""Finding a study's points, by value, in stores of earlier runs."""

import itertools
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipeline._status import Status
from pipeline.store._grid import Region
from pipeline.store._store import STATUS, Chunk, Store, from_json

# It lies in an array's folder, because Zarr warns of foreign files in a group's.
KEYS_FILE = f"{STATUS}/value_keys.json"

# For each dimension in order, the identity of each of its values.
ValueKeys = Mapping[str, list[str]]


@dataclass(frozen=True)
class Donor:
    """An earlier store. `places[dim][i]` is where it keeps the study's i-th value, or -1."""

    store: Store
    places: dict[str, np.ndarray]

    def give(self, region: Region, chunk: Chunk, unwanted: Collection[int]) -> int:
        """Fill the chunk's pending points, except with `unwanted` statuses; count them."""
        order = [self.store.dims.index(dim) for dim in self.places]
        pieces = [
            _pieces(places[part], self.store.grid.chunks[axis])
            for places, part, axis in zip(self.places.values(), region, order, strict=True)
        ]
        given = 0
        for combination in itertools.product(*pieces):
            cell = tuple(combination[order.index(axis)][0] for axis in range(len(order)))
            here: Any = (*np.ix_(*(piece[1] for piece in combination)), ...)
            there: Any = (*np.ix_(*(piece[2] for piece in combination)), ...)
            old = {
                name: np.moveaxis(values, order, range(len(order)))[there]
                for name, values in self.store.read_chunk(cell).items()
            }
            taken = ~np.isin(old[STATUS], [Status.PENDING, *unwanted])
            taken &= chunk[STATUS][here] == Status.PENDING
            for name, values in chunk.items():
                merged = values[here]
                merged[taken] = old[name][taken]
                values[here] = merged
            given += int(taken.sum())
        return given


def _pieces(places: np.ndarray, step: int) -> list[tuple[int, np.ndarray, np.ndarray]]:
    """For each of the donor's chunks along an axis: its index, our offsets, and its own."""
    indices = np.where(places < 0, -1, places // step)
    return [
        (int(index), np.flatnonzero(indices == index), places[indices == index] % step)
        for index in np.unique(indices[indices >= 0])
    ]


def _comparable_keys(store: Store, basis: str, keys: ValueKeys) -> ValueKeys | None:
    if store.attrs["basis"] != basis or set(store.dims) != set(keys):
        return None
    stored = from_json(store.folder.read(KEYS_FILE))
    return stored if set(stored) == set(keys) else None


def as_donor(store: Store, basis: str, keys: ValueKeys) -> Donor | None:
    """None if the store's points were solved under other terms."""
    stored = _comparable_keys(store, basis, keys)
    if stored is None:
        return None
    places = {}
    for dim, wanted in keys.items():
        index = {key: place for place, key in enumerate(stored[dim])}
        places[dim] = np.array([index.get(key, -1) for key in wanted], dtype=np.int64)
    return Donor(store, places)


def count_lost(store: Store, basis: str, keys: ValueKeys) -> int:
    """How many of the store's answers would have no place in the study."""
    stored = _comparable_keys(store, basis, keys)
    kept = [] if stored is None else [_among(stored[dim], keys[dim]) for dim in store.dims]
    lost = 0
    for cell, status in store.written_statuses():
        answered = np.isin(status, [Status.OK, Status.INEXACT, Status.UNSTABLE])
        if stored is not None:
            parts = (mask[part] for mask, part in zip(kept, store.grid.region(cell), strict=True))
            answered &= math.prod(np.meshgrid(*parts, indexing="ij", sparse=True)) == 0
        lost += int(answered.sum())
    return lost


def _among(keys: list[str], others: list[str]) -> np.ndarray:
    known = set(others)
    return np.array([key in known for key in keys], dtype=bool)
