"""Level functions for explored chains.

See Koole, "On the Power Series Algorithm", 1994, section 3.

Each move has a *rise*, and a state's level is the least total rise on a way to it from the root.
That is the order at which its probability enters the power series. The series exists if moves
without a rise lead back to the root from everywhere, which is what assumption 3.1 secures.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from pipeline.chains._connectivity import reaching
from pipeline.chains._reachability._graph import Graph
from pipeline.chains._reachability._recurrent_classes import closed_classes

Rises = Callable[[Graph], np.ndarray]


class LevelAssignment(NamedTuple):
    """The states of the levels that a graph holds in full, in a sequence that more only extend."""

    sequence: np.ndarray
    of_state: np.ndarray

    @property
    def top(self) -> int:
        return int(self.of_state[self.sequence[-1]]) if len(self.sequence) else -1


def find_levels(graph: Graph, rises: np.ndarray, root: int) -> LevelAssignment:
    heights = csgraph.dijkstra(graph.matrix(rises), indices=root)
    full = np.flatnonzero(heights < heights[graph.expanded :].min(initial=np.inf))
    sequence = full[np.argsort(heights[full], kind="stable")]
    of_state = np.full(len(heights), -1, dtype=np.int64)
    # Empty levels are left out.
    of_state[sequence] = np.cumsum(np.diff(heights[sequence], prepend=0) > 0)
    return LevelAssignment(sequence, of_state)


def stuck_state(graph: Graph, rises: np.ndarray, levels: LevelAssignment, root: int) -> int | None:
    """The lowest state from which moves without a rise do not lead to the root."""
    stuck = ~reaching(graph.links(rises == 0), root)[levels.sequence]
    return int(levels.sequence[stuck.argmax()]) if stuck.any() else None


def rises_of(graph: Graph, heights: np.ndarray) -> np.ndarray:
    return np.maximum(heights[graph.target] - heights[graph.source], 0)


def lowest_state(graph: Graph, heights: np.ndarray) -> int:
    """A state of the lowest level that moves within that level keep coming back to."""
    _, closed = closed_classes(graph.links(rises_of(graph, heights) == 0))
    return int(closed[heights[closed].argmin()])


def every_move(graph: Graph) -> np.ndarray:
    return np.ones(len(graph.target))


def likely_rises(graph: Graph) -> list[Rises]:
    """Ways to give moves a rise, from the root 0. Fewer and smaller rises converge sooner."""
    if graph.is_whole:
        return [_like_those_of_the_root, _away_from_the_root, _further_from_return]
    # Only distance is sure to make every level finite.
    return [_away_from_the_root, _like_those_of_the_root]


def _like_those_of_the_root(graph: Graph) -> np.ndarray:
    """In an empty queueing system, all that can happen is an arrival."""
    return np.isin(graph.label, graph.label[: graph.start[1]])


def _away_from_the_root(graph: Graph) -> np.ndarray:
    return rises_of(graph, abs(graph.states - graph.states[0]).sum(axis=1))


def _further_from_return(graph: Graph) -> np.ndarray:
    """Always works, as each state has a move that brings it nearer to the root."""
    return rises_of(graph, csgraph.dijkstra(graph.links().T, indices=0, unweighted=True))
