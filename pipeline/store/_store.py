"""A store of results, as its root document describes it.

The root `zarr.json` holds the attributes and the metadata of every node. It is written last and
replaced whole, so it is the one place where a change of layout takes effect.
"""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from pipeline._errors import StudyError
from pipeline._status import Status
from pipeline.store._array import Array, has_own_encoding, plain
from pipeline.store._folder import Folder
from pipeline.store._grid import Cell, Grid, region_shape

FORMAT_VERSION = 1
DOCUMENT = "zarr.json"
STATUS = "status"
# Lists the coordinates that the usual attribute cannot, since it parts names by spaces.
SPACED = "spaced_coordinates"
_CHUNKS_READ_AT_ONCE = 256

# Every variable over the points, in one cell of the grid.
Chunk = dict[str, np.ndarray]
Documents = dict[str, dict[str, Any]]


class Survey(NamedTuple):
    """How many points have each status, and how many each unfinished chunk still lacks."""

    counts: dict[str, int]
    pending: dict[int, int]


@dataclass(frozen=True)
class Store:
    folder: Folder
    attrs: Mapping[str, Any]
    nodes: Documents

    @cached_property
    def arrays(self) -> dict[str, Array]:
        """The variables over the points."""
        names = [name + end for name in self.attrs["measures"] for end in ("", "_error")]
        names += ["method", "message", STATUS]
        return {name: Array.from_document(self.nodes[name]) for name in names}

    @property
    def grid(self) -> Grid:
        return self.arrays[STATUS].grid

    @property
    def dims(self) -> tuple[str, ...]:
        return self.arrays[STATUS].dims

    def commit(self) -> "Store":
        document = group_document(self.attrs, self.nodes)
        self.folder.write({DOCUMENT: to_json(document)})
        return self

    def with_attrs(self, **changes: Any) -> "Store":
        """None removes an attribute."""
        attrs = {**self.attrs, **changes}
        return replace(self, attrs={k: v for k, v in attrs.items() if v is not None})

    def blank_chunk(self, cell: Cell) -> Chunk:
        return {name: array.blank(cell) for name, array in self.arrays.items()}

    def read_chunk(self, cell: Cell) -> Chunk:
        """The chunk as stored; all pending if any of its files is missing or damaged."""
        # Status first, because it is written last.
        status = self.folder.read(self._path(STATUS, cell))
        if status is None:
            return self.blank_chunk(cell)
        names = [name for name in self.arrays if name != STATUS]
        contents = self.folder.read_many([self._path(name, cell) for name in names])
        chunk = {}
        for name, content in zip([*names, STATUS], [*contents, status], strict=True):
            if (values := self.arrays[name].decode(content, cell)) is None:
                return self.blank_chunk(cell)
            chunk[name] = values
        return chunk

    def write_chunk(self, cell: Cell, chunk: Chunk) -> None:
        """Write values, then status, so that no point is ever done without its values."""
        values = {name: array for name, array in chunk.items() if name != STATUS}
        for part in (values, {STATUS: chunk[STATUS]}):
            files = {self._path(n, cell): self.arrays[n].encode(a) for n, a in part.items()}
            if files:
                self.folder.write(files)

    def _path(self, name: str, cell: Cell) -> str:
        return f"{name}/{self.arrays[name].key(cell)}"

    def written_statuses(self) -> Iterator[tuple[Cell, np.ndarray]]:
        """The status of each chunk that has all its files."""
        cells = self._cells_of(STATUS)
        for name in self.arrays.keys() - {STATUS} if cells else ():
            cells &= self._cells_of(name)
        remaining = iter(sorted(cells))
        while batch := list(islice(remaining, _CHUNKS_READ_AT_ONCE)):
            contents = self.folder.read_many([self._path(STATUS, cell) for cell in batch])
            for cell, content in zip(batch, contents, strict=True):
                if (status := self.arrays[STATUS].decode(content, cell)) is not None:
                    yield cell, status

    def _cells_of(self, name: str) -> set[Cell]:
        keys = (key.split(".") for key in (self.folder / name).names())
        rank = len(self.dims)
        return {
            tuple(map(int, key[1 : rank + 1]))
            for key in keys
            if key[0] == "c" and all(part.isdecimal() for part in key[1:])
        }

    def survey(self) -> Survey:
        counts = np.zeros(len(Status), dtype=np.int64)
        lacking: dict[Cell, int] = {}
        for cell, status in self.written_statuses():
            found = np.bincount(status.reshape(-1), minlength=len(Status))
            lacking[cell] = int(found[Status.PENDING])
            counts += found
        pending = {}
        for number, cell in enumerate(np.ndindex(self.grid.counts)):
            if cell not in lacking:
                pending[number] = int(np.prod(region_shape(self.grid.region(cell))))
            elif lacking[cell]:
                pending[number] = lacking[cell]
        counts[Status.PENDING] = sum(pending.values())
        return Survey({s.name.lower(): int(counts[s]) for s in Status}, pending)


def find_store(folder: Folder) -> Store | None:
    """The store in the folder, or None if it holds no store of results."""
    document = from_json(folder.read(DOCUMENT))
    attrs = document.get("attributes") or {}
    if "format_version" not in attrs or "fingerprint" not in attrs:
        return None
    require_known_format(attrs["format_version"], folder)
    nodes = (document.get("consolidated_metadata") or {}).get("metadata") or {}
    if STATUS not in nodes or not has_own_encoding(nodes[STATUS]):
        raise StudyError(
            f"{folder} holds results that another program has rewritten; "
            "open them with xarray.open_datatree, and name another store for runs"
        )
    return Store(folder, attrs, nodes)


def require_known_format(version: object, folder: Folder) -> None:
    if version != FORMAT_VERSION:
        raise StudyError(
            f"{folder} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}; upgrade qstudy"
        )


def group_document(attrs: Mapping[str, Any], nodes: Documents) -> dict[str, Any]:
    consolidated = {"kind": "inline", "must_understand": False, "metadata": nodes}
    return {
        "zarr_format": 3,
        "node_type": "group",
        "attributes": plain(attrs),
        "consolidated_metadata": consolidated,
    }


def to_json(document: Mapping[str, Any]) -> bytes:
    return json.dumps(document, indent=1, allow_nan=False).encode()


def from_json(content: bytes | None) -> dict[str, Any]:
    """The mapping in a file; empty if the file is missing or holds anything else."""
    try:
        document = json.loads(content or b"{}")
    except ValueError:
        return {}
    return document if isinstance(document, dict) else {}
