"""One Zarr v3 array of format version 1: its metadata and its chunks' bytes.

Stores are read by users through Zarr and xarray, but written here. That fixes the format whatever
those libraries' defaults become, lets a write be durable before the next begins, and costs a
worker 0.05 ms a small chunk where Zarr's own writer takes 2 ms.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numcodecs import VLenUTF8, Zstd

from pipeline.store._grid import Cell, Grid, region_shape

_STRING = "string"
_KEY_ENCODING = {"name": "default", "configuration": {"separator": "."}}
_COMPRESSION = {"level": 1, "checksum": True}


@dataclass(frozen=True)
class Array:
    dims: tuple[str, ...]
    grid: Grid
    data_type: str
    attrs: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def from_document(cls, document: Mapping[str, Any]) -> "Array":
        chunks = document["chunk_grid"]["configuration"]["chunk_shape"]
        grid = Grid(tuple(document["shape"]), tuple(chunks))
        dims = tuple(document.get("dimension_names") or ())
        return cls(dims, grid, document["data_type"], document["attributes"])

    @property
    def dtype(self) -> np.dtype:
        if self.data_type == _STRING:
            return np.dtype(object)
        return np.dtype(self.data_type).newbyteorder("<")

    @property
    def fill(self) -> Any:
        return {"O": "", "f": math.nan, "b": False}.get(self.dtype.kind, 0)

    def document(self) -> dict[str, Any]:
        serializer: dict[str, Any] = {"name": "bytes", "configuration": {"endian": "little"}}
        if self.data_type == _STRING:
            serializer = {"name": "vlen-utf8", "configuration": {}}
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": self.grid.shape,
            "dimension_names": self.dims,
            "data_type": self.data_type,
            "fill_value": plain(self.fill),
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": self.grid.chunks}},
            "chunk_key_encoding": _KEY_ENCODING,
            "codecs": [serializer, {"name": "zstd", "configuration": _COMPRESSION}],
            "attributes": plain(self.attrs),
        }

    def _whole_cell(self, cell: Cell) -> Cell:
        """A cell may leave out trailing axes that have a single chunk."""
        return cell + (0,) * (len(self.dims) - len(cell))

    def key(self, cell: Cell) -> str:
        return ".".join(["c", *map(str, self._whole_cell(cell))])

    def blank(self, cell: Cell) -> np.ndarray:
        shape = region_shape(self.grid.region(self._whole_cell(cell)))
        return np.full(shape, self.fill, self.dtype)

    def encode(self, values: np.ndarray) -> bytes:
        # Chunks at the edges are stored at full size.
        chunk = np.full(self.grid.chunks, self.fill, self.dtype)
        chunk[_corner(values.shape)] = values
        flat = chunk.reshape(-1)
        raw = VLenUTF8().encode(flat) if self.data_type == _STRING else flat.tobytes()
        return bytes(Zstd(**_COMPRESSION).encode(raw))

    def decode(self, content: bytes | None, cell: Cell) -> np.ndarray | None:
        """The chunk's values, or None if its file is missing or damaged."""
        if not content:
            return None
        try:
            raw = Zstd().decode(content)
            is_text = self.data_type == _STRING
            flat = VLenUTF8().decode(raw) if is_text else np.frombuffer(raw, self.dtype)
            chunk = flat.reshape(self.grid.chunks)
        except (RuntimeError, ValueError):
            return None
        return chunk[_corner(region_shape(self.grid.region(self._whole_cell(cell))))].copy()


def has_own_encoding(document: Mapping[str, Any]) -> bool:
    """False for an array that was copied through Zarr, which names its chunks' files otherwise."""
    return bool(document.get("chunk_key_encoding") == _KEY_ENCODING)


def _corner(shape: tuple[int, ...]) -> tuple[Any, ...]:
    return (*(slice(size) for size in shape), ...)


def data_type_of(dtype: np.dtype) -> str:
    if dtype.kind in "OUT":
        return _STRING
    if dtype.kind in "biuf":
        return dtype.name
    raise TypeError(f"a store holds numbers, booleans and text, not {dtype}")


def plain(value: Any) -> Any:
    """The value in strict JSON's types. NaN and the infinities are spelt as Zarr spells them."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return "NaN" if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    return value if value is None or isinstance(value, str | int | float) else str(value)
