"""The recursion of the power-series algorithm.

With γ = θ / (1 + G - Gθ), let x(θ) be the stationary vector and yₖ = γᵏ x. Their coefficients
of order r follow from

    (1 + G) yₖ[r] = G yₖ[r - 1] + yₖ₋₁[r - 1],    x[r] Q₀ = -Σ yₖ[r] Qₖ,

and as Q₀ never rises, x[r] is found level by level from the top. See Koole, "On the Power Series
Algorithm", 1994, and van den Hout and Blanc, "The Power-Series Algorithm for Markovian Queueing
Networks", 1995.
"""

from typing import Any, NamedTuple

import numpy as np

from pipeline._jit import inlined, kernel
from pipeline.chains._blocks import Blocks
from pipeline.chains._chain import STAYS, StateLayout
from pipeline.chains._rewards import Weights
from pipeline.chains._row_index import MISSING
from pipeline.solvers.psa._cell_factors import Factors
from pipeline.solvers.psa._transformations import ACROSS, DOWN, GROUPS, RAISED, Terms

# Sweeps within a level stop when they add less than this share.
SWEEP_PRECISION = 1e-15
MAX_SWEEPS = 100_000
_RUN = 512

# Indices are widened to 64 bits at each call, so that each part is compiled once.
Position = int | np.int64


class Operator(NamedTuple):
    """Q(γ) on a chain, ready for the recursion."""

    grid: StateLayout
    blocks: Blocks
    terms: Terms
    outflow: np.ndarray
    cell_factors: Factors
    sequence: np.ndarray  # of the cells, so that within a level moves lead forward where possible
    cyclic: bool  # whether some do not
    closure: np.ndarray  # gives level 0 from its inflow and the rest's mass by environment phase
    largest_jump: int


@inlined
def _span(start: np.ndarray, index: Position) -> Any:
    # Unsigned indices spare Numba's test for negative ones.
    at = np.uint64(index)
    return range(np.uint64(start[at]), np.uint64(start[at + np.uint64(1)]))


@inlined
def _add_product(
    source: np.ndarray,
    at: int,
    target: np.ndarray,
    to: int,
    rate: float,
    blocks: Blocks,
    block: Position,
) -> None:
    begin, into = np.uint64(at), np.uint64(to)
    for entry in _span(blocks.start, block):
        flow = rate * blocks.value[entry] * source[begin + blocks.row[entry]]
        target[into + blocks.column[entry]] += flow


@inlined
def _solve(x: np.ndarray, at: int, factors: Factors, index: Position) -> None:
    _add_product(x, at, x, at, 1.0, factors.steps, index)
    shift = np.uint64(at - factors.first[index])
    for phase in _span(factors.first, index):
        x[phase + shift] *= factors.scale[phase]


@inlined
def _pass_on(
    x: np.ndarray,
    cell: Position,
    grid: StateLayout,
    terms: Terms,
    blocks: Blocks,
    first: int,
    last: int,
) -> None:
    """Add the cell's flow, by the groups `first` to `last` of Q₀, to the cells it goes to."""
    group, neighbours = grid.regime[cell] * GROUPS, grid.neighbour_start[cell]
    at = grid.offset[cell]
    for term in range(
        np.uint64(terms.start[group + first]), np.uint64(terms.start[group + last + 1])
    ):
        to = grid.offset[np.uint64(grid.neighbour[np.uint64(neighbours + terms.column[term])])]
        _add_product(x, at, x, to, terms.rate[term], blocks, np.int64(terms.block[term]))


@inlined
def _raise_order(op: Operator, x: np.ndarray, y: np.ndarray, G: float, end_cell: int) -> None:
    """Move y on by an order, and replace x by Σ yₖ Qₖ. The yₖ lie end to end in y."""
    grid, terms, blocks, first = op.grid, op.terms, op.blocks, op.cell_factors.first
    kept, taken, end = G / (1 + G), 1 / (1 + G), np.uint64(grid.offset[end_cell])
    powers, stride = len(op.outflow) - 1, np.uint64(len(x))
    for power in range(powers - 1, 0, -1):
        for state in range(np.uint64(power) * stride, np.uint64(power) * stride + end):
            y[state] = kept * y[state] + taken * y[state - stride]
    for state in range(end):
        y[state], x[state] = kept * y[state] + taken * x[state], 0.0
    for cell in range(end_cell):
        regime, at = np.int64(grid.regime[cell]), grid.offset[cell]
        shift = np.uint64(at - first[regime])
        for power in range(powers):
            begin = shift + np.uint64(power) * stride
            for phase in _span(first, regime):
                x[phase + shift] -= op.outflow[power + 1, phase] * y[phase + begin]
        for term in _span(terms.start, regime * GROUPS + RAISED):
            to = cell
            if terms.column[term] != STAYS:
                to = grid.neighbour[np.uint64(grid.neighbour_start[cell] + terms.column[term])]
            if to != MISSING:
                source, block = (terms.power[term] - 1) * len(x) + at, np.int64(terms.block[term])
                _add_product(y, source, x, grid.offset[to], terms.rate[term], blocks, block)


@kernel
def settle_level(op: Operator, x: np.ndarray, level: int) -> int:
    """Solve a level by sweeps, each passing on what flowed backward in the last; count them."""
    grid, terms, blocks, factors = op.grid, op.terms, op.blocks, op.cell_factors
    first, end = grid.level_start[level], grid.level_start[level + 1]
    base = grid.offset[first]
    total, size, added, sweeps = np.zeros(grid.offset[end] - base), 0.0, 1.0, 0
    while added > SWEEP_PRECISION * size and sweeps < MAX_SWEEPS:
        added, sweeps = 0.0, sweeps + 1
        for cell in range(first, end):
            _solve(x, grid.offset[cell], factors, np.int64(grid.regime[cell]))
            _pass_on(x, cell, grid, terms, blocks, ACROSS, ACROSS)
            for state in _span(grid.offset, cell):
                total[state - np.uint64(base)] += x[state]
                added, x[state] = added + abs(x[state]), 0.0
        size += added
    for state in range(len(total)):
        x[base + state] = total[state] if sweeps < MAX_SWEEPS else np.nan
    return sweeps


@kernel
def _descend_with_cycles(op: Operator, level_factors: Factors, x: np.ndarray, top: int) -> None:
    """Turn the inflow x into the solution of the levels from `top` to 1."""
    grid = op.grid
    for level in range(top, 0, -1):
        if level < len(level_factors.first):
            _solve(x, grid.offset[grid.level_start[level]], level_factors, level - 1)
        else:
            settle_level(op, x, level)
        for cell in range(grid.level_start[level], grid.level_start[level + 1]):
            _pass_on(x, cell, grid, op.terms, op.blocks, DOWN, DOWN)


@inlined
def _descend(op: Operator, x: np.ndarray, top: int) -> None:
    grid, terms, blocks, factors = op.grid, op.terms, op.blocks, op.cell_factors
    for place in range(grid.level_start[top + 1] - grid.level_start[1] - 1, -1, -1):
        cell = np.int64(op.sequence[place])
        _solve(x, grid.offset[cell], factors, np.int64(grid.regime[cell]))
        _pass_on(x, cell, grid, terms, blocks, ACROSS, DOWN)


@inlined
def _fold(
    grid: StateLayout, weights: Weights, x: np.ndarray, first: Position, end: int, sums: np.ndarray
) -> None:
    """Add these cells to `sums`, whose last row is for the constant reward 1."""
    by_cell, by_state, bins = weights
    total = norm = 0.0
    for cell in range(np.uint64(first), np.uint64(end)):
        mass = size = 0.0
        for state in _span(grid.offset, np.int64(cell)):
            mass, size = mass + x[state], size + abs(x[state])
        total, norm = total + mass, norm + size
        for column in range(by_cell.shape[1]):
            sums[column, 0] += mass * by_cell[cell, column]
            sums[column, 1] += size * abs(by_cell[cell, column])
        for column in range(bins.shape[1]):
            sums[bins[cell, column], 0] += mass
            sums[bins[cell, column], 1] += size
    for column in range(by_state.shape[1]):
        for state in range(grid.offset[first], grid.offset[end]):
            sums[by_cell.shape[1] + column, 0] += x[state] * by_state[state, column]
            sums[by_cell.shape[1] + column, 1] += abs(x[state] * by_state[state, column])
    sums[-1, 0] += total
    sums[-1, 1] += norm


@kernel
def compute_orders(
    op: Operator,
    level_factors: Factors | None,
    weights: Weights,
    environment: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    G: float,
    sums: np.ndarray,
    first_order: int,
    last_order: int,
) -> None:
    """Carry x and y from the order before `first_order` to `last_order`.

    `sums[order, i]` gets sum i of the rewards, and the same for absolute values. If Q₀ has
    cycles, `level_factors` solve the lowest levels from 1, and sweeps the others.
    """
    grid = op.grid
    highest, ground = len(grid.level_start) - 2, grid.level_start[1]
    bottom, phases = grid.offset[ground], len(environment)
    given, run = np.empty(bottom + phases), np.empty(sums.shape[1:])
    for order in range(first_order, last_order + 1):
        top = min(order * op.largest_jump, highest)
        if order:
            _raise_order(
                op, x, y, G, grid.level_start[min((order - 1) * op.largest_jump, highest) + 1]
            )
        if level_factors is None:
            _descend(op, x, top)
        else:
            _descend_with_cycles(op, level_factors, x, top)
        end = grid.level_start[top + 1]
        # Summing in runs keeps the rounding of millions of terms near that of a thousand.
        for first in range(ground, end, _RUN):
            run.fill(0.0)
            _fold(grid, weights, x, first, min(first + _RUN, end), run)
            for row in range(len(run)):
                sums[order, row, 0] += run[row, 0]
                sums[order, row, 1] += run[row, 1]
        for state in range(bottom):
            given[state] = -x[state]
        for phase in range(phases):
            mass = (
                sums[order, -1, 0]
                if phases == 1
                else _strided_sum(x, bottom + phase, grid.offset[end], phases)
            )
            given[bottom + phase] = -mass if order else environment[phase]
        for state in range(bottom):
            x[state] = 0.0
            for known in range(len(given)):
                x[state] += op.closure[state, known] * given[known]
        _fold(grid, weights, x, np.int64(0), ground, sums[order])


@inlined
def _strided_sum(x: np.ndarray, first: Position, end: int, step: int) -> float:
    total = 0.0
    for begin in range(first, end, _RUN * step):
        run = 0.0
        for state in range(begin, min(begin + _RUN * step, end), step):
            run += x[state]
        total += run
    return total
