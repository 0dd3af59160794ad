"""The small sparse matrices that carry one cell's phases into another's."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipeline._jit import kernel
from pipeline.chains._row_index import starts


class Blocks(NamedTuple):
    """Sparse matrices end to end: block b has the entries `start[b]` up to `start[b + 1]`."""

    start: np.ndarray
    row: np.ndarray
    column: np.ndarray
    value: np.ndarray


def empty_blocks(start: np.ndarray) -> Blocks:
    size = start[-1]
    return Blocks(start, np.empty(size, np.uint32), np.empty(size, np.uint32), np.empty(size))


def kronecker_blocks(factors: Sequence[np.ndarray], keys: np.ndarray) -> Blocks:
    """One Kronecker product for each row of `keys`, with its entries in row order.

    A key k ≥ 0 stands for `factors[k]`, and a key -m for the identity of size m.
    """
    factors = factors or [np.ones((1, 1))]
    shapes = np.array([factor.shape for factor in factors])
    bounds = starts(shapes[:, 0] * shapes[:, 1])
    dense = np.concatenate([factor.ravel() for factor in factors], dtype=float)
    places = np.flatnonzero(dense)
    first = np.searchsorted(places, bounds)
    counts = np.diff(first)
    owner = np.repeat(np.arange(len(factors)), counts)
    row, column = np.divmod(places - bounds[owner], shapes[owner, 1])
    sizes = np.where(keys < 0, -keys, counts[np.maximum(keys, 0)])
    blocks = empty_blocks(starts(sizes.prod(axis=1)))
    _multiply_out(keys, sizes, shapes, Blocks(first, row, column, dense[places]), blocks)
    return blocks


@kernel
def _multiply_out(
    keys: np.ndarray, sizes: np.ndarray, shapes: np.ndarray, factors: Blocks, blocks: Blocks
) -> None:
    for block in range(len(keys)):
        base, end = blocks.start[block], blocks.start[block + 1]
        if base == end:
            continue
        blocks.row[base], blocks.column[base], blocks.value[base] = 0, 0, 1.0
        count = 1
        for component in range(keys.shape[1]):
            key, size = keys[block, component], sizes[block, component]
            height, width = (size, size) if key < 0 else (shapes[key, 0], shapes[key, 1])
            # Runs of one row are expanded from the back, so that the product grows in place.
            run_end = base + count
            while run_end > base:
                run = run_end - 1
                while run > base and blocks.row[run - 1] == blocks.row[run]:
                    run -= 1
                new = base + (run_end - base) * size
                # Entry 0 is written last, and each old entry is read before it is overwritten.
                for entry in range(size - 1, -1, -1):
                    i, j, weight = entry, entry, 1.0
                    if key >= 0:
                        at = factors.start[key] + entry
                        i, j, weight = factors.row[at], factors.column[at], factors.value[at]
                    for old in range(run_end - 1, run - 1, -1):
                        new -= 1
                        blocks.row[new] = blocks.row[old] * height + i
                        blocks.column[new] = blocks.column[old] * width + j
                        blocks.value[new] = blocks.value[old] * weight
                run_end = run
            count *= size
