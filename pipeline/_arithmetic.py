"""The operations of expressions, the same to the last bit on scalars and on arrays.

Every number is a double, so nothing grows without bound. An undefined value is NaN and spreads to
whatever depends on it, comparisons included, but not through a branch that is not taken.
"""

import functools
import numbers
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pipeline._errors import StudyError, unknown

# Numbers this close compare as equal, so that 0.1 + 0.2 <= 0.3 holds as it does on paper.
EQUAL_WITHIN = 1e-13

Operation = Callable[..., Any]


def number(value: Any) -> Any:
    """`value` as a double or an array of them."""
    if type(value) is np.float64:
        return value
    if isinstance(value, float | int | np.bool_ | numbers.Real):
        try:
            return np.float64(value)
        except OverflowError:
            return np.float64(np.nan)
    if hasattr(value, "__array__") and not _is_text(value):
        return np.asarray(value, dtype=np.float64)
    found: dict[type, str] = {
        str: repr(value)[:40],
        dict: "a mapping",
        list: "a list",
        tuple: "a list",
    }
    raise StudyError(f"expected a number, found {found.get(type(value), 'something else')}")


def finite(value: Any) -> Any:
    """Infinities become NaN, since they would vanish again in 1 / x."""
    return value * (1 + value * 0)


def _is_text(value: Any) -> bool:
    if isinstance(value, str):
        return True
    return hasattr(value, "__array__") and np.asarray(value).dtype.kind not in "biuf"


def _numeric(operation: Operation) -> Operation:
    return lambda *operands: finite(operation(*map(number, operands)))


def _power(base: Any, exponent: Any) -> Any:
    # NaN ** 0 and 1 ** NaN would be 1.
    return np.float_power(base, exponent) + 0 * base * exponent


def choose(test: Any, if_true: Any, if_false: Any) -> Any:
    test = number(test)
    return np.where(test != 0, number(if_true), number(if_false)) + 0 * test


def _truth(value: Any) -> Any:
    return np.abs(np.sign(number(value)))


def _all(*operands: Any) -> Any:
    return functools.reduce(lambda a, b: choose(a, _truth(b), 0.0), operands)


def _any(*operands: Any) -> Any:
    return functools.reduce(lambda a, b: choose(a, 1.0, _truth(b)), operands)


_OPERATORS: dict[str, Operation] = {
    "Add": _numeric(lambda a, b: a + b),
    "Sub": _numeric(lambda a, b: a - b),
    "Mult": _numeric(lambda a, b: a * b),
    "Div": _numeric(lambda a, b: a / b),
    "FloorDiv": _numeric(np.floor_divide),
    "Mod": _numeric(np.mod),
    "Pow": _numeric(_power),
    "USub": _numeric(np.negative),
    "UAdd": number,
    "Not": lambda operand: 1 - _truth(operand),
    "And": _all,
    "Or": _any,
    "If": choose,
}

_RELATIONS: dict[str, Operation] = {
    "Lt": lambda difference, slack: difference < -slack,
    "LtE": lambda difference, slack: difference <= slack,
    "Gt": lambda difference, slack: difference > slack,
    "GtE": lambda difference, slack: difference >= -slack,
    "Eq": lambda difference, slack: abs(difference) <= slack,
    "NotEq": lambda difference, slack: abs(difference) > slack,
}


def _compare(relation: str, left: Any, right: Any) -> Any:
    if relation in ("Eq", "NotEq") and _is_text(left) and _is_text(right):
        same = np.asarray(left, dtype=object) == np.asarray(right, dtype=object)
        return number(same == (relation == "Eq"))
    left, right = number(left), number(right)
    slack = EQUAL_WITHIN * np.maximum(abs(left), abs(right))
    return _RELATIONS[relation](left - right, slack) + 0 * slack


def comparison(relations: Sequence[str]) -> Operation:
    """A chain such as `a < b <= c`, as an operation on its operands."""
    if not all(relation in _RELATIONS for relation in relations):
        raise StudyError("compare with <, <=, >, >=, == or !=")
    return lambda *operands: _all(*map(_compare, relations, operands, operands[1:]))


_OF_ONE: dict[str, Operation] = {
    "abs": np.abs,
    "ceil": np.ceil,
    "exp": np.exp,
    "floor": np.floor,
    "log": np.log,
    "log10": np.log10,
    "round": lambda x: np.trunc(x + np.copysign(0.5, x)),
    "sqrt": np.sqrt,
}
_OF_SEVERAL: dict[str, Operation] = {
    "max": lambda *operands: functools.reduce(np.maximum, operands),
    "min": lambda *operands: functools.reduce(np.minimum, operands),
}
_FUNCTIONS = _OF_ONE | _OF_SEVERAL
OPERATIONS = _OPERATORS | {name: _numeric(function) for name, function in _FUNCTIONS.items()}


def function_name(name: str, arguments: int) -> str:
    """The function's key in `OPERATIONS`, if it takes that many arguments."""
    key = name.lower()
    if key in _OF_ONE and arguments != 1:
        raise StudyError(f"{key} takes one argument, found {arguments}")
    if key in _OF_SEVERAL and arguments < 2:
        raise StudyError(f"{key} takes two or more arguments, found {arguments}")
    if key not in _FUNCTIONS:
        raise StudyError(unknown("function", name, _FUNCTIONS))
    return key
