"""Moves given by a Python function of the state, and how such functions are called."""

import bisect
import functools
import itertools
import math
import numbers
import operator
import warnings
from collections import namedtuple
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pipeline._clock import solver_seconds
from pipeline._errors import StudyError, unknown
from pipeline.chains._reachability._bytecode import ConstantScales
from pipeline.chains._reachability._graph import Graph, Moves, Rules, bias_odds
from pipeline.chains._row_index import distinct_rows

MAX_FUNCTION_STATES = 500_000
MAX_MOVES = 10_000
_REMEMBERED = 100_000
_NEAR = 1000
_SLOW_SECONDS = 1e-3
_RATES: Any = (float, int, np.bool_, numbers.Real)

State = tuple[int, ...]


def state_type(names: tuple[str, ...]) -> Any:
    """What users' functions are given: a tuple that also has the variables as attributes."""
    return namedtuple("State", names, rename=True)


def call(function: Callable[[Any], Any], state: Any, path: list[str]) -> Any:
    """The value of a user's function, whose failure is a fault of the model."""
    try:
        return function(state)
    except Exception as error:
        problem = error.cause if isinstance(error, StudyError) else repr(error)
        raise StudyError(f"at {state!r} the function fails: {problem}", ["model", *path]) from error


class FarCalls:
    """Calls a user's function on states that may be unreachable, or too far out for it.

    Its cost may grow with the state, so it is called from the nearest state outward, and never
    again as far out as where it became slow.
    """

    def __init__(self, function: Callable[[Any], Any], names: tuple[str, ...]) -> None:
        self._function, self._typed = function, state_type(names)._make
        self._horizon = self._quickest = math.inf

    def __call__(self, states: np.ndarray) -> list[Any]:
        """None where it fails or is not called."""
        sizes, results = np.abs(states).max(axis=1), [None] * len(states)
        rows = states.astype(np.int64).tolist()
        with warnings.catch_warnings(action="ignore"):
            for row in np.argsort(sizes).tolist():
                if sizes[row] >= self._horizon:
                    break
                results[row], is_slow = self._timed(rows[row])
                # A second call tells a slow function from a pause of the interpreter.
                if is_slow and sizes[row] > _NEAR and self._timed(rows[row])[1]:
                    self._horizon = sizes[row]
        return results

    def _timed(self, state: list[int]) -> tuple[Any, bool]:
        began = solver_seconds()
        try:
            result = self._function(self._typed(state))
        except Exception:  # noqa: BLE001 - it need not work in a state that is never reached
            result = None
        seconds = solver_seconds() - began
        self._quickest = min(self._quickest, seconds)
        return result, seconds > max(_SLOW_SECONDS, 30 * self._quickest)


class FunctionRules(Rules):
    max_states = MAX_FUNCTION_STATES
    max_steps = 1_000_000

    def __init__(
        self,
        function: Callable[[Any], Any],
        initial: Mapping[str, int],
        bounds: Mapping[str, tuple[int, int]],
        constant_scales: ConstantScales,
    ) -> None:
        self.function = function
        self.constant_scales = constant_scales
        self.names = tuple(initial)
        self.initial = np.array(list(initial.values()), dtype=np.int32)
        self.bounds = np.array(list(bounds.values())).T
        self._near = functools.partial(self._listed, self.bounds.tolist())
        self._far = FarCalls(functools.partial(self._listed, self.open_bounds.tolist()), self.names)
        self.typed = state_type(self.names)._make
        # Moves that change the state alike count as one transition.
        self.labels: dict[State, int] = {}
        self.remembered: dict[State, list[tuple[State, float, int]]] = {}

    def _moves(self, state: State) -> list[tuple[State, float, int]]:
        if (moves := self.remembered.get(state)) is None:
            if len(self.remembered) >= _REMEMBERED:
                self.remembered.clear()
            moves = self.remembered[state] = call(self._near, self.typed(state), ["moves"])
        return moves

    def _listed(self, bounds: list[list[float]], state: Any) -> list[tuple[State, float, int]]:
        given = self.function(state) or ()
        moves = []
        for count, (to, rate) in enumerate(given.items() if isinstance(given, dict) else given):
            if count == MAX_MOVES:
                raise StudyError(f"it gives more than {MAX_MOVES:,} moves, which is the limit")
            if not (isinstance(rate, _RATES) and 0 <= rate < math.inf):
                raise StudyError(f"expected (next state, rate of 0 or more), found {(to, rate)}")
            if rate > 0:
                target = self._target(state, to, *bounds)
                change = tuple(map(operator.sub, target, state))
                moves.append((target, rate, self.labels.setdefault(change, len(self.labels))))
        return moves

    def _target(self, state: State, to: Any, low: list[float], high: list[float]) -> State:
        if isinstance(to, dict):
            for name in to.keys() - self.names:
                raise StudyError(unknown("variable", name, self.names))
            to = tuple(map(to.get, self.names, state))
        values = tuple(to) if hasattr(to, "__iter__") else (to,)
        target = tuple(map(int, values))
        if target != values or len(target) != len(state):
            raise StudyError(f"expected whole numbers for {', '.join(self.names)}, found {to!r}")
        if any(map(operator.lt, target, low)) or any(map(operator.gt, target, high)):
            raise StudyError(f"{to!r} is outside the variables' min and max; leave that move out")
        return target

    def _expanded(self, graph: Graph, count: int) -> Graph:
        states = list(map(tuple, graph.states.tolist()))
        index = {state: place for place, state in enumerate(states)}
        ends, targets, rates, labels = [], [], [], []
        # The list grows while it is gone through.
        for state in itertools.islice(states, graph.expanded, count):
            for target, rate, label in self._moves(state):
                if (place := index.setdefault(target, len(states))) == len(states):
                    states.append(target)
                targets.append(place)
                rates.append(rate)
                labels.append(label)
            ends.append(len(graph.target) + len(targets))
            if len(states) > self.max_states:
                break
        old = (graph.start, graph.target, graph.rate, graph.label)
        new = (ends, targets, rates, labels)
        joined = (np.append(a, np.array(b, dtype=a.dtype)) for a, b in zip(old, new, strict=True))
        return Graph(np.array(states, dtype=np.int32), *joined)

    def moves_from(self, states: np.ndarray) -> Moves:
        found = self._far(states)
        source = np.repeat(np.arange(len(states)), [len(moves or ()) for moves in found])
        listed = [move for moves in found for move in moves or ()]
        targets = np.array([move[0] for move in listed], dtype=float).reshape(-1, len(self.names))
        change = targets - states[source]
        rate = np.array([move[1] for move in listed], dtype=float)
        # A reset changes each state by another amount, so only directions tell moves apart.
        label = distinct_rows(np.sign(change))[0] if listed else source
        return Moves(np.array([m is not None for m in found], bool), source, change, rate, label)

    def walk(self, state: np.ndarray, draws: np.ndarray, bias: int | None) -> np.ndarray:
        odds = None if bias is None else bias_odds(bias, 256).tolist()
        path = [tuple(state.tolist())]
        for draw in draws.tolist():
            moves = self._moves(path[-1])
            if not moves:
                break
            weights = [rate if odds is None else odds[label % 256] for _, rate, label in moves]
            sums = list(itertools.accumulate(weights))
            path.append(moves[bisect.bisect_left(sums, draw * sums[-1])][0])
        return np.array(path, dtype=np.int32)
