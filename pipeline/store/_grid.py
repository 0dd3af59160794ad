"""The division of an array into chunks."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

# A chunk's place in the grid of chunks, along each axis.
ChunkIndex = tuple[int, ...]
Region = tuple[slice, ...]


@dataclass(frozen=True)
class Grid:
    """A chunk is known by its index, or by its number in row-major order."""

    shape: tuple[int, ...]
    chunks: tuple[int, ...]

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(-(-size // step) for size, step in zip(self.shape, self.chunks, strict=True))

    def __len__(self) -> int:
        return math.prod(self.counts)

    def cell(self, number: int) -> ChunkIndex:
        return tuple(int(index) for index in np.unravel_index(number, self.counts))

    def region(self, index: ChunkIndex) -> Region:
        return tuple(
            slice(k * step, min((k + 1) * step, size))
            for k, step, size in zip(index, self.chunks, self.shape, strict=True)
        )


def region_shape(region: Region) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in region)


def view(array: np.ndarray, index: tuple[Any, ...]) -> np.ndarray:
    """`array[index]`, which stays an array even without dimensions."""
    key: tuple[Any, ...] = (*index, ...)
    return array[key]


def split_by_chunk(places: np.ndarray, step: int) -> list[tuple[int, np.ndarray, np.ndarray]]:
    """For each chunk along an axis: its index, which of `places` it holds, and where.

    A negative place is in no chunk.
    """
    indices = np.where(places < 0, -1, places // step)
    return [
        (int(index), np.flatnonzero(indices == index), places[indices == index] % step)
        for index in np.unique(indices[indices >= 0])
    ]


def fill_chunks(shape: tuple[int, ...], points: float, order: Iterable[int]) -> tuple[int, ...]:
    """Even chunks of at most `points` points, taking whole axes in `order` while they fit."""
    chunks = [1] * len(shape)
    for axis in order:
        size = max(shape[axis], 1)
        pieces = math.ceil(size / max(1, min(size, int(points))))
        chunks[axis] = math.ceil(size / pieces)
        points /= chunks[axis]
    return tuple(chunks)
