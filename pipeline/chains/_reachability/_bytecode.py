"""A chain's transitions as a straight-line program, which compiled code runs for each state."""

import functools
from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from pipeline._expressions import Term

# The operations of `_arithmetic`, under their names there.
Op = IntEnum(
    "Op",
    "Add Sub Mult Div FloorDiv Mod Pow USub UAdd Not And Or If Lt LtE Gt GtE Eq NotEq "
    "abs ceil exp floor log log10 round sqrt max min",
)
LARGEST = 2**30


class Program(NamedTuple):
    """The registers start with the state. A row of `code` is an `Op`, three operands and a result.

    Transition t has the rate in register `rate[t]`, and makes the assignments from `first[t]` up
    to `first[t + 1]`, each of a register's value to a variable.
    """

    code: np.ndarray
    registers: np.ndarray
    rate: np.ndarray
    first: np.ndarray
    variable: np.ndarray
    value: np.ndarray
    low: np.ndarray
    high: np.ndarray


class Rule(NamedTuple):
    """A transition: its rate, 0 where it is disabled, and the new values of some variables."""

    rate: Term
    updates: Mapping[str, Term]


class ConstantScales(NamedTuple):
    """What a chain's constants suggest of the values of its variables.

    Up to `threshold` the rules may change abruptly, and up to `gradual` gradually.
    """

    threshold: float = 0.0
    gradual: float = 0.0


def constant(value: float) -> Term:
    return Term("constant", value)


def variable(name: str) -> Term:
    return Term("variable", name)


def apply(operator: str, *operands: Term) -> Term:
    return Term(operator, None, operands)


def compile_rules(rules: Sequence[Rule], bounds: Mapping[str, tuple[int, int]]) -> Program:
    """The program for these rules. `bounds` gives each variable's least and greatest value."""
    names = list(bounds)
    compiler = _Compiler(names)
    rates = [compiler.register(rule.rate) for rule in rules]
    updates = [
        (names.index(name), compiler.register(term))
        for rule in rules
        for name, term in rule.updates.items()
    ]
    return Program(
        np.array(compiler.code, dtype=np.uint32).reshape(-1, 5),
        np.array(compiler.registers, dtype=float),
        np.array(rates, dtype=np.int64),
        np.cumsum([0, *(len(rule.updates) for rule in rules)]),
        *np.array(updates, dtype=np.int64).reshape(-1, 2).T.copy(),
        *np.array(list(bounds.values()), dtype=np.int64).T.copy(),
    )


class _Compiler:
    def __init__(self, names: list[str]) -> None:
        self.code: list[tuple[int, ...]] = []
        self.registers = [0.0] * len(names)
        self.known: dict[tuple, int] = {("variable", name): at for at, name in enumerate(names)}
        # By identity, as rules share large terms. Each is kept, so that no other takes its id.
        self._done: dict[int, tuple[Term, int]] = {}

    def register(self, term: Term) -> int:
        if id(term) not in self._done:
            self._done[id(term)] = term, self._compile(term)
        return self._done[id(term)][1]

    def _compile(self, term: Term) -> int:
        operator, detail, operands = term
        if operator == "variable":
            return self.known[operator, detail]
        if operator == "constant":
            return self._allot((operator, detail), detail)
        inputs = [self.register(operand) for operand in operands]
        if operator == "Compare":
            operator, inputs = "And", list(map(self._emit, detail, inputs, inputs[1:]))
        elif operator == "If" or len(inputs) == 1:
            return self._emit(operator, *inputs)
        return functools.reduce(functools.partial(self._emit, operator), inputs)

    def _emit(self, operator: str, *inputs: int) -> int:
        is_new = (operator, *inputs) not in self.known
        result = self._allot((operator, *inputs), 0.0)
        if is_new:
            self.code.append((Op[operator], *(inputs * 3)[:3], result))
        return result

    def _allot(self, key: tuple, value: float) -> int:
        if key not in self.known:
            self.known[key] = len(self.registers)
            self.registers.append(value)
        return self.known[key]
