"""Chains of M/G/1 type, which go down one level at a time, by a recursion that never subtracts.

With Ā(k, n) the rates from level k into level n of the chain censored to the levels up to n,

    πₙ = Σ πₖ Ā(k, n) (-Ā(n, n))⁻¹,    summed over k < n.

See Ramaswami, "A Stable Recursion for the Steady State Vector in Markov Chains of M/G/1 Type",
1988.
"""

from collections.abc import Callable

import numpy as np

from pipeline._linalg import closed_classes, stationary
from pipeline.solvers._budget import Budget
from pipeline.solvers._request import Unsolvable
from pipeline.solvers.matrix_analytic._matrix_polynomials import with_row_sums

BlockByLevel = Callable[[int], np.ndarray]


def solve_levels(
    top: int, into_top: np.ndarray, into: BlockByLevel, down: BlockByLevel, budget: Budget
) -> tuple[np.ndarray, np.ndarray]:
    """The stationary vector up to a factor, level after level, and the top level's multiplier.

    `into(n)` stacks the rates into level n from the levels just below it and, last, from itself;
    its diagonal is not read. `down(n)` leads from n to n - 1. A level's probabilities are those of
    the levels just below, times its multiplier.
    """
    multipliers, column = [], into_top
    for level in range(top, 0, -1):
        if level % 64 == 0:
            budget.check_time()
        falling = down(level)
        size = len(falling)
        sojourn = np.linalg.inv(with_row_sums(-column[-size:], falling.sum(axis=1)))
        multipliers.append(column[:-size] @ sojourn)
        column = into(level - 1).copy()
        column[len(column) - len(multipliers[-1]) :] += multipliers[-1] @ falling
    bottom = np.maximum(column, 0)
    if len(bottom) > 1 and not bottom.all() and len(closed_classes(bottom)) > 1:
        raise Unsolvable("the steady state depends on the starting phase; connect the phases")
    vector = np.zeros(len(bottom) + sum(multiplier.shape[1] for multiplier in multipliers))
    vector[: len(bottom)], end = stationary(bottom), len(bottom)
    for multiplier in reversed(multipliers):
        below, size = multiplier.shape
        vector[end : end + size] = vector[end - below : end] @ multiplier
        if (mass := abs(vector[end : end + size].sum())) > 1e100:
            vector[: end + size] /= mass
        end += size
    return vector, multipliers[0] if multipliers else bottom
