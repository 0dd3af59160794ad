"""Wynn's epsilon algorithm, for many series and many arguments at once.

From ε₋₁ = 0 and the partial sums ε₀, the table is

    εₖ₊₁(n) = εₖ₋₁(n + 1) + 1 / (εₖ(n + 1) - εₖ(n)),

and ε₂ₖ(n) is the value of the Padé approximant [n + k / k]. See Wynn, "On a Device for Computing
the eₘ(Sₙ) Transformation", 1956.
"""

import numpy as np

from pipeline._jit import kernel

_BATCH = 64


@kernel
def accelerate(coefficients: np.ndarray, arguments: np.ndarray, window: int) -> np.ndarray:
    """Padé values of each row's series, indexed [argument, order, series].

    The orders are the last `window`. Each value is the deepest finite entry of the table that
    uses the terms up to its order; leading zero terms do not count.
    """
    series, length = coefficients.shape
    result = np.zeros((len(arguments), window, series))
    older, newer = np.empty((length + 1, _BATCH)), np.empty((length + 1, _BATCH))
    best, power = np.empty((length, _BATCH)), np.empty(_BATCH)
    onset = np.zeros(series, np.int64)
    for row in range(series):
        while onset[row] < length and coefficients[row, onset[row]] == 0.0:
            onset[row] += 1
    for first in range(0, series * len(arguments), _BATCH):
        width = min(_BATCH, series * len(arguments) - first)
        for member in range(width):
            point, row = divmod(first + member, series)
            total, power[member] = 0.0, 1.0
            for term in range(length):
                value = 0.0
                if term + onset[row] < length:
                    value = coefficients[row, term + onset[row]] * power[member]
                    power[member] *= arguments[point]
                total += value
                best[term, member], older[term, member], newer[term, member] = (
                    total,
                    total,
                    1.0 / value,
                )
        # Row i of a column is its entry that ends at term i.
        for column in range(2, length):
            for term in range(length - 1, column - 1, -1):
                for member in range(width):
                    step = 1.0 / (newer[term, member] - newer[term - 1, member])
                    # Two infinite entries follow a converged column, which then carries on.
                    older[term, member] = older[term - 1, member] + (step if step == step else 0.0)
                if column % 2 == 0:
                    for member in range(width):
                        entry = older[term, member]
                        best[term, member] = entry if abs(entry) < np.inf else best[term, member]
            older, newer = newer, older
        for member in range(width):
            point, row = divmod(first + member, series)
            for back in range(min(window, length - onset[row])):
                value = best[length - onset[row] - 1 - back, member]
                result[point, window - 1 - back, row] = value * arguments[point] ** onset[row]
    return result
