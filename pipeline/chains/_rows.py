"""Hashing of integer rows: telling them apart, and finding a cell by its counters."""

import numpy as np

from pipeline._jit import inlined, kernel

MISSING = -1


@inlined
def _seat(table: np.ndarray, rows: np.ndarray, wanted: np.ndarray) -> np.int64:
    """Where `wanted` is in the open-addressing table, or the free place where it would be."""
    digest = np.uint64(0)
    for value in wanted:
        digest = (digest + np.uint64(value)) * np.uint64(0x9E3779B97F4A7C15)
        digest ^= digest >> np.uint64(29)
    mask = len(table) - 1
    seat = np.int64(digest) & mask
    while table[seat] != MISSING:
        row = table[seat]
        column = 0
        while column < len(wanted) and rows[row, column] == wanted[column]:
            column += 1
        if column == len(wanted):
            break
        seat = (seat + 1) & mask
    return seat


@kernel
def _fill(table: np.ndarray, rows: np.ndarray, labels: np.ndarray, firsts: np.ndarray) -> int:
    count = 0
    for row in range(len(rows)):
        seat = _seat(table, rows, rows[row])
        if table[seat] == MISSING:
            table[seat] = row
            firsts[count] = row
            labels[row] = count
            count += 1
        else:
            labels[row] = labels[table[seat]]
    return count


@kernel
def _look_up(
    table: np.ndarray,
    cells: np.ndarray,
    regime: np.ndarray,
    change_start: np.ndarray,
    changes: np.ndarray,
    found: np.ndarray,
) -> None:
    wanted = cells[0].copy()
    count = 0
    for cell in range(len(cells)):
        for change in range(change_start[regime[cell]], change_start[regime[cell] + 1]):
            for column in range(len(wanted)):
                wanted[column] = cells[cell, column] + changes[change, column]
            found[count] = table[_seat(table, cells, wanted)]
            count += 1


def _indexed(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    table = np.full(1 << (2 * len(rows)).bit_length(), MISSING, dtype=np.int32)
    labels = np.empty(len(rows), dtype=np.int32)
    firsts = np.empty(len(rows), dtype=np.int32)
    count = _fill(table, rows, labels, firsts)
    return table, labels, firsts[:count].copy()


def distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Label equal rows alike, counting from 0; also give the first row of each label."""
    _, labels, firsts = _indexed(np.ascontiguousarray(rows, dtype=np.int32))
    return labels, firsts


def find_neighbours(
    cells: np.ndarray, regime: np.ndarray, change_start: np.ndarray, changes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each cell, the cells that its regime's changes lead to, or MISSING, in CSR form."""
    start = starts(np.diff(change_start)[regime])
    found = np.empty(start[-1], dtype=np.int32)
    _look_up(_indexed(cells)[0], cells, regime, change_start, changes, found)
    return start, found


def starts(lengths: np.ndarray) -> np.ndarray:
    """Where each run begins, and the last ends, when runs of these lengths are laid end to end."""
    result = np.zeros(len(lengths) + 1, dtype=np.int64)
    np.cumsum(lengths, out=result[1:])
    return result
