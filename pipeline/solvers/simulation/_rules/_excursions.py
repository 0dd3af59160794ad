"""A check that a run has not stayed in one part of a chain that has others.

Walks with random odds in place of the rates are driven far from the start. Each is then left to
itself, and must come back to the states that the run has seen. The idea of dispersed starts is from
Gelman and Rubin, "Inference from Iterative Simulation Using Multiple Sequences", 1992.
"""

from collections.abc import Callable

import numpy as np

from pipeline._errors import StudyError
from pipeline.solvers._budget import Budget
from pipeline.solvers.simulation._rules._paths import Walker, describe

_PAIRS = 4
_ODDS = 64
_STEPS = 4096
# A reward may grow with this power of the state's size, and by this factor besides.
_USUAL_POWER, _USUAL_FACTOR = 4, 100


class Seen:
    """The ranges of the variables on a path, and the largest size of each reward."""

    def __init__(self, variables: int) -> None:
        self.low, self.high = np.full(variables, np.inf), np.full(variables, -np.inf)
        self.rewards: dict[str, float] = {}

    def add(self, states: np.ndarray) -> None:
        by_variable = np.ascontiguousarray(states.T)
        self.low = np.minimum(self.low, by_variable.min(axis=1))
        self.high = np.maximum(self.high, by_variable.max(axis=1))


class Excursions:
    def __init__(
        self,
        walker: Walker,
        names: tuple[str, ...],
        rewards: Callable[[np.ndarray], dict[str, np.ndarray]],
        distance: int,
    ) -> None:
        self._walker, self._names, self._rewards = walker, names, rewards
        self._steps = 0
        self._samples: list[np.ndarray] = []
        exponents = 3 * walker.random.standard_normal((_PAIRS, _ODDS))
        self._away = [
            self._driven(np.exp(sign * row), distance) for row in exponents for sign in (1, -1)
        ]

    def _driven(self, odds: np.ndarray, distance: int) -> np.ndarray:
        self._walker.state[:] = self._walker.initial
        for _ in range(distance // _STEPS + 1):
            path = self._walk(odds)
            self._samples.append(path[:: len(path) // 64 + 1])
        return self._walker.state.copy()

    def _walk(self, odds: np.ndarray | None = None) -> np.ndarray:
        path = self._walker.walk(_STEPS, odds=odds)
        if path.outflow[-1] == 0:
            raise deadlock(self._names, path.states[-1])
        return path.states

    def doubt(self, seen: Seen, steps: int, budget: Budget) -> str:
        """The walks may take so many steps in all to come back."""
        while self._away and self._steps < steps and budget.seconds > 0:
            self._walker.state[:] = self._away.pop()
            states, self._steps = self._walk(), self._steps + _STEPS
            if not ((seen.low <= states) & (states <= seen.high)).all(axis=1).any():
                self._away.append(self._walker.state.copy())
        if self._away:
            far = describe(self._names, self._away[-1])
            return f"a walk that was driven away is still at {far}, far from the states of the run"
        states = np.concatenate(self._samples)
        reach = 1 + np.maximum(-seen.low, seen.high).sum()
        allowed = _USUAL_FACTOR * np.maximum(np.abs(states).sum(axis=1) / reach, 1) ** _USUAL_POWER
        for name, values in self._rewards(states).items():
            if not (np.abs(values.T) <= allowed * (seen.rewards[name] or 1)).all():
                return f"{name} is far larger in states that the run has not seen"
        return ""


def deadlock(names: tuple[str, ...], state: np.ndarray) -> StudyError:
    remedy = "change the model, or ask only for transient measures"
    return StudyError(
        f"deadlock: nothing can happen in {describe(names, state)}; {remedy}", ["model"]
    )
