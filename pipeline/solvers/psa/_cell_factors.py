"""LU factors of Q₀ within a cell, worked out once for each regime.

The recursion solves x A = b in every cell at every order, where -A is Q₀'s diagonal block. A is an
M-matrix, so each pivot can be taken as a sum of positive rates, as in Grassmann, Taksar and Heyman,
"Regenerative Analysis and Steady State Distributions for Markov Chains", 1985.
"""

from typing import NamedTuple

import numpy as np

from pipeline._jit import kernel
from pipeline.chains._blocks import Blocks
from pipeline.solvers.psa._transformations import ACROSS, GROUPS, LOCAL, Terms


class Factors(NamedTuple):
    """Solves x A = b in place, for several matrices A.

    For matrix t, do `b[column] += value * b[row]` for each entry of block t of `steps` in turn,
    then multiply by the part of `scale` that begins at `first[t]`.
    """

    steps: Blocks
    first: np.ndarray
    scale: np.ndarray


def factor_cells(terms: Terms, blocks: Blocks, first: np.ndarray) -> tuple[Factors, np.ndarray]:
    """The factors, and the row sums of each Qₖ off its diagonal, for the phases of all regimes.

    A phase from which Q₀ never leaves the cell gets an infinite scale.
    """
    outflow = np.zeros((terms.power.max(initial=1) + 1, first[-1]))
    _sum_rows(terms, blocks, first, outflow)
    widest, busiest = int(np.diff(first).max()), int(np.diff(terms.start).max())
    room = 4 * first[-1] + 64
    while True:
        steps = Blocks(
            np.zeros_like(first),
            np.empty(room, np.uint32),
            np.empty(room, np.uint32),
            np.empty(room),
        )
        factors = Factors(steps, first, np.empty(first[-1]))
        if _eliminate(terms, blocks, outflow[0].copy(), factors, widest, busiest):
            return factors, outflow
        room *= 4


@kernel
def _sum_rows(terms: Terms, blocks: Blocks, first: np.ndarray, outflow: np.ndarray) -> None:
    """For Q₀, only what leaves the cell counts."""
    for regime in range(len(first) - 1):
        group = regime * GROUPS
        for term in range(terms.start[group + ACROSS], terms.start[group + GROUPS]):
            block, power = terms.block[term], terms.power[term]
            for entry in range(blocks.start[block], blocks.start[block + 1]):
                row = first[regime] + blocks.row[entry]
                outflow[power, row] += terms.rate[term] * blocks.value[entry]


@kernel
def _eliminate(
    terms: Terms, blocks: Blocks, leaving: np.ndarray, factors: Factors, widest: int, busiest: int
) -> bool:
    """Sparse LU by rows, or False if `steps` is too short.

    As in the method of Grassmann, Taksar and Heyman, each pivot is a sum of positive rates.
    The upper factor fills `steps` from the front and the lower one, to be applied in reverse,
    from the back.
    """
    steps, first = factors.steps, factors.first
    work, touched = np.zeros(widest), np.empty(widest, np.int64)
    upper = np.empty(widest + 1, np.int64)
    cursor = np.empty(busiest, np.int64)
    front = 0
    for regime in range(len(first) - 1):
        base, back = first[regime], len(steps.value)
        begin, end = terms.start[regime * GROUPS + LOCAL], terms.start[regime * GROUPS + ACROSS]
        for term in range(begin, end):
            cursor[term - begin] = blocks.start[terms.block[term]]
        for row in range(first[regime + 1] - base):
            count, lowest, lower_end = 0, row, back
            for term in range(begin, end):
                entry = cursor[term - begin]
                while entry < blocks.start[terms.block[term] + 1] and blocks.row[entry] == row:
                    column = np.int64(blocks.column[entry])
                    if column > row and work[column] == 0.0:
                        touched[count], count = column, count + 1
                    if column < lowest:
                        lowest = int(column)
                    work[column] += terms.rate[term] * blocks.value[entry]
                    entry += 1
                cursor[term - begin] = entry
            if back - front < first[regime + 1] - base:
                return False
            for earlier in range(lowest, row):
                rate = work[earlier]
                if rate == 0.0:
                    continue
                work[earlier], back = 0.0, back - 1
                steps.row[back], steps.column[back], steps.value[back] = row, earlier, rate
                leaving[base + row] += (
                    rate * leaving[base + earlier] * factors.scale[base + earlier]
                )
                for entry in range(upper[earlier], upper[earlier + 1]):
                    column, fill = np.int64(steps.column[entry]), rate * steps.value[entry]
                    if column > row and work[column] == 0.0 and fill != 0.0:
                        touched[count], count = column, count + 1
                    work[column] += fill
            pivot = leaving[base + row]
            for column in touched[:count]:
                pivot += work[column]
            factors.scale[base + row] = scale = 1.0 / pivot
            upper[row], work[row] = front, 0.0
            for column in touched[:count]:
                steps.row[front], steps.column[front] = row, column
                steps.value[front], work[column], front = work[column] * scale, 0.0, front + 1
            upper[row + 1] = front
            for entry in range(back, lower_end):
                steps.value[entry] *= scale
        for entry in range(back, len(steps.value)):
            steps.row[front], steps.column[front] = steps.row[entry], steps.column[entry]
            steps.value[front], front = steps.value[entry], front + 1
        steps.start[regime + 1] = front
    return True
