"""Paths of a chain whose moves a Python function gives. It cannot be compiled, so it is cached."""

import bisect
import functools
import itertools
import math
from collections import namedtuple
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pipeline._errors import StudyError
from pipeline.solvers.simulation._rules._paths import Path, Walker

_REMEMBERED = 100_000
_MOST_MOVES = 10_000

State = tuple[int, ...]


def of_states(function: Callable[[Any], Any], names: tuple[str, ...], *path: str) -> Any:
    """A user's function on plain tuples, whose failure is a fault of the model."""
    typed = namedtuple("State", names, rename=True)._make  # type: ignore[attr-defined]

    @functools.lru_cache(_REMEMBERED)
    def called(state: State) -> Any:
        try:
            return function(typed(state))
        except Exception as error:
            cause = f"at {typed(state)!r} the function fails: {error!r}"
            raise StudyError(cause, ["model", *path]) from error

    return called


class FunctionWalker(Walker):
    def __init__(
        self,
        moves: Callable[[Any], Any],
        bounds: Mapping[str, tuple[int, int]],
        initial: np.ndarray,
        random: np.random.Generator,
    ) -> None:
        super().__init__(initial, random)
        self._function, self._bounds = moves, bounds
        self._labels: dict[State, int] = {}
        self._moves = of_states(self._listed, tuple(bounds), "moves")

    def _listed(self, state: Any) -> tuple[list[State], list[float], list[int]]:
        """The next states, their cumulated rates, and a label for the direction of each."""
        given = self._function(state) or ()
        pairs = given.items() if isinstance(given, dict) else given
        targets, rates, labels = [], [], []
        for count, (to, rate) in enumerate(pairs):
            if count == _MOST_MOVES or not 0 <= rate < math.inf:
                raise ValueError(f"expected at most {_MOST_MOVES:,} moves, with rates of 0 or more")
            if rate:
                targets.append(self._target(state, to))
                rates.append(float(rate))
                direction = tuple(
                    (a > b) - (a < b) for a, b in zip(targets[-1], state, strict=True)
                )
                labels.append(self._labels.setdefault(direction, len(self._labels)))
        return targets, list(itertools.accumulate(rates)), labels

    def _target(self, state: State, to: Any) -> State:
        if isinstance(to, dict):
            to = (dict(zip(self._bounds, state, strict=True)) | to).values()
        values = list(to) if hasattr(to, "__iter__") else [to]
        ranges = zip(values, self._bounds.values(), strict=True)
        if not all(low <= value <= high and value == int(value) for value, (low, high) in ranges):
            raise ValueError(f"{values} are not whole numbers within the variables' min and max")
        return tuple(map(int, values))

    def walk(
        self,
        steps: int,
        horizon: float = np.inf,
        replications: int = 1,
        odds: np.ndarray | None = None,
    ) -> Path:
        state, start = (tuple(map(int, each)) for each in (self.state, self.initial))
        now, states, times = float(self.clock[0]), [], []
        draws = self.random.standard_exponential(steps).tolist(), self.random.random(steps).tolist()
        for stay, chance in zip(*draws, strict=True):
            targets, sums, labels = self._moves(state)
            if odds is not None:
                sums = np.cumsum(odds.take(labels, mode="wrap")).tolist() if labels else []
            total = sums[-1] if sums else 0.0
            states.append(state)
            times.append((now, now := now + stay / total if total else math.inf, total))
            if total and now <= horizon:
                state = targets[bisect.bisect_left(sums, chance * total)]
                continue
            state, now, replications = start, 0.0, replications - 1
            if not replications:
                break
        self.state[:], self.clock[0] = state, now
        entered, left, outflow = np.array(times).T
        return Path(
            np.array(states, float), entered, left, outflow, np.zeros(len(states), np.int64)
        )
