"""Interval arithmetic: the least and the greatest value of a program's registers over boxes.

See Moore, "Interval Analysis", 1966. Rounding is not directed, and what is undefined somewhere in
a box is unbounded there.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pipeline.chains._reachability._bytecode import Op, Program


class Interval(NamedTuple):
    low: Any
    high: Any


def enclose(program: Program, box: Sequence[Interval]) -> list[Interval]:
    """Each register's range while each variable is in its interval, for many boxes at once."""
    registers = [Interval(value, value) for value in program.registers]
    registers[: len(box)] = box
    with np.errstate(all="ignore"):
        for op, *operands, result in program.code.tolist():
            low, high = _RULES[op](*(registers[operand] for operand in operands))
            registers[result] = Interval(np.fmax(low, -np.inf), np.fmin(high, np.inf))
    return registers


def comparisons(program: Program) -> np.ndarray:
    """The registers that hold the outcome of one."""
    ops = program.code[:, 0]
    return program.code[(ops >= Op.Lt) & (ops <= Op.NotEq), 4]


def truth(a: Interval, *_: Interval) -> Interval:
    """Whether a value is surely, and whether possibly, not 0."""
    return Interval(1.0 * ((a.low > 0) | (a.high < 0)), 1.0 * ((a.low != 0) | (a.high != 0)))


def _hull(values: Sequence[Any], is_unbounded: Any = False) -> Interval:
    low, high = (functools.reduce(extreme, values) for extreme in (np.fmin, np.fmax))
    return Interval(np.where(is_unbounded, -np.inf, low), np.where(is_unbounded, np.inf, high))


def _holds_zero(a: Interval) -> Any:
    return (a.low <= 0) & (a.high >= 0)


def _rising(function: Callable[[Any], Any]) -> Callable[..., Interval]:
    return lambda a, *_: Interval(function(a.low), function(a.high))


def _rising_in_both(function: Callable[[Any, Any], Any]) -> Callable[..., Interval]:
    return lambda a, b, *_: Interval(function(a.low, b.low), function(a.high, b.high))


def _difference(a: Interval, b: Interval, *_: Interval) -> Interval:
    return Interval(a.low - b.high, a.high - b.low)


def _quotient(a: Interval, b: Interval, *_: Interval) -> Interval:
    return _hull([x / y for x in a for y in b], _holds_zero(b))


def _remainder(a: Interval, b: Interval, *_: Interval) -> Interval:
    is_plain = (b.low == b.high) & (a.low // b.low == a.high // b.low)
    return Interval(
        np.where(is_plain, a.low % b.low, np.minimum(b.low, 0)),
        np.where(is_plain, a.high % b.low, np.maximum(b.high, 0)),
    )


def _power(a: Interval, b: Interval, *_: Interval) -> Interval:
    bases = (*a, np.clip(0.0, *a))
    low, high = _hull(
        [np.float_power(x, y) for x in bases for y in b], _holds_zero(a) & (b.low < 0)
    )
    size, alternates = np.maximum(-low, high), (a.low < 0) & (b.low != b.high)
    return Interval(np.where(alternates, -size, low), np.where(alternates, size, high))


def _choice(test: Interval, a: Interval, b: Interval) -> Interval:
    surely, possibly = truth(test)
    return _hull(
        [np.where(taken, x, y) for taken in (surely, possibly) for x, y in zip(a, b, strict=True)]
    )


def _negation(a: Interval, *_: Interval) -> Interval:
    surely, possibly = truth(a)
    return Interval(1 - possibly, 1 - surely)


def _less(a: Interval, b: Interval, *_: Interval) -> Interval:
    return Interval(1.0 * (a.high < b.low), 1.0 * (a.low < b.high))


_least, _greatest = _rising_in_both(np.minimum), _rising_in_both(np.maximum)
_RULES: dict[int, Callable[..., Interval]] = {
    Op.Add: _rising_in_both(np.add),
    Op.Sub: _difference,
    Op.Mult: lambda a, b, _: _hull([x * y for x in a for y in b]),
    Op.Div: _quotient,
    Op.FloorDiv: lambda a, b, _: _rising(np.floor)(_quotient(a, b)),
    Op.Mod: _remainder,
    Op.Pow: _power,
    Op.USub: lambda a, *_: Interval(-a.high, -a.low),
    Op.UAdd: lambda a, *_: a,
    Op.Not: _negation,
    Op.And: lambda a, b, _: _least(truth(a), truth(b)),
    Op.Or: lambda a, b, _: _greatest(truth(a), truth(b)),
    Op.If: _choice,
    Op.Lt: _less,
    Op.LtE: lambda a, b, _: _negation(_less(b, a)),
    Op.Gt: lambda a, b, _: _less(b, a),
    Op.GtE: lambda a, b, _: _negation(_less(a, b)),
    Op.Eq: lambda a, b, _: _negation(_difference(a, b)),
    Op.NotEq: lambda a, b, _: truth(_difference(a, b)),
    Op.abs: lambda a, *_: _hull([abs(x) for x in (*a, np.clip(0.0, *a))]),
    Op.ceil: _rising(np.ceil),
    Op.exp: _rising(np.exp),
    Op.floor: _rising(np.floor),
    Op.log: _rising(np.log),
    Op.log10: _rising(np.log10),
    Op.round: _rising(lambda x: np.trunc(x + np.copysign(0.5, x))),
    Op.sqrt: _rising(lambda x: np.sqrt(np.maximum(x, 0))),
    Op.max: _greatest,
    Op.min: _least,
}
