"""The linear invariants of a chain: weighted sums of its variables that no move changes."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from pipeline.chains._reachability._graph import Graph
from pipeline.chains._row_index import distinct_rows

_PASSES = 3


class Invariants(NamedTuple):
    """`weights` @ (state - `origin`) is 0 after any moves like the rows of `changes`."""

    origin: np.ndarray
    changes: np.ndarray
    weights: np.ndarray

    @classmethod
    def of_graph(cls, graph: Graph) -> "Invariants":
        changes = graph.states[graph.target] - graph.states[graph.source]
        return cls.of(graph.states[0], changes[distinct_rows(changes)[1]])

    @classmethod
    def of(cls, origin: np.ndarray, changes: np.ndarray) -> "Invariants":
        """Each invariant gives one variable in terms of the free ones, so that it is sparse."""
        directions = changes / np.maximum(np.abs(changes).max(axis=1, keepdims=True), 1)
        _, upper, sequence = linalg.qr(directions, mode="economic", pivoting=True)
        rank = int(np.count_nonzero(np.abs(upper.diagonal()) > 1e-10))
        weights = np.zeros((len(origin) - rank, len(origin)))
        weights[:, sequence[rank:]] = np.eye(len(weights))
        weights[:, sequence[:rank]] = -np.linalg.solve(upper[:rank, :rank], upper[:rank, rank:]).T
        whole = np.rint(weights)
        return cls(origin, changes, np.where(np.abs(weights - whole) < 1e-9, whole, weights))

    def _breaks(self, changes: np.ndarray) -> np.ndarray:
        slack = 1e-6 + 1e-14 * np.abs(changes) @ np.abs(self.weights.T)
        return (np.abs(changes @ self.weights.T) > slack).any(axis=1)

    def kept_by(self, changes: np.ndarray) -> "Invariants":
        """Those that these further moves keep too."""
        others = changes[self._breaks(changes)]
        if not len(others):
            return self
        return self.of(self.origin, np.vstack([self.changes, np.unique(others, axis=0)]))

    def mended(
        self, states: np.ndarray, low: np.ndarray, high: np.ndarray, random: np.random.Generator
    ) -> np.ndarray:
        """Those of the states that can be moved, within their boxes, to keep the invariants."""
        rows = np.arange(len(states))
        for weights in [*self.weights] * _PASSES:
            used = np.flatnonzero(weights)
            odds = random.random((len(states), len(used))) * (low[:, used] < high[:, used])
            moved = used[odds.argmax(axis=1)]
            wanted = states[rows, moved] - (states - self.origin) @ weights / weights[moved]
            states[rows, moved] = np.clip(np.rint(wanted), low[rows, moved], high[rows, moved])
        return states[~self._breaks(states - self.origin)]
