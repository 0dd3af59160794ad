"""The course over time of an explored chain, on the states that are first found.

Vanishing states are eliminated: with U the probabilities among them and W those from them to the
others, a move into one ends up by (I - U)⁻¹ W = ∏ (I + U^(2^k)) W, in which nothing is subtracted.
"""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy import sparse

from pipeline.chains._dynamics import TooLarge
from pipeline.chains._reachability._dynamics import FIRST_STATES, ReachableDynamics
from pipeline.chains._reachability._graph import MAX_NUMBERS, Graph, Rules
from pipeline.chains._reachability._recurrent_classes import refuse_timeless_traps
from pipeline.chains._timeline import Course, Piece, Timeline

_NEGLIGIBLE = 1e-20
_MOST_DOUBLINGS = 100
# What is taken for the most immediate moves that follow a timed one, in an unbounded net.
_MOVES_AT_ONCE = 100


def rates_with_rest(graph: Graph) -> sparse.csr_array:
    """Among the expanded states, and a last one that stands for all others and has no moves."""
    count, start = graph.expanded, np.append(graph.start, graph.start[-1])
    entries = graph.rate.copy(), np.minimum(graph.target, count), start
    rates = sparse.csr_array(entries, (count + 1, count + 1))
    rates.sum_duplicates()
    return rates


def vanishing_states(graph: Graph, rules: Rules) -> np.ndarray:
    """Of the states of `rates_with_rest`. One without moves has stopped, and lasts for ever."""
    found = np.zeros(graph.expanded + 1, dtype=bool)
    if rules.is_vanishing is not None:
        refuse_timeless_traps(graph, rules)
        found[:-1] = rules.is_vanishing(graph.states[: graph.expanded]) * np.diff(graph.start)
    return found


def _destinations(rates: sparse.csr_array, is_vanishing: np.ndarray) -> sparse.csr_array:
    """From each vanishing state, the chances of the first state that takes time."""
    own = rates[is_vanishing]
    own = sparse.diags_array(1 / own.sum(axis=1)) @ own
    among, ends = own[:, is_vanishing], own[:, ~is_vanishing]
    for _ in range(_MOST_DOUBLINGS):
        if not among.nnz:
            break
        if max(among.nnz, ends.nnz) > MAX_NUMBERS // 5:
            raise TooLarge("its vanishing markings lead to too many others")
        ends, among = ends + among @ ends, among @ among
        among.data[among.data < _NEGLIGIBLE] = 0
        among.eliminate_zeros()
    return sparse.diags_array(1 / ends.sum(axis=1)) @ ends


class ExploredTimeline(Timeline):
    """Its level is a number of states."""

    growth = 4.0

    def __init__(self, dynamics: ReachableDynamics) -> None:
        self._dynamics, self._rate, self.rewards = dynamics, 0.0, dynamics.rewards.keys()

    @property
    def is_proved(self) -> bool:
        return self._dynamics.graph.is_whole

    def first_level(self, scale: float) -> int:
        return FIRST_STATES

    def course(self, level: int, scale: float, horizon: float, seconds: float) -> Course:
        dynamics = self._dynamics
        dynamics.graph = dynamics.rules.explore(dynamics.graph, level)
        course = _ExploredCourse(dynamics)
        self._rate = float((course.piece.between.sum(axis=1) + course.piece.escape).max(initial=0))
        return course

    def ceiling(self, name: str, level: int, scale: float, horizon: float) -> float:
        dynamics = self._dynamics
        low, high = dynamics.reward_range(name)
        moves = (2 * self._rate * horizon + 100) * (
            _MOVES_AT_ONCE if dynamics.rules.is_vanishing else 1
        )
        return float(np.max(np.fmin(np.maximum(-low, high), dynamics.reward_ceiling(name, moves))))  # type: ignore[arg-type]


class _ExploredCourse(Course):
    def __init__(self, dynamics: ReachableDynamics) -> None:
        graph, self._rewards = dynamics.graph, dynamics.rewards
        rates, is_vanishing = rates_with_rest(graph), vanishing_states(graph, dynamics.rules)
        start = sparse.csr_array(([1.0], ([0], [0])), (1, rates.shape[0]))
        moves = sparse.vstack([rates[~is_vanishing][:-1], start], format="csr")
        if is_vanishing.any():
            moves = moves[:, ~is_vanishing] + moves[:, is_vanishing] @ _destinations(
                rates, is_vanishing
            )
        self._states = graph.states[: graph.expanded][~is_vanishing[:-1]]
        if not len(self._states):
            raise TooLarge(f"the first {graph.expanded:,} markings all take no time")
        self.start = moves[[-1]].toarray()[0]
        self.piece = Piece(np.inf, moves[:-1, :-1], moves[:-1, [-1]].toarray()[:, 0])

    def pieces(self) -> Iterator[Piece]:
        yield self.piece

    def reward(self, name: str, time: float, at: Mapping[str, np.ndarray]) -> np.ndarray:
        return self._rewards[name](self._states)
