"""BiCGStab with an incomplete LU preconditioner, for chains too wide to factor.

SciPy's `spilu` drops by size and takes longer to build than this takes to solve.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pipeline._jit import kernel


class Split(NamedTuple):
    """The off-diagonal of a matrix in CSR form; row i's upper part begins at `middle[i]`."""

    start: np.ndarray
    middle: np.ndarray
    column: np.ndarray
    value: np.ndarray


class Iteration:
    """Approximately solves (D - N) x = b, where N ≥ 0 and the columns of D - N sum to 0.

    The preconditioner is (P - L) P⁻¹ (P - U) for the triangles L and U of N and incomplete pivots
    P. Eisenstat's trick then makes a preconditioned step cost no more than a product with N.
    """

    def __init__(self, inflow: sparse.csr_array, outflow: np.ndarray) -> None:
        inflow.sort_indices()
        start, column = inflow.indptr.astype(np.uint64), inflow.indices.astype(np.uint32)
        self._split = Split(start, np.empty(len(outflow), np.uint64), column, inflow.data.copy())
        self._pivots = np.empty(len(outflow))
        _prepare(self._split, outflow, self._pivots)
        self._excess = outflow / self._pivots - 2

    def solve(self, b: np.ndarray, reduction: float, steps: int) -> tuple[np.ndarray, bool]:
        """The solution, and whether the residual fell by `reduction` within so many steps."""
        return _bicgstab(self._split, self._excess, b / self._pivots, reduction, steps)


@kernel
def _prepare(split: Split, outflow: np.ndarray, pivots: np.ndarray) -> None:
    """Find the pivots, and divide each row by its own."""
    start, middle, column, value = split
    for row in range(len(outflow)):
        pivot, middle[row] = outflow[row], start[row]
        for entry in range(start[row], start[row + 1]):
            other = column[entry]
            if other > row:
                break
            middle[row] = entry + np.uint64(1)
            for back in range(middle[other], start[other + 1]):
                if column[back] == row:
                    pivot -= value[entry] * value[back]
        pivots[row] = max(pivot, 1e-3 * outflow[row])
        for entry in range(start[row], start[row + 1]):
            value[entry] /= pivots[row]


@kernel
def _solve_upper(split: Split, b: np.ndarray, x: np.ndarray) -> None:
    start, middle, column, value = split
    for row in range(len(b) - 1, -1, -1):
        total = b[row]
        for entry in range(middle[row], start[row + 1]):
            total += value[entry] * x[column[entry]]
        x[row] = total


@kernel
def _solve_lower(split: Split, x: np.ndarray) -> None:
    start, middle, column, value = split
    for row in range(len(x)):
        total = x[row]
        for entry in range(start[row], middle[row]):
            total += value[entry] * x[column[entry]]
        x[row] = total


@kernel
def _apply(
    split: Split, excess: np.ndarray, v: np.ndarray, result: np.ndarray, work: np.ndarray
) -> None:
    _solve_upper(split, v, work)
    for row in range(len(v)):
        result[row] = v[row] + excess[row] * work[row]
    _solve_lower(split, result)
    for row in range(len(v)):
        result[row] += work[row]


@kernel
def _bicgstab(
    split: Split, excess: np.ndarray, r: np.ndarray, reduction: float, steps: int
) -> tuple[np.ndarray, bool]:
    size = len(r)
    _solve_lower(split, r)
    x, v, t, work = np.zeros(size), np.empty(size), np.empty(size), np.empty(size)
    p, shadow = r.copy(), r.copy()
    rho = np.dot(r, r)
    goal, reached = reduction**2 * rho, rho == 0.0
    for _ in range(0 if reached else steps):
        _apply(split, excess, p, v, work)
        alpha = rho / np.dot(shadow, v)
        for i in range(size):
            r[i] -= alpha * v[i]
        _apply(split, excess, r, t, work)
        tr, tt, rr = np.dot(t, r), np.dot(t, t), np.dot(r, r)
        # Sleijpen and van der Vorst's floor on the step keeps drifting chains from stagnating.
        omega = np.copysign(max(abs(tr) / tt, 0.7 * np.sqrt(rr / tt)), tr) if tt else 0.0
        if not abs(alpha * omega) < np.inf:
            break
        for i in range(size):
            x[i] += alpha * p[i] + omega * r[i]
            r[i] -= omega * t[i]
        reached = np.dot(r, r) <= goal
        if reached:
            break
        previous, rho = rho, np.dot(shadow, r)
        beta = rho / previous * alpha / omega
        for i in range(size):
            p[i] = r[i] + beta * (p[i] - omega * v[i])
    _solve_upper(split, x, work)
    return work, reached
