"""Polynomials and Taylor series with matrix coefficients."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from pipeline.models._matrices import stationary


def with_row_sums(matrix: np.ndarray, sums: np.ndarray | float = 0.0) -> np.ndarray:
    """The matrix with its diagonal found from the other entries, which avoids cancellation."""
    result = matrix.copy()
    np.fill_diagonal(result, 0)
    np.fill_diagonal(result, sums - result.sum(axis=1))
    return result


def horner(coefficients: np.ndarray, argument: np.ndarray) -> np.ndarray:
    """Σ coefficients[k] @ argument^k."""
    total = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = coefficient + total @ argument
    return total


def at_points(coefficients: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Σ coefficients[k] z^k for each z."""
    return np.tensordot(z[:, None] ** np.arange(len(coefficients)), coefficients, 1)


def around_one(coefficients: np.ndarray, terms: int) -> np.ndarray:
    """The first coefficients of the same polynomial in powers of z - 1."""
    binomials = special.comb(np.arange(len(coefficients)), np.arange(terms)[:, None])
    return np.tensordot(binomials, coefficients, 1)


def times(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The product of two series of vectors or matrices, as long as the second."""
    return np.array(
        [
            sum(first[j] @ second[k - j] for j in range(min(k + 1, len(first))))
            for k in range(len(second))
        ]
    )


def toeplitz(series: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
    """The block-triangular matrix whose functions have the series' functions as first row."""
    count, size = len(series), len(series[0])
    matrix = np.zeros((count, size, count, size))
    for row in range(count):
        for column in range(row, count):
            matrix[row, :, column] = series[column - row]
    return matrix.reshape(count * size, -1)


def first_row(matrix: np.ndarray, size: int) -> np.ndarray:
    """The series that a block-triangular Toeplitz matrix stands for."""
    return matrix[:size].reshape(size, -1, size).swapaxes(0, 1)


def divided(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """The series of row vectors X with X · denominator = numerator, one term shorter than they.

    The denominator starts with a multiple of a generator. That leaves each term of X open by a
    multiple of its stationary vector, which the row sums of the next order fix.
    """
    leading = with_row_sums(denominator[0])
    null = stationary(np.abs(leading))
    inverse = np.linalg.inv(leading + (np.trace(leading) / len(null) or 1.0) * null)
    sums = denominator.sum(axis=2)
    terms: list[np.ndarray] = []
    for k in range(len(denominator) - 1):
        part = (numerator[k] - sum(terms[j] @ denominator[k - j] for j in range(k))) @ inverse
        rest = numerator[k + 1].sum() - sum(terms[j] @ sums[k + 1 - j] for j in range(k))
        terms.append(part + null * (rest - part @ sums[1]) / (null @ sums[1]))
    return np.array(terms)
