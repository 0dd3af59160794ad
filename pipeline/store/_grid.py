"""The division of an array into chunks."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

Cell = tuple[int, ...]
Region = tuple[slice, ...]


@dataclass(frozen=True)
class Grid:
    """A chunk is known by its cell, or by its number in row-major order."""

    shape: tuple[int, ...]
    chunks: tuple[int, ...]

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(-(-size // step) for size, step in zip(self.shape, self.chunks, strict=True))

    def __len__(self) -> int:
        return math.prod(self.counts)

    def cell(self, number: int) -> Cell:
        return tuple(int(index) for index in np.unravel_index(number, self.counts))

    def region(self, cell: Cell) -> Region:
        return tuple(
            slice(index * step, min((index + 1) * step, size))
            for index, step, size in zip(cell, self.chunks, self.shape, strict=True)
        )


def region_shape(region: Region) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in region)


def view(array: np.ndarray, index: tuple[Any, ...]) -> np.ndarray:
    """`array[index]`, which stays an array even without dimensions."""
    key: tuple[Any, ...] = (*index, ...)
    return array[key]


def fill_chunks(shape: tuple[int, ...], points: float, order: Iterable[int]) -> tuple[int, ...]:
    """Even chunks of at most `points` points, taking whole axes in `order` while they fit."""
    chunks = [1] * len(shape)
    for axis in order:
        size = max(shape[axis], 1)
        pieces = math.ceil(size / max(1, min(size, int(points))))
        chunks[axis] = math.ceil(size / pieces)
        points /= chunks[axis]
    return tuple(chunks)
