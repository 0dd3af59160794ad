"""The resolvent (s − Q)⁻¹ of a quasi-birth-and-death process.

With U(n) the inverse of s less the censored rates of level n, solving (s − Q) x = y is

    z(n) = y(n) + up U(n + 1) z(n + 1)    downward, and then
    x(n) = U(n) (z(n) + down x(n − 1))    upward.

For row vectors all blocks are transposed, and up and down change places.
"""

import numpy as np

from pipeline.solvers.departure_reduction._first_passage import censored, inverse
from pipeline.solvers.departure_reduction._level_basis import recur
from pipeline.solvers.departure_reduction._space import Space

# The results only choose a subspace, so they need not be exact.
_LAST_STEP = 1e-4


class Resolvent:
    def __init__(self, space: Space, shift: float) -> None:
        self._space, self.shift = space, shift
        U = np.zeros((0, 0))
        if (tail := space.tail) is not None:
            local = tail.local - shift * np.eye(len(tail.local))
            U = inverse(-censored(tail.up, local, tail.down, _LAST_STEP))
            R, G = space.gains(tail.up @ U), space.gains(U @ tail.down)
            self._gains = {False: (R, G), True: (G.mT.copy(), R.mT.copy())}
        self._U = [U]
        for level in reversed(space.head):
            within = level.local + level.up @ (self._U[0] @ level.down)
            self._U.insert(0, inverse(shift * np.eye(len(within)) - within))

    def __call__(self, y: np.ndarray, left: bool) -> np.ndarray:
        space, x = self._space, y.copy()
        U = [each.T if left else each for each in self._U]
        blocks = [(at.down.T, at.up.T) if left else (at.up, at.down) for at in space.head]
        above = np.zeros((0, x.shape[1]))
        if space.tail is not None:
            (poles, which, _, _), (R, G) = space.basis, self._gains[left]
            tail = space.tail_of(x)
            above = U[-1] @ recur(tail, R, poles, which, True)
        for index in reversed(range(len(blocks))):
            rows = space.rows[index]
            x[rows] = above = U[index] @ (x[rows] + blocks[index][0] @ above)
        for index in range(1, len(blocks)):
            x[space.rows[index]] += U[index] @ (blocks[index - 1][1] @ x[space.rows[index - 1]])
        if space.tail is not None:
            # The basis begins with the pole 0, so its first function is the first level alone.
            tail[0] += blocks[-1][1] @ x[space.rows[-1]]
            tail[...] = U[-1] @ tail
            recur(tail, G, poles, which, False)
        return x
