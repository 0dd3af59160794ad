"""Wynn's epsilon algorithm, for many series and many arguments at once."""

import numpy as np

from pipeline._jit import kernel

_LANES = 64


@kernel
def accelerate(coefficients: np.ndarray, arguments: np.ndarray, window: int) -> np.ndarray:
    """Padé values of each row's series, indexed [argument, order, series].

    The orders are the last `window`. Each value is the deepest finite entry of the table that
    uses the terms up to its order; leading zero terms do not count.
    """
    series, length = coefficients.shape
    result = np.zeros((len(arguments), window, series))
    older, newer = np.empty((length + 1, _LANES)), np.empty((length + 1, _LANES))
    best, power = np.empty((length, _LANES)), np.empty(_LANES)
    onset = np.zeros(series, np.int64)
    for row in range(series):
        while onset[row] < length and coefficients[row, onset[row]] == 0.0:
            onset[row] += 1
    for first in range(0, series * len(arguments), _LANES):
        lanes = min(_LANES, series * len(arguments) - first)
        for lane in range(lanes):
            point, row = divmod(first + lane, series)
            total, power[lane] = 0.0, 1.0
            for term in range(length):
                value = 0.0
                if term + onset[row] < length:
                    value = coefficients[row, term + onset[row]] * power[lane]
                    power[lane] *= arguments[point]
                total += value
                best[term, lane], older[term, lane], newer[term, lane] = total, total, 1.0 / value
        # Row i of a column is its entry that ends at term i.
        for column in range(2, length):
            for term in range(length - 1, column - 1, -1):
                for lane in range(lanes):
                    step = 1.0 / (newer[term, lane] - newer[term - 1, lane])
                    # Two infinite entries follow a converged column, which then carries on.
                    older[term, lane] = older[term - 1, lane] + (step if step == step else 0.0)
                if column % 2 == 0:
                    for lane in range(lanes):
                        entry = older[term, lane]
                        best[term, lane] = entry if abs(entry) < np.inf else best[term, lane]
            older, newer = newer, older
        for lane in range(lanes):
            point, row = divmod(first + lane, series)
            for back in range(min(window, length - onset[row])):
                value = best[length - onset[row] - 1 - back, lane]
                result[point, window - 1 - back, row] = value * arguments[point] ** onset[row]
    return result
