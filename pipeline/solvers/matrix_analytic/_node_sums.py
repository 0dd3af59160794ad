"""Weighted sums of matrix exponentials at many times, for little more than the cost of one."""

import math

import numpy as np

TAYLOR_TERMS = 16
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
    steps, remainders = np.divmod(times, step)
    orders = np.arange(TAYLOR_TERMS) + integrated
    series = (remainders / step)[:, None] ** orders * (step**integrated / _FACTORIALS[orders])
    steps, weights, series = _merged(steps, weights, series * weights[:, None])
    powers = _powers(Q * step)
    sums = np.tensordot(series, powers, 1)
    advance = np.tensordot(1 / _FACTORIALS[:-1], powers, 1)
    span = np.tensordot(step / _FACTORIALS[1:], powers, 1)
    while steps[-1]:
        steps, bits = np.divmod(steps, 2)
        odd = np.flatnonzero(bits)
        sums[odd] = sums[odd] @ advance
        if integrated:
            sums[odd] += np.multiply.outer(weights[odd], span)
            span = span + span @ advance
        steps, weights, sums = _merged(steps, weights, sums)
        advance = advance @ advance
        if np.isrealobj(Q):
            _restore_row_sums(advance, block or Q.shape[-1])
    return sums[0]


def _merged(
    steps: np.ndarray, weights: np.ndarray, sums: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    starts = np.flatnonzero(np.concatenate([[True], steps[1:] != steps[:-1]]))
    if len(starts) == len(steps):
        return steps, weights, sums
    return steps[starts], np.add.reduceat(weights, starts), np.add.reduceat(sums, starts)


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
