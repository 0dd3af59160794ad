"""The matrix G of first passages down one level, and the generator D[G] that goes with it."""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from pipeline.solvers._request import Unsolvable
from pipeline.solvers.matrix_analytic._budget import Budget
from pipeline.solvers.matrix_analytic._matrices import with_row_sums

# Maps a matrix to its next iterate, and [[X, E], [0, X]] to the same form with the derivative.
Step = Callable[[np.ndarray], np.ndarray]
_SETTLED = 1e-11


def _generator(matrix: np.ndarray) -> np.ndarray:
    return with_row_sums(np.maximum(matrix, 0))


def _row_sizes(matrix: np.ndarray) -> np.ndarray:
    sizes = np.abs(matrix.diagonal())
    return np.where(sizes > 0, sizes, 1)[:, None]


def _change(old: np.ndarray, new: np.ndarray) -> float:
    """The largest change of a row, relative to the row: slow phases count as much as fast ones."""
    return float(np.abs((new - old) / _row_sizes(new)).max())


def _newton_step(step: Step, X: np.ndarray, image: np.ndarray, budget: Budget) -> np.ndarray:
    size = len(X)
    rows = _row_sizes(image)
    doubled = np.kron(np.eye(2), X)

    def jacobian(direction: np.ndarray) -> np.ndarray:
        budget.check_time()
        doubled[:size, size:] = rows * direction.reshape(size, size)
        return direction - (step(doubled)[:size, size:] / rows).ravel()

    operator = LinearOperator((size**2, size**2), jacobian, dtype=float)
    residual = ((image - X) / rows).ravel()
    correction, _ = gmres(operator, residual, rtol=1e-9, restart=80, maxiter=1)
    return X + rows * correction.reshape(size, size)


def _polished(step: Step, X: np.ndarray, budget: Budget) -> tuple[np.ndarray, float]:
    """Newton's method among generators, until it stops gaining. Also gives the last residual."""
    best, least = X, np.inf
    for _ in range(30):
        image = _generator(step(X))
        change = _change(X, image)
        gained = change < least / 2
        if change < least:
            best, least = X, change
        if change < 5e-16 or not np.isfinite(change) or (least < _SETTLED and not gained):
            break
        if change > 100 * least:
            break
        X = _generator(_newton_step(step, X, image, budget))
    return best, least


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
    X, residual = _polished(step, X, budget)
    if not residual < _SETTLED:
        X = below
        for _ in range(100):
            X, old = _newton_step(step, X, step(X), budget), X
            if not _change(old, X) > 1e-7:
                break
        X, residual = _polished(step, _generator(X), budget)
    if not residual < _SETTLED:
        raise Unsolvable(
            "the iteration for G does not settle, as the rates are too far apart; "
            "try solver.method direct with phase-type service"
        )
    return X


def logarithmic_reduction(down: np.ndarray, local: np.ndarray, up: np.ndarray) -> np.ndarray:
    """G of a stable quasi-birth-death process, by the doubling of Latouche and Ramaswami.

    Each diagonal is taken from the row sums, as Ye proposed, so heavy loads lose no digits.
    """
    size = len(local)
    moves = np.hstack([down, up])
    moves = np.linalg.solve(with_row_sums(-local, moves.sum(axis=1)), moves)
    G, climbed = moves[:, :size].copy(), moves[:, size:]
    for _ in range(64):
        if climbed.sum(axis=1).max() < 1e-18:
            G = np.maximum(G, 0)
            return G / G.sum(axis=1, keepdims=True)
        down, up = moves[:, :size], moves[:, size:]
        moves = np.hstack([down @ down, up @ up])
        moves = np.linalg.solve(with_row_sums(-(down @ up + up @ down), moves.sum(axis=1)), moves)
        G += climbed @ moves[:, :size]
        climbed = climbed @ moves[:, size:]
    raise Unsolvable("from some phase the queue grows for ever; lower the load")
