"""Expressions of a chain's variables: their checks, and the scales that their constants suggest."""

import numbers
from collections.abc import Collection, Iterable, Iterator
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from pipeline._errors import StudyError, unknown
from pipeline._expressions import Term, evaluate_term, parse_expression
from pipeline.chains._reachability._bytecode import ConstantScales

LARGEST_GRADUAL = 1e4
_ABRUPT = ("Compare", "min", "max", "Mod", "FloorDiv", "abs", "floor", "ceil", "round")


def as_expression(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, numbers.Real):
        if not abs(value) < 1e308:  # type: ignore[operator]
            raise StudyError(f"expected a finite number, found {value!r:.20}")
        return repr(float(value))
    return value


Expression = Annotated[
    str, BeforeValidator(as_expression, json_schema_input_type=str | float | bool)
]


def check_expression(text: str, variables: Collection[str]) -> None:
    expression = parse_expression(text)
    for name in sorted(expression.parameters):
        raise StudyError(unknown("parameter", name, []))
    for name in sorted(expression.variables - set(variables)):
        raise StudyError(f"{unknown('variable', name, variables)} (a parameter is written $name)")
    for term in _parts(expression.term):
        if term.operator == "constant" and isinstance(term.detail, str):
            raise StudyError(f"a chain's variables are numbers; replace the text {term.detail!r}")


def constant_scales(terms: Iterable[Term]) -> ConstantScales:
    """A constant c that meets a variable may begin to matter where the variable is c or 1 / c."""
    scales = [scale for term in terms for scale in _scales(term, is_abrupt=False)]
    return ConstantScales(
        max((scale for scale, is_abrupt in scales if is_abrupt), default=0.0),
        min(max((scale for scale, _ in scales), default=0.0), LARGEST_GRADUAL),
    )


def _scales(term: Term, is_abrupt: bool) -> Iterator[tuple[float, bool]]:
    is_abrupt = is_abrupt or term.operator in _ABRUPT
    for operand in term.operands:
        if _varies(operand):
            yield from _scales(operand, is_abrupt)
        elif term.operator != "If" and _varies(term):
            size = abs(float(evaluate_term(operand)))
            sizes = [size, abs(1 - size)] if term.operator == "Pow" else [size]
            yield from ((max(size, 1 / size), is_abrupt) for size in sizes if size > 0)


def _varies(term: Term) -> bool:
    return any(part.operator == "variable" for part in _parts(term))


def _parts(term: Term) -> Iterator[Term]:
    yield term
    for operand in term.operands:
        yield from _parts(operand)
