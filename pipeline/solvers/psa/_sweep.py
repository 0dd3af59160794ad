"""The recursion of the power-series algorithm.

With γ = θ / (1 + G - Gθ), let x(θ) be the stationary vector and yₖ = γᵏ x. Their coefficients
of order r follow from

    (1 + G) yₖ[r] = G yₖ[r - 1] + yₖ₋₁[r - 1],    x[r] Q₀ = -Σ yₖ[r] Qₖ,

and as Q₀ never rises, x[r] is found level by level from the top.
"""

from typing import NamedTuple

import numpy as np

from pipeline._jit import kernel
from pipeline.chains._blocks import Blocks
from pipeline.chains._chain import STAYS, Grid
from pipeline.chains._rewards import Weights
from pipeline.chains._rows import MISSING
from pipeline.solvers.psa._cell_factors import Factors
from pipeline.solvers.psa._terms import ACROSS, DOWN, GROUPS, RAISED, Terms

# Sweeps within a level stop when they add less than this share.
SWEEP_PRECISION = 2e-16
MAX_SWEEPS = 100_000


class Operator(NamedTuple):
    """Q(γ) on a chain, ready for the recursion."""

    grid: Grid
    blocks: Blocks
    terms: Terms
    outflow: np.ndarray
    cell_factors: Factors
    order: np.ndarray  # of the cells, so that within a level moves lead forward where possible
    cyclic: bool  # whether some do not; levels then need `level_factors`, or repeated sweeps
    level_factors: Factors  # of the lowest levels, from level 1
    closure: np.ndarray  # gives level 0 from its inflow and the rest's mass by environment phase
    reach: int


class Sums(NamedTuple):
    """A row an order: the rewards' sums, the same for absolute values, and Σ|x|."""

    signed: np.ndarray
    absolute: np.ndarray
    norm: np.ndarray


@kernel
def _add_product(
    source: np.ndarray,
    at: int,
    target: np.ndarray,
    to: int,
    rate: float,
    blocks: Blocks,
    block: int,
) -> None:
    # Unsigned indices spare Numba's test for negative ones.
    begin, into = np.uint64(at), np.uint64(to)
    for entry in range(np.uint64(blocks.start[block]), np.uint64(blocks.start[block + 1])):
        flow = rate * blocks.value[entry] * source[begin + blocks.row[entry]]
        target[into + blocks.column[entry]] += flow


@kernel
def _solve(x: np.ndarray, at: int, factors: Factors, index: int) -> None:
    _add_product(x, at, x, at, 1.0, factors.steps, index)
    begin, first = np.uint64(at), np.uint64(factors.first[index])
    for phase in range(np.uint64(factors.first[index + 1]) - first):
        x[begin + phase] *= factors.scale[first + phase]


@kernel
def _pass_on(
    x: np.ndarray, cell: int, grid: Grid, terms: Terms, blocks: Blocks, first: int, last: int
) -> None:
    """Add the cell's flow, by the groups `first` to `last` of Q₀, to the cells it goes to."""
    group, neighbours = grid.regime[cell] * GROUPS, grid.neighbour_start[cell]
    for term in range(terms.start[group + first], terms.start[group + last + 1]):
        to = grid.offset[grid.neighbour[neighbours + terms.column[term]]]
        _add_product(x, grid.offset[cell], x, to, terms.rate[term], blocks, terms.block[term])


@kernel
def _raise_order(op: Operator, x: np.ndarray, y: np.ndarray, G: float, end_cell: int) -> None:
    """Move y on by an order, and replace x by Σ yₖ Qₖ."""
    grid, terms, blocks = op.grid, op.terms, op.blocks
    kept, taken, end = G / (1 + G), 1 / (1 + G), grid.offset[end_cell]
    for power in range(len(y) - 1, -1, -1):
        higher, lower = y[power], y[power - 1] if power else x
        for state in range(end):
            higher[state] = kept * higher[state] + taken * lower[state]
    x[:end] = 0.0
    first, flat, stride = op.cell_factors.first, y.reshape(-1), y.shape[1]
    outflow, phases = op.outflow.reshape(-1), op.outflow.shape[1]
    for cell in range(end_cell):
        regime, at = grid.regime[cell], grid.offset[cell]
        for power in range(len(y)):
            into, begin = np.uint64(at), np.uint64(power * stride + at)
            rates = np.uint64((power + 1) * phases + first[regime])
            for phase in range(np.uint64(grid.offset[cell + 1] - at)):
                x[into + phase] -= outflow[rates + phase] * flat[begin + phase]
        group = regime * GROUPS + RAISED
        for term in range(terms.start[group], terms.start[group + 1]):
            to = cell
            if terms.column[term] != STAYS:
                to = grid.neighbour[grid.neighbour_start[cell] + terms.column[term]]
            if to != MISSING:
                begin, rate = (terms.power[term] - 1) * stride + at, terms.rate[term]
                _add_product(flat, begin, x, grid.offset[to], rate, blocks, terms.block[term])


@kernel
def settle_level(op: Operator, x: np.ndarray, level: int) -> int:
    """Solve a level by sweeps, each passing on what flowed backward in the last; count them."""
    grid, terms, blocks, factors = op.grid, op.terms, op.blocks, op.cell_factors
    first, end = grid.level_start[level], grid.level_start[level + 1]
    base = grid.offset[first]
    total, size = np.zeros(grid.offset[end] - base), 0.0
    for sweep in range(1, MAX_SWEEPS):
        added = 0.0
        for cell in range(first, end):
            _solve(x, grid.offset[cell], factors, grid.regime[cell])
            _pass_on(x, cell, grid, terms, blocks, ACROSS, ACROSS)
            for state in range(np.uint64(grid.offset[cell]), np.uint64(grid.offset[cell + 1])):
                total[state - np.uint64(base)] += x[state]
                added += abs(x[state])
                x[state] = 0.0
        size += added
        if not added > SWEEP_PRECISION * size:
            x[base : grid.offset[end]] = total
            return sweep
    x[base : grid.offset[end]] = np.nan
    return MAX_SWEEPS


@kernel
def _descend(op: Operator, x: np.ndarray, top: int) -> None:
    grid, terms, blocks, factors = op.grid, op.terms, op.blocks, op.cell_factors
    if not op.cyclic:
        for cell in op.order[: grid.level_start[top + 1] - grid.level_start[1]][::-1]:
            _solve(x, grid.offset[cell], factors, grid.regime[cell])
            _pass_on(x, cell, grid, terms, blocks, ACROSS, DOWN)
        return
    for level in range(top, 0, -1):
        if level < len(op.level_factors.first):
            _solve(x, grid.offset[grid.level_start[level]], op.level_factors, level - 1)
        else:
            settle_level(op, x, level)
        for cell in range(grid.level_start[level], grid.level_start[level + 1]):
            _pass_on(x, cell, grid, terms, blocks, DOWN, DOWN)


@kernel
def _fold(
    grid: Grid, weights: Weights, x: np.ndarray, first: int, end: int, sums: Sums, order: int
) -> float:
    """Add these cells to the order's sums, and give their total."""
    signed, absolute = sums.signed[order], sums.absolute[order]
    by_cell, by_state, bins = weights
    total = norm = 0.0
    # Summing in runs keeps the rounding of millions of terms near that of a thousand.
    run_signed = np.zeros(len(signed))
    for run in range(first, end, 512):
        run_total = 0.0
        for cell in range(run, min(run + 512, end)):
            mass = size = 0.0
            for state in range(np.uint64(grid.offset[cell]), np.uint64(grid.offset[cell + 1])):
                mass += x[state]
                size += abs(x[state])
            run_total, norm = run_total + mass, norm + size
            for column in range(by_cell.shape[1]):
                run_signed[column] += mass * by_cell[cell, column]
                absolute[column] += size * abs(by_cell[cell, column])
            for column in range(bins.shape[1]):
                run_signed[bins[cell, column]] += mass
                absolute[bins[cell, column]] += size
        for column in range(by_state.shape[1]):
            for state in range(grid.offset[run], grid.offset[min(run + 512, end)]):
                run_signed[by_cell.shape[1] + column] += x[state] * by_state[state, column]
                absolute[by_cell.shape[1] + column] += abs(x[state] * by_state[state, column])
        total += run_total
        for column in range(len(signed)):
            signed[column] += run_signed[column]
            run_signed[column] = 0.0
    sums.norm[order] += norm
    return total


@kernel
def compute_orders(
    op: Operator,
    weights: Weights,
    environment: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    G: float,
    sums: Sums,
    first_order: int,
    last_order: int,
) -> None:
    """Carry x and y from the order before `first_order` to `last_order`, filling in `sums`."""
    grid = op.grid
    highest, ground = len(grid.level_start) - 2, grid.level_start[1]
    bottom, phases = grid.offset[ground], len(environment)
    given = np.zeros(bottom + phases)
    for order in range(first_order, last_order + 1):
        top = min(order * op.reach, highest)
        if order:
            _raise_order(op, x, y, G, grid.level_start[min((order - 1) * op.reach, highest) + 1])
        _descend(op, x, top)
        end = grid.level_start[top + 1]
        mass = _fold(grid, weights, x, ground, end, sums, order)
        for state in range(bottom):
            given[state] = -x[state]
        for phase in range(phases):
            if phases > 1:
                mass = x[bottom + phase : grid.offset[end] : phases].sum()
            given[bottom + phase] = -mass if order else environment[phase]
        for state in range(bottom):
            x[state] = 0.0
            for known in range(len(given)):
                x[state] += op.closure[state, known] * given[known]
        _fold(grid, weights, x, 0, ground, sums, order)
