"""Rewards and levels of an explored chain, given by expressions or by Python functions."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pipeline._errors import StudyError
from pipeline._expressions import Term, evaluate_term
from pipeline.chains._reachability._bytecode import Program, Rule, apply, compile_rules, constant
from pipeline.chains._reachability._enclosure import Interval, enclose
from pipeline.chains._reachability._function_rules import FarCalls, call, state_type
from pipeline.chains._reachability._graph import Rules


class StateValues:
    """A number in each state, or with a list of terms a row of them. `path` is its field.

    Terms count only `where` that term is 1, and are 0 where it is 0.
    """

    def __init__(
        self,
        given: Term | list[Term] | Callable[[Any], Any],
        rules: Rules,
        path: Sequence[str] = (),
        where: Term | None = None,
    ) -> None:
        self._rules, self._path, self._where = rules, list(path), where
        self._is_row = isinstance(given, list)
        self._terms = (
            given if isinstance(given, list) else [given] if isinstance(given, Term) else []
        )
        self._function = (lambda state: float(given(state))) if callable(given) else None
        self._far = self._function and FarCalls(self._function, rules.names)

    @cached_property
    def program(self) -> Program | None:
        """Its `rate` registers hold the values. None for a function."""
        bounds = dict(zip(self._rules.names, self._rules.bounds.T.tolist(), strict=True))
        where = self._where
        terms = [t if where is None else apply("If", where, t, constant(0)) for t in self._terms]
        return compile_rules([Rule(term, {}) for term in terms], bounds) if terms else None

    def __call__(self, states: np.ndarray, whole: bool = False) -> np.ndarray:
        """In reachable states, where a missing value is a fault of the model."""
        if self._function is None:
            values = self.probed(states)
        else:
            typed = map(state_type(self._rules.names)._make, states.tolist())
            values = np.array([call(self._function, state, self._path) for state in typed])[:, None]
        is_good = (np.isfinite(values) & (values == np.rint(values) if whole else True)).all(axis=1)
        if not is_good.all():
            state = self._rules.describe(states[is_good.argmin()])
            cause = f"in the state {state} this is no {'whole' if whole else 'finite'} number"
            raise StudyError(f"{cause}; make it one in every state", ["model", *self._path])
        return self.shaped(values.T).T

    def shaped(self, by_number: np.ndarray) -> np.ndarray:
        """Without the first axis, unless the values are rows."""
        return by_number if self._is_row else by_number[0]

    def probed(self, states: np.ndarray) -> np.ndarray:
        """A row for each of any states, with NaN where there is no value."""
        if self._far is not None:
            return np.array(self._far(states), dtype=float)[:, None]
        columns = dict(zip(self._rules.names, states.T, strict=True))
        values = np.empty((len(self._terms), len(states)))
        for row, term in zip(values, self._terms, strict=True):
            row[:] = evaluate_term(term, columns)
        if self._where is not None:
            values[:, np.broadcast_to(evaluate_term(self._where, columns), len(states)) == 0] = 0
        return values.T

    def ranges(self, low: np.ndarray, high: np.ndarray) -> Interval:
        """Over boxes with these corners, a row each. Those of a function are infinite."""
        if (program := self.program) is None:
            return Interval(np.full((len(low), 1), -np.inf), np.full((len(low), 1), np.inf))
        registers = enclose(program, list(map(Interval, low.T, high.T)))
        ends = [[np.broadcast_to(end, len(low)) for end in registers[r]] for r in program.rate]
        return Interval(*np.transpose(ends, (1, 2, 0)))
