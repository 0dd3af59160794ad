"""The matrix G of first passages down one level, and the generator D[G] that goes with it.

G is the least non-negative solution of G = Σ Aₖ Gᵏ. For the BMAP/G/1 queue that is

    G = E exp(D[G] S),    D[G] = Σ Dₖ Gᵏ;

see Lucantoni, "New Results on the Single Server Queue with a Batch Markovian Arrival Process",
1991.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from pipeline._linalg import inverse_from_row_sums
from pipeline.solvers._budget import Budget
from pipeline.solvers._request import Unsolvable
from pipeline.solvers.matrix_analytic._matrix_polynomials import with_row_sums

# Maps a matrix to its next iterate, and [[X, E], [0, X]] to the same form with the derivative.
Step = Callable[[np.ndarray], np.ndarray]


def _generator(matrix: np.ndarray) -> np.ndarray:
    return with_row_sums(np.maximum(matrix, 0))


def _sizes(matrix: np.ndarray) -> np.ndarray:
    """What each entry's change is measured against: rare moves decide long queues."""
    rows = np.abs(matrix.diagonal())[:, None]
    return np.maximum(np.abs(matrix), np.where(rows > 0, 1e-7 * rows, 1))


def _change(old: np.ndarray, new: np.ndarray) -> float:
    return float(np.abs((new - old) / _sizes(new)).max())


def _newton_step(step: Step, X: np.ndarray, image: np.ndarray, budget: Budget) -> np.ndarray:
    size = len(X)
    scale = _sizes(image)
    doubled = np.kron(np.eye(2), X)

    def jacobian(direction: np.ndarray) -> np.ndarray:
        budget.check_time()
        doubled[:size, size:] = scale * direction.reshape(size, size)
        return direction - (step(doubled)[:size, size:] / scale).ravel()

    operator = LinearOperator((size**2, size**2), jacobian, dtype=float)
    residual = ((image - X) / scale).ravel()
    correction, _ = gmres(operator, residual, rtol=1e-9, restart=80, maxiter=1)
    return X + scale * correction.reshape(size, size)


def _polished(step: Step, X: np.ndarray, budget: Budget) -> np.ndarray | None:
    """Newton's method among generators, until only rounding moves it. None if it strays."""
    previous = np.inf
    for _ in range(16):
        proposal = _newton_step(step, X, _generator(step(X)), budget)
        change = _change(X, with_row_sums(proposal))
        if not np.isfinite(change):
            break
        X = _generator(proposal)
        if change < 1e-11 or previous / 4 < change < 1e-5:
            return X
        previous = change
    return None


def solve_generator(step: Step, guess: np.ndarray, below: np.ndarray, budget: Budget) -> np.ndarray:
    """The one fixed point of a monotone, convex `step` that is a generator.

    Substitution from a generator, as Lucantoni advises, is quick at any load unless phases change
    slowly. Newton's method then takes over. If that strays, it starts again from `below`, a
    matrix under the solution, from where it is certain to converge.
    """
    if len(guess) == 1:
        return np.zeros((1, 1))
    X, previous = _generator(guess), np.inf
    for count in range(200):
        budget.check_time()
        X, old = _generator(step(X)), X
        change = _change(old, X)
        if change < 5e-16 or previous <= change < 1e-14:
            return X
        if count > 4 and change > 1e-14 and change > (0.5 if len(X) < 8 else 0.8) * previous:
            break
        previous = change
    solution = _polished(step, X, budget)
    if solution is None:
        X = below
        for _ in range(60):
            X, old = _newton_step(step, X, step(X), budget), X
            if not _change(old, X) > 1e-5:
                break
        solution = _polished(step, _generator(X), budget)
    if solution is None:
        raise Unsolvable(
            "the iteration for G does not settle, as the rates are too far apart; "
            "try solver.method direct with phase-type service"
        )
    return solution


def logarithmic_reduction(down: np.ndarray, local: np.ndarray, up: np.ndarray) -> np.ndarray:
    """G of a stable quasi-birth-death process, by the doubling of Latouche and Ramaswami.

    Each diagonal is taken from the row sums, as Ye proposed, so heavy loads lose no digits.
    """
    size = len(local)
    moves = np.hstack([down, up])
    moves = inverse_from_row_sums(local, moves.sum(axis=1)) @ moves
    G, climbed = moves[:, :size].copy(), moves[:, size:]
    for _ in range(64):
        if climbed.sum(axis=1).max() < 1e-18:
            return G / G.sum(axis=1, keepdims=True)
        down, up = moves[:, :size], moves[:, size:]
        moves = np.hstack([down @ down, up @ up])
        moves = inverse_from_row_sums(down @ up + up @ down, moves.sum(axis=1)) @ moves
        G += climbed @ moves[:, :size]
        climbed = climbed @ moves[:, size:]
    raise Unsolvable("from some phase the queue grows for ever; lower the load")
