"""The steady state of an explored chain: its one recurrent class, with levels for a series."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from pipeline._errors import StudyError
from pipeline.chains._connectivity import reaching
from pipeline.chains._dynamics import STABLE, Stability, TooLarge, Verdict
from pipeline.chains._reachability import _level_function as levels
from pipeline.chains._reachability._drift_probe import DriftTest, Excursion
from pipeline.chains._reachability._dynamics import FIRST_STATES, ReachableDynamics, Rewards
from pipeline.chains._reachability._graph import Graph, Rules
from pipeline.chains._reachability._recurrent_classes import no_return, recurrent_state
from pipeline.chains._series_structure import LOW_LEVELS, SeriesStructure
from pipeline.chains._truncation import Truncation

# A truncation starts with so many states, or with up to so many to pass a threshold.
FEWEST_STATES = 300
MOST_FIRST_STATES = 100_000


class RecurrentDynamics(ReachableDynamics):
    """`stable` is the user's word on an unbounded chain, and `level` the user's level function."""

    def __init__(
        self,
        rules: Rules,
        rewards: Rewards,
        transitions: int,
        stable: bool | None,
        level: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> None:
        super().__init__(rules, rewards, transitions)
        self.stable = stable
        self.level = level
        self.escape: Excursion | None = None
        self.undecided = self.obstacle = ""

    def for_transients(self) -> ReachableDynamics:
        return ReachableDynamics(self.rules, self.rewards, self.transitions)

    @cached_property
    def graph(self) -> Graph:
        """Explored from a recurrent state: in full if the chain is finite, or else in part."""
        graph = self.rules.explore(Graph.of(self.rules.initial), FIRST_STATES)
        root = recurrent_state(graph, self.rules)
        if not graph.is_whole:
            part = self._from(graph, root, FIRST_STATES)
            if not part.is_whole and self._is_unbounded(graph, root):
                return part
            graph = self._in_full(graph)
            root = recurrent_state(graph, self.rules)
        return self._from(graph, root, len(graph.states))

    def _from(self, graph: Graph, root: int, count: int) -> Graph:
        return self.rules.explore(Graph.of(graph.states[root]), count) if root else graph

    def _is_unbounded(self, graph: Graph, root: int) -> bool:
        """Whether the chain goes on and on, and either comes back or takes `escape`.

        If neither can be told, `undecided` says why, and only a finite chain can still be solved.
        """
        test = DriftTest(self.rules, graph.states[root])
        far_states = test.far_states()
        if not far_states or self.stable is not None:
            return bool(far_states)
        if test.far <= self.rules.constant_scales.threshold:
            self.undecided = "its rules change further out than can be tried"
        elif (lost := test.lost_excursion(far_states)) is None:
            test.require_one_class(graph, root)
        elif lost.is_transient:
            self.escape = lost
        else:
            start = self.rules.describe(lost.start)
            self.undecided = f"from {start} it did not come back in {lost.steps:,} moves"
        return not self.undecided

    def _in_full(self, graph: Graph) -> Graph:
        try:
            return self.rules.explore(graph, np.iinfo(np.int32).max)
        except TooLarge as error:
            if not self.undecided:
                raise TooLarge(f"the chain is too large: {error}; make it smaller") from None
            raise TooLarge(
                f"the chain may have no steady state: it has too many states to list, and "
                f"{self.undecided}; if you know that it has one, add stable: true to the model"
            ) from None

    def stability(self, scale: float) -> Verdict:
        if self.graph.is_whole or not (self.escape or self.stable is False):
            return STABLE
        if self.escape is None:
            return Verdict(Stability.UNSTABLE, "the model says that it is not stable")
        start, end = map(self.rules.describe, self.escape[:2])
        return Verdict(
            Stability.UNSTABLE,
            f"the chain drifts away, from {start} to {end} in {self.escape.steps:,} moves; "
            "slow down what adds to it, or bound it",
        )

    @cached_property
    def _scheme(self) -> tuple[levels.Rises, int]:
        """The moves' rises and the root: as the user's levels say, or else the first that work."""
        graph, level = self.graph, self.level
        if level is not None:
            root = levels.lowest_state(graph, level(graph.states))
            return lambda graph: levels.rises_of(graph, level(graph.states)), root
        stuck = None
        for scheme in levels.likely_rises(graph):
            rises = scheme(graph)
            if graph.is_whole:
                if reaching(graph.links(rises == 0), 0).all():
                    return scheme, 0
                continue
            found = levels.find_levels(graph, rises, 0)
            if (state := levels.stuck_state(graph, rises, found, 0)) is not None:
                stuck = state
            elif found.top > self._top_in_fewer_states(scheme):
                return scheme, 0
        self.obstacle = f"no level function was found{self._because(stuck, 0)}"
        return levels.every_move, 0

    def _top_in_fewer_states(self, scheme: levels.Rises) -> int:
        """If many more states complete no further level, that level is likely to be infinite."""
        part = self.rules.explore(Graph.of(self.graph.states[0]), self.graph.expanded // 32)
        return levels.find_levels(part, scheme(part), 0).top

    def _because(self, stuck: int | None, root: int) -> str:
        if stuck is None:
            return ""
        state, goal = map(self.rules.describe, self.graph.states[[stuck, root]])
        return f": from {state} there is no way to {goal} without rising (assumption 3.1)"

    def _rank(self) -> levels.LevelAssignment:
        (scheme, root), graph = self._scheme, self.graph
        rises = scheme(graph)
        found = levels.find_levels(graph, rises, root)
        stuck = None if self.obstacle else levels.stuck_state(graph, rises, found, root)
        if stuck is None:
            return found
        if self.level is not None:
            cause = f"these levels give no series{self._because(stuck, root)}; mend or remove them"
            raise StudyError(cause, ["model", "level"])
        self.obstacle = f"the levels found give no series{self._because(stuck, root)}"
        return found

    def _grow(self) -> None:
        super()._grow()
        root = recurrent_state(self.graph, self.rules)
        if not reaching(self.graph.links(), 0)[root]:
            raise no_return(self.rules, self.graph.states[root], self.graph.states[0])

    def series(self) -> SeriesStructure | str:
        self.cells_to_level(0)
        threshold = self.rules.constant_scales.threshold
        if self.obstacle:
            return f"{self.obstacle} (a markov_chain can be given its own level)"
        if self.graph.is_whole:
            return SeriesStructure(self.ranking.top, self.ranking.top)
        if threshold > LOW_LEVELS:
            return f"a series misses that the rules change near {threshold:g}"
        return SeriesStructure(None, 0)

    def truncation(self) -> Truncation:
        return _ExploredTruncation(self)


class _ExploredTruncation(Truncation):
    _dynamics: RecurrentDynamics

    def first_levels(self, scale: float) -> np.ndarray:
        dynamics, level = self._dynamics, 4
        while not dynamics.graph.is_whole:
            cells = dynamics.cells_to_level(level)
            furthest = abs(dynamics.graph.states[cells[:, 0]]).max()
            is_past = furthest > 2 * dynamics.rules.constant_scales.threshold
            enough = len(cells) >= (FEWEST_STATES if is_past else MOST_FIRST_STATES)
            if enough and not dynamics.graph.is_whole:
                return np.array([float(level)])
            level += level // 3
        return np.array([float(dynamics.ranking.top)])

    def cells_within(self, levels: np.ndarray) -> np.ndarray:
        cells, graph = super().cells_within(levels), self._dynamics.graph
        if not self._dynamics.obstacle:
            return cells
        # Truncation may take a state's only way back, and so make it absorbing.
        inside = np.zeros(len(graph.states), dtype=bool)
        inside[cells[:, 0]] = True
        links = graph.links(inside[graph.source] & inside[graph.target])
        return cells[reaching(links, 0)[cells[:, 0]]]
