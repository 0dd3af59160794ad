"""Random walks on a chain with too many states to list. Seeds are fixed.

Steered walks find which variables get far out, and whether there is a way back. Free walks show
what the chain does from there, which proves nothing.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pipeline.chains._connectivity import reaching
from pipeline.chains._reachability._graph import Graph, Rules
from pipeline.chains._reachability._recurrent_classes import deadlock, no_return

# A chain without drift comes back in time from one trial in five, and so hardly ever from all.
TRIALS = 8
LEAST_DISTANCE = 4096
LARGEST_DISTANCE = 4_000_000
STEPS_BY_DISTANCE = 2000
PATIENCE = 48


class Excursion(NamedTuple):
    """A walk from a far state that did not come back."""

    start: np.ndarray
    end: np.ndarray
    steps: int


class Walks:
    def __init__(self, rules: Rules, root: np.ndarray) -> None:
        self.rules = rules
        self.root = root
        self.random = np.random.default_rng(0)
        usual = self._distance(self._walk(root, min(20_000, rules.max_steps // 500))).max()
        least = min(LEAST_DISTANCE, rules.max_steps // STEPS_BY_DISTANCE)
        wanted = max(least, 8 * int(usual), 4 * max(rules.constant_scales))
        self.far = int(min(wanted, LARGEST_DISTANCE, rules.max_steps // 4))

    def far_states(self) -> dict[int, np.ndarray]:
        """For each variable that can get far out, a reachable state in which it is."""
        found = {variable: self._far_along(variable) for variable in range(len(self.root))}
        return {variable: state for variable, state in found.items() if state is not None}

    def lost_excursion(self, far_states: dict[int, np.ndarray]) -> Excursion | None:
        """The first of several trials from these states that does not come back, if any."""
        starts = list(far_states.values())
        trials = map(self._excursion, (starts * TRIALS)[: max(TRIALS, len(starts))])
        return next(filter(None, trials), None)

    def _far_along(self, variable: int) -> np.ndarray | None:
        def shortfall(path: np.ndarray) -> np.ndarray:
            return np.maximum(self.far - abs(path[:, variable] - self.root[variable]), 0)

        return self._steer(self.root, shortfall)

    def _excursion(self, start: np.ndarray) -> Excursion | None:
        """Leave the chain to itself from `start`; None if it comes most of the way back."""
        budget = min(int(STEPS_BY_DISTANCE * self.far), self.rules.max_steps)
        state, steps = start, 0
        while steps < budget and self._distance(state[None])[0] < 10**8:
            path = self._walk(state, min(max(steps // 4, 1024), 16_384))
            if self._distance(path).min() <= self.far / 8:
                return None
            state, steps = path[-1], steps + len(path) - 1
        return Excursion(start, state, steps)

    def require_one_class(self, graph: Graph, root: int) -> None:
        """Try the way back from some of the states that have none within the graph."""
        doubtful = np.flatnonzero(~reaching(graph.links(), root))
        spread = np.geomspace(1, max(len(doubtful), 1), TRIALS).astype(int) - 1
        for state in graph.states[doubtful[np.unique(spread)]] if doubtful.size else ():
            self.require_return(state)

    def require_return(self, state: np.ndarray) -> None:
        def remoteness(path: np.ndarray) -> np.ndarray:
            return abs(path - self.root).sum(axis=1)

        if self._steer(state, remoteness, 8 * PATIENCE) is None:
            raise no_return(self.rules, state, self.root)

    def _steer(
        self, state: np.ndarray, cost: Callable[[np.ndarray], np.ndarray], patience: int = PATIENCE
    ) -> np.ndarray | None:
        """A state of no cost, by keeping the best of walks with random odds; None if stuck."""
        best, failures, bias, steps = cost(state[None])[0], 0, 0, 256
        while best > 0 and failures < patience:
            path = self._walk(state, steps, bias)
            costs = cost(path)
            gain = best - costs.min()
            if gain > 0:
                state, best, failures = path[costs.argmin()], costs.min(), 0
            else:
                failures += 1
            if gain > steps / 64:
                steps = min(2 * steps, 16_384)
            else:
                # Some ways are uphill at first, so now and then the walk is a long one.
                bias, steps = bias + 1, 4096 if failures % 16 == 15 else 256
        return state if best == 0 else None

    def _walk(self, state: np.ndarray, steps: int, bias: int | None = None) -> np.ndarray:
        path = self.rules.walk(state, self.random.random(steps), bias)
        if len(path) <= steps:
            raise deadlock(self.rules, path[-1:])
        return path

    def _distance(self, path: np.ndarray) -> np.ndarray:
        return np.maximum.reduce(list(abs(path - self.root).T))
