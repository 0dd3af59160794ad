"""Three textbook ways to a stationary vector."""

import numba
import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from benchmarks.calibration.reference.parts import balance


class NoAnswer(Exception):
    """The reference method is out of its depth."""


def generator_of(rates: sparse.sparray) -> sparse.csr_array:
    """Put the right diagonal on a matrix of rates."""
    moves = sparse.csr_array(rates - sparse.diags_array(rates.diagonal()))
    return sparse.csr_array(moves - sparse.diags_array(moves.sum(axis=1)))


def by_elimination(Q: sparse.csr_array) -> np.ndarray:
    """Sparse LU, with the probability of state 0 fixed."""
    system = sparse.csc_array(-Q[1:, 1:].T)
    factors = linalg.splu(
        system, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
    )
    weights = np.r_[1, factors.solve(Q[[0], 1:].toarray()[0])]
    return weights / weights.sum()


def by_iteration(Q: sparse.csr_array, counts: np.ndarray) -> np.ndarray:
    """BiCGStab with an incomplete LU, for chains on which elimination would fill in."""
    A = sparse.csr_array(-Q.T)
    A.sort_indices()
    factors, diagonal = _incomplete_lu(A.indptr, A.indices, A.data)
    inverse = linalg.LinearOperator(
        A.shape, lambda b: _substitute(A.indptr, A.indices, factors, diagonal, b), dtype=float
    )
    p = 0.5 ** counts.sum(axis=1)
    for _ in range(20):
        p -= inverse @ (A @ p)
    for _ in range(5):
        p /= p.sum()
        residual = A @ p
        if np.abs(residual).sum() < 2e-14 * (A.diagonal() @ p):
            return p
        size = np.linalg.norm(residual)
        p -= size * linalg.bicgstab(A, residual / size, M=inverse, rtol=1e-7, maxiter=120)[0]
    raise NoAnswer


@numba.njit
def _incomplete_lu(starts, columns, values):  # type: ignore[no-untyped-def]
    size = len(starts) - 1
    factors, diagonal, position = values.copy(), np.zeros(size, np.int64), np.full(size, -1)
    for i in range(size):
        for a in range(starts[i], starts[i + 1]):
            position[columns[a]] = a
        diagonal[i] = position[i]
        for a in range(starts[i], diagonal[i]):
            k = columns[a]
            factors[a] *= factors[diagonal[k]]
            for b in range(diagonal[k] + 1, starts[k + 1]):
                if position[columns[b]] >= 0:
                    factors[position[columns[b]]] -= factors[a] * factors[b]
        # The matrix is singular, so a pivot may vanish. The diagonal holds reciprocals.
        factors[diagonal[i]] = 1 / max(factors[diagonal[i]], 1e-6 * values[diagonal[i]])
        for a in range(starts[i], starts[i + 1]):
            position[columns[a]] = -1
    return factors, diagonal


@numba.njit
def _substitute(starts, columns, factors, diagonal, b):  # type: ignore[no-untyped-def]
    x = b.copy()
    for i in range(len(x)):
        total = x[i]
        for a in range(starts[i], diagonal[i]):
            total -= factors[a] * x[columns[a]]
        x[i] = total
    for i in range(len(x) - 1, -1, -1):
        total = x[i]
        for a in range(diagonal[i] + 1, starts[i + 1]):
            total -= factors[a] * x[columns[a]]
        x[i] = total * factors[diagonal[i]]
    return x


def matrix_geometric(Q: sparse.csr_array, edge: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Solve the quasi-birth-death process of which `Q` shows the beginning.

    The first `edge` states are its boundary, and blocks of `width` states repeat from there.
    Returns the boundary's probabilities and one row for each block, until they are negligible.
    """
    first, second, third = (slice(edge + k * width, edge + (k + 1) * width) for k in range(3))
    down, stay, up = (Q[second, block].toarray() for block in (first, second, third))
    sojourn = np.linalg.inv(-stay - up @ _first_passage(down, stay, up))
    entry = Q[:edge, first] @ sojourn
    censored = Q[:edge, :edge].toarray() + entry @ Q[first, :edge]
    censored[np.diag_indices(edge)] -= censored.sum(axis=1)
    boundary = balance(censored)
    R = up @ sojourn
    rows = [boundary @ entry]
    while rows[-1].sum() > 1e-19:
        if len(rows) * width > 3e7:
            raise NoAnswer
        rows.append(rows[-1] @ R)
    total = boundary.sum() + np.sum(rows)
    return boundary / total, np.array(rows) / total


def _first_passage(down: np.ndarray, stay: np.ndarray, up: np.ndarray) -> np.ndarray:
    """The matrix G by cyclic reduction. Only the columns where a step down can end are kept."""
    ends = np.flatnonzero(down.any(axis=0))
    step = down = down[:, ends]
    stay, lowest = stay.copy(), stay.copy()
    for _ in range(40):
        sojourn = np.linalg.inv(-stay)
        falls, rises = sojourn @ down, sojourn @ up
        back = up @ falls
        lowest[:, ends] += back
        if (back.sum(axis=1) / -lowest.diagonal()).max() < 1e-17:
            G = np.zeros_like(stay)
            G[:, ends] = np.linalg.solve(-lowest, step)
            return G / G.sum(axis=1, keepdims=True)
        stay[:, ends] += back
        stay += down @ rises[ends]
        down, up = down @ falls[ends], up @ rises
        # Rows sum to zero; restoring that keeps rounding from growing with each doubling.
        stay[np.diag_indices_from(stay)] -= stay.sum(axis=1) + down.sum(axis=1) + up.sum(axis=1)
    raise NoAnswer
