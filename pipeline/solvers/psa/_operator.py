"""Preparing a chain for the recursion: the sequence of the sweep, factors, and level 0."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pipeline._jit import kernel
from pipeline.chains._blocks import Blocks
from pipeline.chains._chain import NO_PARENT, Chain, MoveTable, StateLayout
from pipeline.chains._generator import Rates, write_out
from pipeline.chains._row_index import starts
from pipeline.solvers._request import Unsolvable
from pipeline.solvers.psa._cell_factors import Factors, factor_cells
from pipeline.solvers.psa._kernels import Operator, settle_level
from pipeline.solvers.psa._transformations import ACROSS, DOWN, GROUPS, Terms, transform

MAX_GROUND_STATES = 3000
_NEVER_DESCENDS = (
    "from some state only an arrival can lead to a lower level, so there is no power series; "
    "use method direct"
)


def prepare(chain: Chain, transformation: str, scale: float, phases: int) -> Operator:
    """`phases` is the size of the environment."""
    terms, largest_jump = transform(chain, transformation, scale)
    grid = chain.grid
    factors, outflow = factor_cells(terms, chain.blocks, starts(chain.components.prod(axis=1)))
    stuck = ~np.isfinite(np.add.reduceat(factors.scale, factors.first[:-1]))
    if stuck[grid.regime[grid.level_start[1] :]].any():
        raise Unsolvable(_NEVER_DESCENDS)
    sequence, cyclic = _sweep_sequence(grid, terms)
    closure = _closure(chain, terms, phases)
    return Operator(
        grid, chain.blocks, terms, outflow, factors, sequence, cyclic, closure, largest_jump
    )


def _level_rates(chain: Chain, terms: Terms, level: int) -> Rates:
    """Q₀ within a level, and its rates down."""
    slots = MoveTable(
        start=terms.start[::GROUPS].copy(),
        rate=terms.rate * (terms.power == 0),
        block=terms.block,
        column=terms.column,
        role=np.empty(0, np.int8),
        parent=np.full(len(terms.rate), NO_PARENT),
    )
    return write_out(chain, slots, *chain.grid.level_start[level : level + 2].tolist())


def _closure(chain: Chain, terms: Terms, phases: int) -> np.ndarray:
    """Level 0's balance fixes it but for its mass in each phase of the environment."""
    size = chain.grid.offset[chain.grid.level_start[1]]
    if size == 1:
        return np.array([[0.0, 1.0]])
    if size > MAX_GROUND_STATES:
        limit = f"the power series takes {MAX_GROUND_STATES:,}"
        raise Unsolvable(f"level 0 has {size:,} states and {limit}; use method direct")
    rates = _level_rates(chain, terms, 0).between.toarray()
    rates -= np.diag(rates.sum(axis=1))
    weights = np.concatenate([np.full(size, 1 / (np.abs(rates).max() or 1)), np.ones(phases)])
    system = np.hstack([rates, np.tile(np.eye(phases), (size // phases, 1))]) * weights
    inverse, _, rank, _ = np.linalg.lstsq(system.T, np.diag(weights), rcond=1e-12)
    if rank < size:
        raise Unsolvable(
            "level 0 has no unique limit as the load vanishes; use transformation size, or method "
            "direct"
        )
    return np.ascontiguousarray(inverse)


@kernel
def _sweep_sequence(grid: StateLayout, terms: Terms) -> tuple[np.ndarray, bool]:
    """The cells above level 0 in the reverse of a sequence in which Q₀ leads forward, if any."""
    waiting = np.zeros(len(grid.regime), np.int32)
    ground = grid.level_start[1]
    for cell in range(ground, len(waiting)):
        group = grid.regime[cell] * GROUPS
        for term in range(terms.start[group + ACROSS], terms.start[group + DOWN]):
            waiting[grid.neighbour[grid.neighbour_start[cell] + terms.column[term]]] += 1
    sequence, ready = np.empty(len(waiting) - ground, np.int32), np.empty(len(waiting), np.int32)
    for level in range(1, len(grid.level_start) - 1):
        place = grid.level_start[level + 1] - ground
        # Cells keep their own sequence, which is that of memory, unless they have to wait.
        for reached in range(grid.level_start[level], grid.level_start[level + 1]):
            ready[0], count = reached, int(waiting[reached] == 0)
            while count:
                count, place = count - 1, place - 1
                sequence[place] = cell = ready[count]
                group = grid.regime[cell] * GROUPS
                for term in range(terms.start[group + ACROSS], terms.start[group + DOWN]):
                    to = grid.neighbour[grid.neighbour_start[cell] + terms.column[term]]
                    waiting[to] -= 1
                    if waiting[to] == 0 and to < reached:
                        ready[count], count = to, count + 1
        if place != grid.level_start[level] - ground:
            return sequence, True
    return sequence, False


class LevelFactors:
    """Sparse LU factors of the lowest levels of a cyclic Q₀, for as long as they beat sweeps.

    A longer chain begins with the same levels, so the factors are kept as it grows.
    """

    def __init__(self, max_bytes: float) -> None:
        self.sweeps = 1
        self._room = max_bytes / 32
        self._levels: list[tuple[np.ndarray, ...]] = []
        self._pays = True

    @property
    def entries(self) -> np.ndarray:
        """The size of the factors of each level from 1."""
        return np.array([len(level[0]) for level in self._levels], dtype=float)

    def covering(self, op: Operator, chain: Chain) -> Factors:
        while self._pays and len(self._levels) < chain.top_level:
            self._factor_next(op, chain, len(self._levels) + 1)
        row, column, value, scale = map(np.concatenate, zip(*self._levels, strict=True))
        first = starts(np.array([len(level[-1]) for level in self._levels]))
        steps = Blocks(starts(self.entries.astype(np.int64)), row, column, value)
        return Factors(steps, first, scale)

    def _factor_next(self, op: Operator, chain: Chain, level: int) -> None:
        between, down = _level_rates(chain, op.terms, level)
        self._levels.append(_factor(sparse.diags_array(between.sum(axis=1) + down) - between))
        if level <= 8:
            self.sweeps = settle_level(op, np.ones(chain.level_offset[level + 1]), level)
        entries = len(self._levels[-1][0])
        self._room -= entries
        # Factoring costs about as much as 100 uses, and a level is used some 20 times.
        by_sweeps = self.sweeps * (between.nnz + 4 * len(down))
        slight = level < 8 and len(down) < 1000
        self._pays = self._room > 2 * entries and (slight or 6 * entries < by_sweeps)


def _factor(matrix: sparse.csr_array) -> tuple[np.ndarray, ...]:
    """The rows, columns, values and scale of `Factors` for one M-matrix."""
    try:
        lu = splu(matrix.T, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        raise Unsolvable(_NEVER_DESCENDS) from None
    lower, upper, pivots = lu.L.tocoo(), lu.U.tocoo(), lu.U.diagonal()
    state = np.argsort(lu.perm_c).astype(np.uint32)
    if (lu.perm_r != lu.perm_c).any() or (pivots < 1e-13 * matrix.diagonal()[state]).any():
        raise Unsolvable(_NEVER_DESCENDS)
    source = np.concatenate([lower.col, upper.col[::-1]])
    target = np.concatenate([lower.row, upper.row[::-1]])
    value = -np.concatenate([lower.data, (upper.data / pivots[upper.col])[::-1]])
    off = source != target
    return state[source[off]], state[target[off]], value[off], 1 / pivots[lu.perm_c]
