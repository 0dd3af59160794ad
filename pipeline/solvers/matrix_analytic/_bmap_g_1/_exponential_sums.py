"""Weighted sums of matrix exponentials at many times, for little more than the cost of one.

Σ wᵢ exp(Q tᵢ) is found by scaling and squaring (Moler and Van Loan, "Nineteen Dubious Ways to
Compute the Exponential of a Matrix", 1978), with the squares shared among the times.
"""

import math

import numpy as np
from scipy import sparse

TAYLOR_TERMS = 16
_VANISHED = 1e-20
_FACTORIALS = np.cumprod([1.0, *range(1, TAYLOR_TERMS + 1)])


def node_sum(
    times: np.ndarray, weights: np.ndarray, Q: np.ndarray, block: int, integrated: bool = False
) -> np.ndarray:
    """Σ weight · exp(Q time) over rising times, or with `integrated` the same of ∫₀ᵗ exp(Q u) du.

    Each time is a short remainder, taken by Taylor's series, plus powers of two, taken by squaring.
    The bits are applied from the lowest, and times that agree in all higher ones are summed.
    """
    norm = max(np.abs(Q).sum(axis=-1).max(), 1 / times[-1])
    step = 2.0 ** math.floor(math.log2(0.5 / norm))
    powers = _powers(Q * step)
    advances = _doublings(np.tensordot(1 / _FACTORIALS[:-1], powers, 1), times[-1] / step, block)
    if np.abs(advances[-1]).max() < _VANISHED:
        times = np.minimum(times, step * 2.0 ** (len(advances) - 1))
    steps, remainders = np.divmod(times, step)
    orders = np.arange(TAYLOR_TERMS) + integrated
    series = (remainders / step)[:, None] ** orders * (step**integrated / _FACTORIALS[orders])
    steps, weights, series = _merged(steps, weights, series * weights[:, None])
    sums = np.tensordot(series, powers, 1)
    span = np.tensordot(step / _FACTORIALS[1:], powers, 1)
    for advance in advances:
        steps, bits = np.divmod(steps, 2)
        odd = bits.nonzero()[0]
        sums[odd] = sums[odd] @ advance
        if integrated:
            sums[odd] += np.multiply.outer(weights[odd], span)
            span = span + span @ advance
        steps, weights, sums = _merged(steps, weights, sums)
    return sums[0]


def _doublings(advance: np.ndarray, most: float, block: int) -> list[np.ndarray]:
    """The powers 1, 2, 4, ... up to `most`, or until they vanish."""
    advances = [advance]
    while 2.0 ** len(advances) <= most and np.abs(advance).max() >= _VANISHED:
        advance = advance @ advance
        if advance.dtype == float:
            _restore_row_sums(advance, block or advance.shape[-1])
        advances.append(advance)
    return advances


def _merged(
    steps: np.ndarray, weights: np.ndarray, sums: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    starts = np.concatenate([[True], steps[1:] != steps[:-1]]).nonzero()[0]
    if len(starts) == len(steps):
        return steps, weights, sums
    # A sparse product adds large rows several times faster than `reduceat`.
    if sums[0].size > 256:
        bounds = np.append(starts, len(steps))
        groups = sparse.csr_array((np.ones(len(steps)), np.arange(len(steps)), bounds))
        sums = (groups @ sums.reshape(len(steps), -1)).reshape(-1, *sums.shape[1:])
    else:
        sums = np.add.reduceat(sums, starts)
    return steps[starts], np.add.reduceat(weights, starts), sums


def _powers(Q: np.ndarray) -> np.ndarray:
    powers = np.empty((TAYLOR_TERMS, *Q.shape), dtype=Q.dtype)
    powers[0] = np.eye(Q.shape[-1])
    for order in range(1, TAYLOR_TERMS):
        np.matmul(powers[order - 1], Q, out=powers[order])
    return powers


def _restore_row_sums(matrix: np.ndarray, block: int) -> None:
    """Keep stochastic blocks stochastic: each squaring would double their rounding error."""
    for start in range(0, matrix.shape[-1], block):
        diagonal = matrix[..., start : start + block, start : start + block]
        sums = diagonal.sum(axis=-1, keepdims=True)
        diagonal /= np.where(sums > 1 - 1e-13, sums, 1)
