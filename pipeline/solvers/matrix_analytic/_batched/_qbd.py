"""Many MAP/PH/1 queues of one shape, solved together as quasi-birth-death processes.

Logarithmic reduction gives G, and from it R. Level n has the probabilities π₁ Rⁿ⁻¹, so the moments
are closed forms in (I - R)⁻¹. See Neuts, "Matrix-Geometric Solutions in Stochastic Models", 1981.

The last axis of every array runs over the queues. Only elementwise operations are used, so a
queue's result is the same to the last bit whatever stands beside it. No step but the inverse of
I - R subtracts, so the relative error is a small multiple of the rounding unit times its trace.
"""

from typing import NamedTuple

import numpy as np


class Observed(NamedTuple):
    """The queue as some observers find it."""

    empty: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    wait: np.ndarray
    wait_square: np.ndarray


class BatchSolution(NamedTuple):
    load: np.ndarray
    rate: np.ndarray
    condition: np.ndarray
    any_time: Observed
    arrivals: Observed


def product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    total = a[:, 0, None] * b[0]
    for k in range(1, len(b)):
        total += a[:, k, None] * b[k]
    return total


def row_sums(matrix: np.ndarray) -> np.ndarray:
    total = matrix[:, :1].copy()
    for k in range(1, matrix.shape[1]):
        total += matrix[:, k, None]
    return total


def _kron(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    blocks = a[:, None, :, None] * b[None, :, None]
    return blocks.reshape(len(a) * len(b), a.shape[1] * b.shape[1], -1)


def _identity(size: int, members: int = 1) -> np.ndarray:
    return np.repeat(np.eye(size)[:, :, None], members, axis=2)


def _solve_m_matrix(moves: np.ndarray, sums: np.ndarray | None, right: np.ndarray) -> np.ndarray:
    """Solve with off-diagonal entries -`moves` and these row sums; or, with none, I - `moves`."""
    size = len(moves)
    table = np.concatenate([moves, moves[:, :1] if sums is None else sums, right], axis=1)
    for k in range(size):
        pivot = 1 - table[k, k] if sums is None else sum(table[k, k + 1 : size + 1])
        row = table[k, k + 1 :] / pivot
        table[:, k + 1 :] += table[:, k, None] * row
        table[k, k + 1 :] = row
    return table[:, size + 1 :]


def _stationary(rates: np.ndarray) -> np.ndarray:
    """As a row: the time in each other state between two visits to state 0."""
    others, members = len(rates) - 1, rates.shape[2]
    weights = np.ones((1, others + 1, members))
    if others:
        sojourn = _solve_m_matrix(rates[1:, 1:], rates[1:, :1], _identity(others, members))
        weights[:, 1:] = product(rates[:1, 1:], sojourn)
    return weights / row_sums(weights)


def _logarithmic_reduction(down: np.ndarray, local: np.ndarray, up: np.ndarray) -> np.ndarray:
    """G, as in `_g_matrix`, whose matrix products would make a result depend on the batch.

    Queues leave the iteration as they finish; NaN is left for any that never do.
    """
    size, members = len(local), np.arange(local.shape[2])
    result, moves = np.full(local.shape, np.nan), np.concatenate([down, up], axis=1)
    paths = moves = _solve_m_matrix(local, row_sums(moves), moves)
    for _ in range(60):
        going = paths[:, size:].max(axis=(0, 1)) > 1e-19
        if not going.all():
            result[..., members[~going]] = paths[:, :size, ~going]
            members, paths, moves = (
                members[going],
                paths.compress(going, 2),
                moves.compress(going, 2),
            )
            if not len(members):
                break
        falls, rises = product(moves[:, :size], moves), product(moves[:, size:], moves)
        back = falls[:, size:] + rises[:, :size]
        falls[:, size:] = rises[:, size:]
        moves = _solve_m_matrix(back, row_sums(falls), falls)
        arrived, paths = paths[:, :size], product(paths[:, size:], moves)
        paths[:, :size] += arrived
    return result


def exits(T: np.ndarray) -> np.ndarray:
    rates, diagonal = -row_sums(T), T.diagonal().T[:, None]
    return np.where(rates > -1e-15 * len(T) ** 0.5 * diagonal, rates, 0)


def solve_batch(
    D0: np.ndarray,
    D1: np.ndarray,
    alpha: np.ndarray,
    T: np.ndarray,
    factors: np.ndarray,
    by_load: bool,
) -> BatchSolution:
    """`factors` are loads, or else time scales of the arrivals. An unstable queue gets NaN."""
    ending = exits(T)
    first = _solve_m_matrix(T, ending, np.ones_like(ending))
    second = 2 * _solve_m_matrix(T, ending, first)
    mean, square = product(alpha, first)[0, 0], product(alpha, second)[0, 0]
    rate = product(_stationary(D0 + D1), row_sums(D1))[0, 0]
    load = factors if by_load else factors * rate * mean
    scale = np.where(load < 1 - 1e-9, factors / (rate * mean) if by_load else factors, np.nan)
    empty, one, R = _boundary(scale * D0, scale * D1, alpha, T)
    visits = _solve_m_matrix(R, None, _identity(len(R), len(load)))
    # Sums over the levels n ≥ 1 with the weights 1, n - 1 and (n - 1) (n - 2) / 2.
    busy, further = product(one, visits), product(R, visits)
    waiting = product(busy, further)
    sums = np.concatenate([busy, waiting, product(waiting, further)]) * (1 - load)
    residuals = np.concatenate([np.ones_like(first), first, second], axis=1)

    def observed(weights: np.ndarray) -> Observed:
        (p, p1, p2), (q, q1, _), (r, _, _) = product(sums, _kron(weights, residuals))
        return Observed(
            empty=(1 - load) * product(empty, weights)[0, 0],
            mean=p + q,
            variance=p + 3 * q + 2 * r - (p + q) ** 2,
            wait=p1 + q * mean,
            wait_square=p2 + 2 * (q1 + r * mean) * mean + q * square,
        )

    condition = 1 / (1 - load) + sum(np.abs(visits.diagonal().T))
    observations = observed(np.ones((len(D0), 1, 1))), observed(row_sums(D1) / rate)
    return BatchSolution(load, scale * rate, condition, *observations)


def _boundary(
    D0: np.ndarray, D1: np.ndarray, alpha: np.ndarray, T: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The phases of an empty queue, level 1 on the same scale, and R."""
    phases, stages = _identity(len(D0)), _identity(len(T))
    down, up = _kron(phases, exits(T) * alpha), _kron(D1, stages)
    local, opening = _kron(D0, stages) + _kron(phases, T), _kron(D1, alpha)
    G = _logarithmic_reduction(down, local, up)
    empty = _stationary(D0 + product(product(opening, G), _kron(phases, np.ones((len(T), 1, 1)))))
    sojourn = _solve_m_matrix(local + product(up, G), row_sums(down), _identity(*G.shape[1:]))
    return empty, product(product(empty, opening), sojourn), product(up, sojourn)
