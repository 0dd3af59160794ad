"""States spread over all that a chain may reach, at which to check its drift.

The values of each variable are cut into ranges at the places where the rules change, which cuts the
states into regions. Every region that some move leads to is sampled, at its edges and at all
scales. So the probes may include states that the chain cannot reach, though they keep its linear
invariants. Seeds are fixed.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipeline._jit import kernel
from pipeline.chains._dynamics import TooLarge
from pipeline.chains._reachability._drift._lines import scan
from pipeline.chains._reachability._graph import HORIZON, Graph, Moves, Rules
from pipeline.chains._reachability._invariants import Invariants
from pipeline.chains._reachability._state_values import StateValues
from pipeline.chains._row_index import distinct_rows

_SAMPLES_A_REGION = 24
_FEWEST_SAMPLES = 1500
_REGIONS_A_POINT = 3
_MOST_REGIONS = 30_000
_MOST_NUMBERS = 60_000_000
_MOST_BORDERS = 24
_MOST_BASES = 6
_EXPLORED = 1500


class Probes(NamedTuple):
    """`distance` is the size that the chain must pass to get to a state, and at least its own."""

    states: np.ndarray
    moves: Moves
    distance: np.ndarray
    lowest: np.ndarray  # the corners of the regions
    highest: np.ndarray


def size_of(states: np.ndarray) -> np.ndarray:
    return np.abs(states) @ np.ones(states.shape[1])


def bases_of(graph: Graph, unbounded: np.ndarray) -> np.ndarray:
    """A few small states, with the bounded variables at different values, to draw lines through."""
    firsts = distinct_rows(graph.states * ~unbounded)[1]
    spread = firsts[np.linspace(0, len(firsts) - 1, _MOST_BASES).astype(int)]
    return graph.states[np.union1d(spread, (graph.states[:, unbounded] != 0).sum(axis=1).argmax())]


def find_probes(
    rules: Rules, rewards: Sequence[StateValues], graph: Graph, unbounded: np.ndarray, reach: float
) -> Probes:
    """The variables that are not `unbounded` seem to stay within `reach`. Raises `TooLarge`."""
    few = 64 if len(distinct_rows(graph.states * ~unbounded)[1]) <= 200 else 4
    bases = bases_of(graph, unbounded)[:: 1 if rules.program is None else _MOST_BASES]
    starts, points = [], {}
    for variable, seen in enumerate(np.abs(graph.states).max(axis=0).tolist()):
        # Values of their own come first, and then ranges that double, so that none is far too wide.
        sizes = np.append(np.arange(few), few * 2.0 ** np.arange(45))
        sizes, borders = np.arange(2.0) if unbounded[variable] else sizes, np.empty(0)
        if unbounded[variable] or seen >= few:
            length = HORIZON if unbounded[variable] else reach
            lines = [scan(rules, rewards, base, variable, length) for base in bases]
            points[variable] = np.unique(np.concatenate([line.points for line in lines]))
            borders = np.unique(np.concatenate([line.borders for line in lines]))
            borders = borders[np.argsort(np.abs(borders))[:_MOST_BORDERS]]
        low, high = np.clip(rules.open_bounds[:, variable], -HORIZON, HORIZON)
        cuts = np.concatenate([-sizes, sizes + 1, borders, [low, high + 1]])
        starts.append(np.unique(np.clip(cuts, low, high + 1)))
    return _Regions(rules, graph, starts).probes(points)


class _Regions:
    """`starts` holds, for each variable, the first value of each range and one past the last."""

    def __init__(self, rules: Rules, graph: Graph, starts: list[np.ndarray]) -> None:
        self._rules, self._graph, self._starts = rules, graph, starts
        self._random = np.random.default_rng(0)
        self._invariants = Invariants.of_graph(graph)
        self._numbers: dict[bytes, int] = {}
        self._low = self._high = np.empty((0, len(starts)))
        self._found: list[tuple[np.ndarray, Moves, np.ndarray, np.ndarray]] = []
        self._held = 0

    def probes(self, points: dict[int, np.ndarray]) -> Probes:
        self._follow(self._graph.states[: min(self._graph.expanded, _EXPLORED)].astype(float))
        wide = np.flatnonzero((self._low < self._high).any(axis=1))
        samples = [self._sample(np.repeat(wide, _FEWEST_SAMPLES // max(len(wide), 1)))]
        samples += [self._sample_line(variable, values) for variable, values in points.items()]
        self._follow(np.concatenate(samples))
        states, moves, own, reached = zip(*self._found, strict=True)
        first = np.cumsum([0, *map(len, states)])
        moves = tuple(m._replace(source=m.source + at) for m, at in zip(moves, first, strict=False))
        joined = Moves(*map(np.concatenate, zip(*moves, strict=True)))
        probed, region = np.concatenate(states), np.concatenate(own)
        sizes = size_of(np.clip(0, self._low, self._high))
        passed = _least_passed(sizes, region[joined.source], np.concatenate(reached))
        distance = np.maximum(size_of(probed), passed[region])
        return Probes(probed, joined, distance, self._low, self._high)

    def _follow(self, states: np.ndarray) -> None:
        """Probe these states, and every new region that they lead to."""
        while len(states):
            known = len(self._low)
            moves = self._rules.moves_from(states)
            self._invariants = self._invariants.kept_by(moves.change)
            self._held += states.size + moves.change.size
            states, source = states[moves.sound], np.cumsum(moves.sound)[moves.source] - 1
            both = np.concatenate([states, states[source] + moves.change])
            regions = self._regions_of(both)
            if len(self._low) > _MOST_REGIONS or self._held > _MOST_NUMBERS:
                raise TooLarge("it has too many variables and thresholds to probe")
            moves = moves._replace(sound=moves.sound[moves.sound], source=source)
            self._found.append((states, moves, regions[: len(states)], regions[len(states) :]))
            new, entry = np.unique(regions, return_index=True)
            new, entry = new[new >= known], entry[new >= known]
            wide = new[(self._low[new] < self._high[new]).any(axis=1)]
            entries = np.clip(both[entry], -HORIZON, HORIZON)
            states = np.concatenate([entries, self._sample(np.repeat(wide, _SAMPLES_A_REGION))])

    def _regions_of(self, states: np.ndarray) -> np.ndarray:
        """Their numbers. New ones are added."""
        ranges = np.empty(states.shape, dtype=np.int32)
        for variable, starts in enumerate(self._starts):
            ranges[:, variable] = np.searchsorted(starts[1:-1], states[:, variable], "right")
        label, firsts, _ = distinct_rows(ranges)
        numbers, known = self._numbers, len(self._numbers)
        own = np.array([numbers.setdefault(r.tobytes(), len(numbers)) for r in ranges[firsts]], int)
        new = list(zip(self._starts, ranges[firsts[own >= known]].T, strict=True))
        self._low = np.vstack([self._low, np.transpose([starts[at] for starts, at in new])])
        self._high = np.vstack(
            [self._high, np.transpose([starts[at + 1] - 1 for starts, at in new])]
        )
        return own[label]

    def _sample(self, regions: np.ndarray) -> np.ndarray:
        return self._within(self._low[regions], self._high[regions])

    def _sample_line(self, variable: int, values: np.ndarray) -> np.ndarray:
        """States in which a variable has these values, in some of the regions that hold each."""
        starts, repeated = self._starts[variable], np.repeat(values, _REGIONS_A_POINT)
        start = starts[np.searchsorted(starts[1:-1], repeated, "right")]
        sequence = np.argsort(self._low[:, variable])
        first, end = (
            np.searchsorted(self._low[sequence, variable], start, side=side)
            for side in ("left", "right")
        )
        choice = first + (self._random.random(len(start)) * (end - first)).astype(int)
        regions = sequence[choice[first < end]]
        low, high = self._low[regions], self._high[regions]
        low[:, variable] = high[:, variable] = repeated[first < end]
        return np.unique(self._within(low, high), axis=0)

    def _within(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """A state in each box, unless the invariants reject it. Its variables are at an edge, of
        one size with each other, as on a diagonal, or of any size."""
        random, shape, count = self._random.random, low.shape, (len(low), 1)
        near, span = np.clip(0, low, high), high - low
        step = np.floor(5 * random(shape) ** 2)
        shared = HORIZON ** random(count) ** 2 * 8 ** (
            (2 * random(shape) - 1) * (random(count) < 0.5)
        )
        shared = np.floor(shared) + step - np.abs(near)
        is_shared = (random(count) < 0.5) & (shared >= 0) & (shared <= span)
        inner = np.where(is_shared, shared, np.floor((span + 2) ** random(shape) ** 1.5) - 1)
        where = random(shape)
        offset = np.select([where < 0.3, where < 0.45], [step, span - step], inner)
        states = np.clip(near + np.where(high > 0, offset, -offset), low, high)
        return self._invariants.mended(states, low, high, self._random)


@kernel
def _least_passed(sizes: np.ndarray, source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """For each node, the least size within which some path from node 0 gets there."""
    passed, is_changed = np.full(len(sizes), np.inf), True
    passed[0] = sizes[0]
    while is_changed:
        is_changed = False
        for edge in range(len(source)):
            through = max(passed[source[edge]], sizes[target[edge]])
            if through < passed[target[edge]]:
                passed[target[edge]], is_changed = through, True
    return np.where(passed < np.inf, passed, sizes)
