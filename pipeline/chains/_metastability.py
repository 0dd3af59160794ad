"""Random walks that look for a second peak, behind a valley that the chain hardly ever crosses.

An iteration balances each state to rounding, and a valley's flow can be smaller than that. The
peaks' weights are then arbitrary, and nothing in the residual shows it. The epsilon algorithm
likewise loses the terms of a series that come after the valley.
"""

import numpy as np
from scipy import sparse

from pipeline._jit import inlined, kernel

_WALKS = 1000
# The first walk makes a move for each state, and at least this many.
_FEWEST_MOVES = 100_000
# Each other walk may be this many times as long. When all together are, no more start.
_PATIENCE = 10


def has_trap(rates: sparse.csr_array, peak: int) -> bool:
    """Whether some walk from a random state stays away from where a walk from `peak` goes."""
    arrays = (rates.indptr.astype(np.int64), rates.indices.astype(np.int32, copy=False), rates.data)
    return _gets_stuck(*arrays, peak, np.random.default_rng(0))


@inlined
def _move(start: np.ndarray, target: np.ndarray, rate: np.ndarray, state: int, draw: float) -> int:
    total = 0.0
    for entry in range(start[state], start[state + 1]):
        total += rate[entry]
    entry, left = start[state], draw * total
    while entry < start[state + 1] - 1 and left >= rate[entry]:
        entry, left = entry + 1, left - rate[entry]
    return int(target[entry])


@kernel
def _gets_stuck(
    start: np.ndarray, target: np.ndarray, rate: np.ndarray, peak: int, random: np.random.Generator
) -> bool:
    size = len(start) - 1
    home, state = np.zeros(size, np.bool_), peak
    for _ in range(max(size, _FEWEST_MOVES)):
        home[state], state = True, _move(start, target, rate, state, random.random())
    moves, allowed = 0, _PATIENCE * max(size, _FEWEST_MOVES)
    for _ in range(_WALKS):
        state, limit = int(size * random.random()), moves + allowed
        while not home[state]:
            if moves == limit:
                return True
            state, moves = _move(start, target, rate, state, random.random()), moves + 1
        if moves > allowed:
            break
    return False
