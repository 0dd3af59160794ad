"""The course over time of the listed states, through the shifts and profiles of a model."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pipeline.chains._reward_types import Histogram, Mean
from pipeline.chains._timeline import Course, Piece, Timeline
from pipeline.models._components._schedule import Schedule
from pipeline.models._operations._layout import Layout
from pipeline.models._operations._rewards import REWARDS, States, reward_names
from pipeline.models._operations._transitions import CHANGE, STATIONS, Paths, Transitions
from pipeline.models._operations._truncation import peak_rate

_REWARDS = frozenset({"total_mean", "p_empty", "total_tail", "queue_mean", "p_server_free"})


class Changes(NamedTuple):
    """From each of `times` on: the factor on each stream, and the servers of each queue."""

    times: np.ndarray
    factors: np.ndarray
    servers: np.ndarray

    @classmethod
    def of(cls, layout: Layout, horizon: float) -> "Changes":
        times = np.unique(np.concatenate([[0], *(s._until(horizon)[0] for s in layout.schedules)]))

        def values(given: object, usual: float) -> np.ndarray:
            if not isinstance(given, Schedule):
                return np.full(len(times), usual)
            own_times, own = given._until(horizon)
            return own[np.searchsorted(own_times, times, "right") - 1]

        factors = [values(source.profile, 1.0) for source in layout.sources]
        servers = [values(s.servers, s._server_count) for s in layout.stations]
        return cls(times, np.reshape(factors, (-1, len(times))).T, np.array(servers, int).T)

    @property
    def ends(self) -> np.ndarray:
        return np.append(self.times[1:], np.inf)


class LayoutTimeline(Timeline):
    """Its level is the number of open customers."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.growth = layout, 1 + 1 / len(layout.names)

    def first_level(self, scale: float) -> int:
        layout = self.layout
        busy = np.minimum(peak_rate(layout, scale) * layout.means.max(axis=0), layout.servers).sum()
        return int(layout.initial[layout.populations == 0].sum() + busy + 6 * busy**0.5 + 8)

    def ceiling(self, name: str, level: int, scale: float, horizon: float) -> float:
        if not name.endswith("_mean"):
            return 1.0
        layout = self.layout
        batches = (sum(counts) for each in layout.sources for counts, _ in each.process.batches)
        at_once = max(batches, default=layout.stations[layout.entrances[0]]._batch_sizes[1])
        present = level + at_once + layout.populations.sum()
        return float(min(present + peak_rate(layout, scale) * horizon, layout.limits.sum()))


class ListedTimeline(LayoutTimeline):
    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self.rewards = _REWARDS & reward_names(layout)

    @cached_property
    def _transitions(self) -> Transitions:
        return Transitions(self.layout)

    def first_level(self, scale: float) -> int:
        layout = self.layout
        first = layout.stations[layout.entrances[0]]
        return (
            super().first_level(scale)
            + layout.is_saturated * first._server_count * first._batch_sizes[1]
        )

    def course(self, level: int, scale: float, horizon: float, seconds: float) -> Course:
        return _ListedCourse(self._transitions, level, scale, horizon, seconds)


class _ListedCourse(Course):
    """A *shift* is one way of staffing the queues, and has states of its own."""

    def __init__(
        self, transitions: Transitions, level: int, scale: float, horizon: float, seconds: float
    ) -> None:
        from pipeline.models._operations._state_graph import StateGraph

        layout, self._scale = transitions.layout, scale
        self._transitions, self._changes = transitions, Changes.of(layout, horizon)
        staffings = list(map(tuple, self._changes.servers.tolist()))
        self._staffings = list(dict.fromkeys(staffings))
        self._shifts = list(map(self._staffings.index, staffings))
        self._steps = sorted({pair for pair in pairwise(self._shifts) if pair[0] != pair[1]})
        self._graph = graph = StateGraph(transitions, self._shift_changes)
        is_open = np.broadcast_to((layout.populations == 0)[:, None], layout.shape)
        self._all = graph.within(is_open / level, seconds)
        self._states = self._of_shift(0)
        first, chances = graph.start
        self.start = np.bincount(
            graph.places_in(self._states)[first], chances, len(self._states) + 1
        )

    def _shift_changes(self, rows: np.ndarray) -> list[Paths]:
        parts, stations = [], self._transitions.layout.stations
        for old, new in self._steps:
            own = np.flatnonzero(rows[:, -1] == old)
            staff = {
                q: n
                for q, n in enumerate(self._staffings[new])
                if isinstance(stations[q].servers, Schedule)
            }
            if len(own):
                paths = self._transitions.change_shift(rows[own], new, staff)
                parts.append(paths._replace(origin=own[paths.origin]))
        return parts

    def _of_shift(self, shift: int) -> np.ndarray:
        return self._all[self._graph.rows[self._all, -1] == shift]

    def _matrix(self, targets: np.ndarray, factors: Mapping[int, float]) -> sparse.csr_array:
        """From the present states, by the edges of these clocks. A last column takes the rest."""
        edges = self._graph.edges(self._states)
        weights = sum((edges.clock == clock) * factor for clock, factor in factors.items())
        entries = edges.rate * weights, self._graph.places_in(targets)[edges.target], edges.start
        matrix = sparse.csr_array(entries, (len(self._states), len(targets) + 1))
        matrix.eliminate_zeros()
        return matrix

    def pieces(self) -> Iterator[Piece]:
        self._states, last = self._of_shift(0), 0
        changes = self._changes
        for end, factors, shift in zip(changes.ends, changes.factors, self._shifts, strict=True):
            entry = None
            if shift != last:
                states = self._of_shift(shift)
                entry = self._matrix(states, {CHANGE - shift: 1.0})[:, :-1]
                self._states, last = states, shift
            rates = self._matrix(
                self._states, dict(enumerate(self._scale * factors)) | {STATIONS: 1}
            )
            yield Piece(end, rates[:, :-1], rates[:, [-1]].toarray()[:, 0], entry)

    def reward(self, name: str, time: float, at: Mapping[str, np.ndarray]) -> np.ndarray:
        reward = REWARDS[name](States(self._graph, self._states), at)
        if isinstance(reward, Histogram):
            return reward.values[:, None] > reward.points
        assert isinstance(reward, Mean)
        return reward.values
