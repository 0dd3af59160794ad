"""Small solutions of very many linear inequalities in few unknowns."""

import numpy as np
from scipy import optimize, sparse

_LARGEST = 1e10
_ROUNDS = 40
_ROWS_A_ROUND = 60


def least_solution(
    rows: sparse.csr_array, limits: np.ndarray, is_signed: np.ndarray, slack: float
) -> np.ndarray | None:
    """An x with rows @ x ≤ limits + slack and a small Σ |x|, or None if none is found.

    It is at least 0 unless `is_signed`. The linear program is given only rows that an earlier
    solution broke, as in Kelley, "The Cutting-Plane Method for Solving Convex Programs", 1960.
    """
    count, unknowns = rows.shape
    step = _ROWS_A_ROUND + 2 * unknowns
    active = np.unique(np.linspace(0, count - 1, step).astype(int))
    bounds = np.zeros((2 * unknowns, 2))
    bounds[:, 1] = _LARGEST * np.append(np.ones(unknowns), is_signed)
    for _ in range(_ROUNDS):
        part = rows[active]
        found = optimize.linprog(
            np.ones(2 * unknowns), sparse.hstack([part, -part]), limits[active], bounds=bounds
        )
        if found.status != 0:
            return None
        x = found.x[:unknowns] - found.x[unknowns:]
        excess = rows @ x - limits
        broken = np.flatnonzero(excess > slack)
        if not len(broken):
            return x
        broken = broken[np.argsort(-excess[broken])]
        # The worst rows are often alike, so others come along.
        chosen = np.append(broken[: step // 4], broken[:: len(broken) // step + 1])
        if np.isin(chosen, active).all():
            return None
        active = np.union1d(active, chosen)
    return None
