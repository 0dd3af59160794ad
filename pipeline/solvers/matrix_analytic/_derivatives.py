"""Derivatives by load of a single queue's measures, from solves at nearby loads.

A central difference over ±h has an error in even powers of h, which halving h removes one by one;
see Ridders, "Accurate Computation of F′(x) and F′(x) F″(x)", 1982. The slopes to the left and to
the right differ by odd powers of h. What is left of that difference shows a kink.
"""

from collections.abc import Callable, Iterator

import numpy as np

from pipeline.solvers._method import Measured

_MOST_HALVINGS = 12
_SAFETY = 4.0
# Extrapolating makes no more than this of the last difference's own error.
_NOISE_GROWTH = 2.0


def slopes(solve: Callable[[float], Measured], load: float, step: float) -> Iterator[Measured]:
    """Ever better slopes of what `solve` gives at a load, which it can within `step` of `load`."""
    middle = solve(load)
    tables = {name: _Table(value, middle.errors[name]) for name, value in middle.values.items()}
    for halving in range(_MOST_HALVINGS):
        h = step / 2**halving
        below, above = solve(load - h), solve(load + h)
        for name, table in tables.items():
            error = below.errors[name] + above.errors[name]
            table.add(below.values[name], above.values[name], error, h)
        if halving >= 2:
            values = {name: table.best for name, table in tables.items()}
            yield Measured(values, {name: table.error for name, table in tables.items()})


class _Table:
    def __init__(self, middle: np.ndarray, error: np.ndarray) -> None:
        self._middle, self._middle_error = middle, error
        self._slopes: list[np.ndarray] = []
        self._kinks: list[np.ndarray] = []
        self.best, self.error = np.full_like(middle, np.nan), np.full_like(middle, np.inf)

    def add(self, below: np.ndarray, above: np.ndarray, error: np.ndarray, h: float) -> None:
        before = self._slopes
        self._slopes = _extrapolated(before, (above - below) / (2 * h), first_power=2)
        kink = (above + below - 2 * self._middle) / (2 * h)
        self._kinks = _extrapolated(self._kinks, kink, first_power=1)
        if len(before) < 2:
            return
        slope = self._slopes[-1]
        noise = _NOISE_GROWTH * (error + self._middle_error) / h
        error = _SAFETY * (np.abs(slope - before[-1]) + np.abs(self._kinks[-1])) + noise
        # A shorter step that contradicts a longer one has seen more of the curve.
        is_better = (error < self.error) | (np.abs(slope - self.best) > error + self.error)
        self.best = np.where(is_better, slope, self.best)
        self.error = np.where(is_better, error, self.error)


def _extrapolated(row: list[np.ndarray], newest: np.ndarray, first_power: int) -> list[np.ndarray]:
    """The next row of Richardson's table, for an error in every other power of the step."""
    result = [newest]
    for column, earlier in enumerate(row):
        result.append(result[-1] + (result[-1] - earlier) / (2 ** (first_power + 2 * column) - 1))
    return result
