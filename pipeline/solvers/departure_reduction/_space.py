"""Vectors over a queue's states, with the tail held as coefficients in a level basis.

A matrix of such vectors has a row for each state of the head, and then one for each function of
the basis and state of the tail level. With η the decay rate of the stationary vector, level n of
the tail is multiplied by η^(n/2) in a column vector, such as 1, and divided by it in a row vector,
such as π. Both then decay, and their product is unchanged.
"""

import numpy as np

from pipeline.solvers.departure_reduction._first_passage import Breakdown, inverse
from pipeline.solvers.departure_reduction._level_basis import level_basis, powers, recur
from pipeline.solvers.departure_reduction._qbd import Level, Qbd
from pipeline.solvers.departure_reduction._stationary import Stationary

_NEGLIGIBLE_LEVEL = 1e-10, 1e-5
_MOST_LISTED_LEVELS = 2**14
# Of a station state's weight, against that of its level, and of a level's against the largest.
_LEAST_STATE_WEIGHT, _LEAST_TAIL_WEIGHT, _LEAST_HEAD_WEIGHT = 1e-6, 1e-5, 1e-30


class Space:
    """It knows 1 and π, the generator's action, and an inner product weighted by π."""

    def __init__(self, qbd: Qbd, pi: Stationary, multiplicity: int) -> None:
        self.head, self.tail, self._order = qbd.head, qbd.tail, qbd.stream.order
        # Far below the error of the arrivals, the tail is an artefact of their reduction.
        self._negligible = float(np.clip(0.01 * qbd.stream.neglected, *_NEGLIGIBLE_LEVEL))
        ends = np.cumsum([len(level.local) for level in qbd.head]).tolist()
        self.rows = [slice(a, b) for a, b in zip([0, *ends], ends, strict=False)]
        self._head_size = ends[-1]
        # About the rate at which the length forgets its past, in departures.
        self.relaxation = 0.1 / (len(qbd.head) * qbd.lengths_a_level) ** 2
        ones, rows = [qbd.one(level) for level in qbd.head], list(pi.head)
        weights = np.concatenate([self._weights(row[None])[0] for row in pi.head])
        weights = np.maximum(weights, _LEAST_HEAD_WEIGHT * weights.max())
        self._head_roots = np.repeat(np.sqrt(weights), self._order)[:, None]
        if qbd.tail is not None:
            one, row = self._set_tail(qbd.tail, qbd.one(qbd.tail), pi, multiplicity)
            ones.append(one.ravel())
            rows.append(row.ravel())
        self.one, self.pi = np.concatenate(ones)[:, None], np.concatenate(rows)[:, None]

    def _weights(self, rows: np.ndarray) -> np.ndarray:
        """Norms stand for probabilities, which a reduced stream can make negative far out."""
        sizes = np.linalg.norm(rows.reshape(len(rows), -1, self._order), axis=2)
        return np.maximum(sizes, _LEAST_STATE_WEIGHT * sizes.sum(axis=1, keepdims=True))

    def _set_tail(
        self, tail: Level, one: np.ndarray, pi: Stationary, multiplicity: int
    ) -> tuple[np.ndarray, np.ndarray]:
        weights = self._weights(_listed_levels(pi, self._negligible))
        half = len(weights) // 2
        decay = max((weights[-1].sum() / weights[half - 1].sum()) ** (1 / half), 1e-12)
        if not decay < 1:
            raise Breakdown
        self.relaxation *= min(1, ((1 - decay) * len(self.head)) ** 2)
        root = np.sqrt(decay)
        self.basis = basis = level_basis(root, multiplicity)
        self.tail = tail._replace(up=tail.up / root, down=tail.down * root)
        weights /= decay ** np.arange(len(weights))[:, None]
        weights = np.maximum(weights, _LEAST_TAIL_WEIGHT * weights.max(axis=0)).T
        values, same = powers(basis.first, basis.shift, 2 * half), np.eye(len(basis.first))
        # The last weight holds from there on.
        grams = np.array([w[-1] * same + values.T * (w - w[-1]) @ values for w in weights])
        self._tail_roots = np.linalg.cholesky(grams).transpose(0, 2, 1).copy()
        self._inverse_tail_roots = np.linalg.inv(self._tail_roots)
        row = basis.first[:, None, None] * pi.first[:, None]
        recur(row, self.gains(pi.R.T / root), basis.poles, basis.which, False)
        return np.outer(np.linalg.solve(same - root * basis.shift.T, basis.first), one), row

    def gains(self, A: np.ndarray) -> np.ndarray:
        """A (I − a A)⁻¹ for each pole a."""
        same = np.eye(len(A))
        return np.array([A, *(A @ inverse(same - a * A) for a in self.basis.poles[1:])])

    def tail_of(self, x: np.ndarray) -> np.ndarray:
        """A view by function, state and column."""
        return x[self._head_size :].reshape(len(self.basis.first), -1, x.shape[1])

    def weighted(self, x: np.ndarray, left: bool) -> np.ndarray:
        """Column vectors, or with `left` row vectors, in orthonormal coordinates."""
        return self._times_root(x, is_inverse=left, is_transposed=left)

    def unweighted(self, x: np.ndarray, left: bool) -> np.ndarray:
        return self._times_root(x, is_inverse=not left, is_transposed=left)

    def _times_root(self, x: np.ndarray, is_inverse: bool, is_transposed: bool) -> np.ndarray:
        y, size = np.empty(x.shape), self._head_size
        y[:size] = x[:size] / self._head_roots if is_inverse else x[:size] * self._head_roots
        if self.tail is not None:
            roots = self._inverse_tail_roots if is_inverse else self._tail_roots
            shape = len(self.basis.first), len(roots), -1
            source, target = (z[size:].reshape(shape).transpose(1, 0, 2) for z in (x, y))
            np.matmul(roots.transpose(0, 2, 1) if is_transposed else roots, source, out=target)
        return y

    def departures(self, x: np.ndarray, left: bool = False) -> np.ndarray:
        """D x, or x D, where D holds the rates of the service completions."""
        y = np.zeros(x.shape)
        self._add_within(y, x, "local_departures", left)
        self._add_between(y, x, "down", left)
        return y

    def generator(self, x: np.ndarray) -> np.ndarray:
        """Q x."""
        y = np.zeros(x.shape)
        self._add_within(y, x, "local", False)
        self._add_between(y, x, "down", False)
        self._add_between(y, x, "up", False)
        return y

    def _add_within(self, y: np.ndarray, x: np.ndarray, name: str, left: bool) -> None:
        for level, rows in zip(self.head, self.rows, strict=True):
            if (block := getattr(level, name)) is not None:
                y[rows] += (block.T if left else block) @ x[rows]
        if self.tail is not None and (block := getattr(self.tail, name)) is not None:
            self.tail_of(y)[...] += (block.T if left else block) @ self.tail_of(x)

    def _add_between(self, y: np.ndarray, x: np.ndarray, name: str, left: bool) -> None:
        from_above = (name == "up") != left

        def block(level: Level) -> np.ndarray:
            return getattr(level, name).T if left else getattr(level, name)

        for level, lower, upper in zip(self.head, self.rows, self.rows[1:], strict=False):
            target, source = (lower, upper) if from_above else (upper, lower)
            y[target] += block(level) @ x[source]
        if self.tail is None:
            return
        _, _, first, shift = self.basis
        last, given = self.rows[-1], self.tail_of(x)
        flat, result = given.reshape(len(first), -1), self.tail_of(y)
        result += block(self.tail) @ ((shift if from_above else shift.T) @ flat).reshape(
            given.shape
        )
        if from_above:
            y[last] += block(self.head[-1]) @ (first @ flat).reshape(given.shape[1:])
        else:
            result += first[:, None, None] * (block(self.head[-1]) @ x[last])


def _listed_levels(pi: Stationary, negligible: float) -> np.ndarray:
    """The tail's first rows, up to a negligible one. Their number is even."""
    rows, power = np.array([pi.first, pi.first @ pi.R]), pi.R
    least = negligible * np.linalg.norm(pi.first)
    while np.linalg.norm(rows[-1]) > least and len(rows) < _MOST_LISTED_LEVELS:
        power = power @ power
        rows = np.vstack([rows, rows @ power])
    count = np.count_nonzero(np.linalg.norm(rows, axis=1) > least)
    return rows[: count + 2 - count % 2]
