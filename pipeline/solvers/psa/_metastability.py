"""A test for metastability: sets of states that the chain rarely enters and rarely leaves.

Such a chain is nearly completely decomposable (Courtois, "Decomposability", 1977). The epsilon
algorithm loses the late terms of its series, which carry the weight of those sets. The test starts
seeded random walks all over the chain, and asks whether each reaches the states that a walk from
the mode visits.
"""

import numpy as np
from scipy import sparse

from pipeline._jit import inlined, kernel

_WALKS = 1000
# The first walk makes a move for each state, and at least this many.
_FEWEST_MOVES = 100_000
# Each other walk may be this many times as long. When all together are, no more start.
_PATIENCE = 10


def is_metastable(rates: sparse.csr_array, mode: int) -> bool:
    """Whether some walk from a random state stays away from where a walk from `mode` goes."""
    arrays = (rates.indptr.astype(np.int64), rates.indices.astype(np.int32, copy=False), rates.data)
    return _gets_stuck(*arrays, mode, np.random.default_rng(0))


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
    start: np.ndarray, target: np.ndarray, rate: np.ndarray, mode: int, random: np.random.Generator
) -> bool:
    size = len(start) - 1
    home, state = np.zeros(size, np.bool_), mode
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
