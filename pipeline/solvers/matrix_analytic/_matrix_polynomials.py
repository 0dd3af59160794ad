"""Polynomials and Taylor series with matrix coefficients."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from pipeline._linalg import exit_rates, inverse_from_row_sums

# Ordinary elimination loses digits when a generator's rates exceed the shift by more than this.
_STIFF = 30


def with_row_sums(matrix: np.ndarray, sums: np.ndarray | float = 0.0) -> np.ndarray:
    """The matrix with its diagonal found from the other entries, which avoids cancellation."""
    result = matrix.copy()
    np.fill_diagonal(result, 0)
    np.fill_diagonal(result, sums - result.sum(axis=1))
    return result


def with_block_row_sums(matrix: np.ndarray, size: int) -> np.ndarray:
    """The same, for a matrix whose diagonal blocks are generators."""
    result = matrix.copy()
    for start in range(0, len(matrix), size):
        block = slice(start, start + size)
        result[block, block] = with_row_sums(matrix[block, block])
    return result


def kron(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The Kronecker product, of each matrix if `left` is a stack; far quicker than NumPy's."""
    product = left[..., :, None, :, None] * right[:, None, :]
    return product.reshape(*left.shape[:-2], left.shape[-2] * len(right), -1)


def horner(coefficients: np.ndarray, argument: np.ndarray) -> np.ndarray:
    """Σ coefficients[k] argument^k. A larger argument has each of its blocks multiplied."""
    size = coefficients.shape[-1]
    blocks = np.eye(argument.shape[-1] // size)
    total = kron(blocks, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = kron(blocks, coefficient) + total @ argument
    return total


def at_points(coefficients: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Σ coefficients[k] z^k for each z."""
    return np.tensordot(z[:, None] ** np.arange(len(coefficients)), coefficients, 1)


def around_one(coefficients: np.ndarray, terms: int) -> np.ndarray:
    """The first coefficients of the same polynomial in powers of z - 1."""
    binomials = special.comb(np.arange(len(coefficients)), np.arange(terms)[:, None])
    return np.tensordot(binomials, coefficients, 1)


def cauchy_product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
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


def bordered(centre: float, corner: np.ndarray) -> np.ndarray:
    """A matrix Z of 4 × 4 blocks that turns a function f into a series of divided differences.

    The last column of f(Z) holds the first three Taylor coefficients, at z = `centre`, of
    (f(z) - f(corner)) (z I - corner)⁻¹, found without a subtraction.
    """
    size = len(corner)
    matrix = centre * np.eye(4 * size) + np.eye(4 * size, k=size)
    matrix[-size:, -size:] = corner
    return matrix


def last_column(matrix: np.ndarray) -> np.ndarray:
    """The series in a function of a `bordered` matrix."""
    size = matrix.shape[1] // 4
    return matrix[:, -size:].reshape(4, -1, size)[2::-1]


def resolvent(rate: complex, Q: np.ndarray, block: int) -> np.ndarray:
    """(rate I - Q)⁻¹ for a stack of Q. A single real one may be block triangular."""
    size = Q.shape[-1]
    if size == 1:
        return 1 / (rate - Q)
    if Q.ndim > 2 or -Q.diagonal().min() < _STIFF * abs(rate):
        return np.linalg.inv(rate * np.eye(size) - Q)
    within, between = np.zeros(Q.shape, dtype=np.result_type(rate, Q)), Q.copy()
    for start in range(0, size, block or size):
        own = slice(start, start + (block or size))
        within[own, own] = inverse_from_row_sums(Q[own, own], rate + exit_rates(Q[own, own]))
        between[own, own] = 0
    inverse = within
    for _ in range(size // (block or size) - 1):
        inverse = within + within @ between @ inverse
    return inverse


def renewed(source: np.ndarray, kernel: np.ndarray, visits: np.ndarray) -> np.ndarray:
    """The series of row vectors X with X = source + X · kernel; `visits` inverts I - kernel[0]."""
    terms: list[np.ndarray] = []
    for k, term in enumerate(source):
        terms.append((term + sum(terms[j] @ kernel[k - j] for j in range(k))) @ visits)
    return np.array(terms)
