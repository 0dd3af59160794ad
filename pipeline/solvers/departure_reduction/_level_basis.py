"""An orthonormal basis for decaying functions of the level.

The functions of Takenaka and Malmquist are the responses of a cascade of all-pass filters with
poles a₀, a₁, …; see Heuberger, Van den Hof and Wahlberg, "Modelling and Identification with
Rational Orthogonal Basis Functions", 2005. With poles spaced evenly in log(1 − a), a few dozen of
them stand for thousands of levels. Moving one level down maps their span into itself, by a
triangular matrix, so a recursion over the levels becomes one over the coefficients.
"""

import math
from typing import NamedTuple

import numpy as np

from pipeline._jit import kernel

# Between the distances of neighbouring poles from 1, in the measure (1 − a) / (1 + a).
_POLE_RATIO = 6.0


class LevelBasis(NamedTuple):
    """Function k has the value (`first` @ `shift`ⁿ)[k] at level n, and the pole poles[which[k]]."""

    poles: np.ndarray
    which: np.ndarray
    first: np.ndarray
    shift: np.ndarray


def level_basis(slowest: float, multiplicity: int) -> LevelBasis:
    """For functions that fall at least as fast as slowestⁿ, which is itself in the span."""
    nearest = (1 - slowest) / (1 + slowest)
    distances = np.geomspace(1, nearest, 1 + max(1, math.ceil(-math.log(nearest, _POLE_RATIO))))
    poles = (1 - distances) / (1 + distances)
    which = np.repeat(np.arange(len(poles)), multiplicity)
    size = len(which)
    shift, reaching = np.zeros((size, size)), np.zeros(size + 1)
    reaching[size] = 1
    first = np.empty(size)
    for k, pole in enumerate(poles[which].tolist()):
        gain = math.sqrt(1 - pole**2)
        shift[:, k], first[k] = gain * reaching[:size], gain * reaching[size]
        shift[k, k] = pole
        reaching *= -pole
        reaching[k] = gain
    return LevelBasis(poles, which, first, shift)


def powers(row: np.ndarray, matrix: np.ndarray, count: int) -> np.ndarray:
    """The rows `row` @ matrixⁿ for n below `count`, by doubling."""
    rows = row[None]
    while len(rows) < count:
        rows, matrix = np.vstack([rows, rows @ matrix]), matrix @ matrix
    return rows[:count]


@kernel
def recur(
    x: np.ndarray, gains: np.ndarray, poles: np.ndarray, which: np.ndarray, downward: bool
) -> np.ndarray:
    """Add A x(n + 1), or A x(n − 1), to each x(n) in turn. Downward, it returns x(0).

    `x` holds coefficients, by function, phase and column, and gains[i] is A (I − poles[i] A)⁻¹.
    """
    count, size = len(x), x.shape[1] * x.shape[2]
    carried, source, added = np.zeros_like(x[0]), np.empty_like(x[0]), np.empty_like(x[0])
    carry, given, step = carried.reshape(size), source.reshape(size), added.reshape(size)
    for turn in range(count):
        k = count - 1 - turn if downward else turn
        pole, own = poles[which[k]], x[k].reshape(size)
        gain = np.sqrt(1 - pole * pole)
        for i in range(size):
            given[i] = pole * own[i] + gain * carry[i]
        np.dot(gains[which[k]], source, added)
        for i in range(size):
            own[i] += step[i]
            carry[i] = gain * own[i] - pole * carry[i]
    return carried
