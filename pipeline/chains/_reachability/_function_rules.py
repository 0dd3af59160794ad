"""Moves, rewards and levels given by Python functions of the state."""

import bisect
import itertools
import math
import numbers
import operator
from collections import namedtuple
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pipeline._errors import StudyError, unknown
from pipeline._expressions import parse_expression
from pipeline.chains._reachability._bytecode import ConstantScales
from pipeline.chains._reachability._graph import Graph, Rules, bias_odds

MAX_FUNCTION_STATES = 500_000
MAX_MOVES = 10_000
_REMEMBERED = 100_000
_RATES: Any = (float, int, np.bool_, numbers.Real)

State = tuple[int, ...]


def _state_type(names: tuple[str, ...]) -> Any:
    """What users' functions are given: a tuple that also has the variables as attributes."""
    return namedtuple("State", names, rename=True)


def _call(function: Callable[[Any], Any], state: Any, path: list[str]) -> Any:
    """The value of a user's function, whose failure is a fault of the model."""
    try:
        return function(state)
    except Exception as error:
        problem = error.cause if isinstance(error, StudyError) else repr(error)
        raise StudyError(f"at {state!r} the function fails: {problem}", ["model", *path]) from error


def values_in(
    given: str | Callable[[Any], Any],
    path: list[str],
    rules: Rules,
    states: np.ndarray,
    whole: bool = False,
) -> np.ndarray:
    """A reward or a level in each of these states, from an expression or a function."""
    if isinstance(given, str):
        columns = dict(zip(rules.names, states.T, strict=True))
        values = np.broadcast_to(parse_expression(given).evaluate_or_nan(columns), len(states))
    else:
        typed = map(_state_type(rules.names)._make, states.tolist())
        values = np.array([_call(lambda s: float(given(s)), state, path) for state in typed])
    is_good = np.isfinite(values) & (values == np.rint(values) if whole else True)
    if not is_good.all():
        state, wanted = rules.describe(states[is_good.argmin()]), "whole" if whole else "finite"
        cause = f"in the state {state} this is no {wanted} number; make it one in every state"
        raise StudyError(cause, ["model", *path])
    return values


class FunctionRules(Rules):
    max_states = MAX_FUNCTION_STATES
    max_steps = 1_000_000
    remote = 100_000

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
        self.low, self.high = zip(*bounds.values(), strict=True)
        self.typed = _state_type(self.names)._make
        # Moves that change the state alike count as one transition.
        self.labels: dict[State, int] = {}
        self.remembered: dict[State, list[tuple[State, float, int]]] = {}

    def _moves(self, state: State) -> list[tuple[State, float, int]]:
        if (moves := self.remembered.get(state)) is None:
            if len(self.remembered) >= _REMEMBERED:
                self.remembered.clear()
            moves = self.remembered[state] = _call(self._listed, self.typed(state), ["moves"])
        return moves

    def _listed(self, state: Any) -> list[tuple[State, float, int]]:
        given = self.function(state) or ()
        moves = []
        for count, (to, rate) in enumerate(given.items() if isinstance(given, dict) else given):
            if count == MAX_MOVES:
                raise StudyError(f"it gives more than {MAX_MOVES:,} moves, which is the limit")
            if not (isinstance(rate, _RATES) and 0 <= rate < math.inf):
                raise StudyError(f"expected (next state, rate of 0 or more), found {(to, rate)}")
            if rate > 0:
                target = self._target(state, to)
                change = tuple(map(operator.sub, target, state))
                moves.append((target, rate, self.labels.setdefault(change, len(self.labels))))
        return moves

    def _target(self, state: State, to: Any) -> State:
        if isinstance(to, dict):
            for name in to.keys() - self.names:
                raise StudyError(unknown("variable", name, self.names))
            to = tuple(map(to.get, self.names, state))
        values = tuple(to) if hasattr(to, "__iter__") else (to,)
        target = tuple(map(int, values))
        if target != values or len(target) != len(state):
            raise StudyError(f"expected whole numbers for {', '.join(self.names)}, found {to!r}")
        if any(map(operator.lt, target, self.low)) or any(map(operator.gt, target, self.high)):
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
