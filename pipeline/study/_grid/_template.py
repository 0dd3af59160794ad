"""Data with `$expressions` in it, and its filling at one point."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from pipeline._errors import FieldPath, StudyError, under
from pipeline._expressions import Expression, Reference, parse_expression
from pipeline.study._files._plain import leaves

_MENTION = re.compile(r"\$(?:[^\W\d]|\{)")


@dataclass(frozen=True)
class Placeholder:
    """An expression that stands at `path` in the study."""

    expression: Expression
    path: FieldPath

    def fill(self, point: Mapping[str, Any]) -> Any:
        """The value; or, if there are bare names (a chain's variables), an expression of them."""
        try:
            if self.expression.variables:
                return self.expression.substitute(point)
            value = self.expression.evaluate(point)
            return dict(value) if isinstance(value, Mapping) else value
        except StudyError as error:
            if error.path:
                raise
            raise under(self.path, error) from None
        except RecursionError:
            cause = "parameters are defined through too many others; write some out"
            raise StudyError(cause, self.path) from None


def is_expression(value: Any) -> bool:
    return isinstance(value, str) and _MENTION.search(value) is not None


def placeholder(text: str, path: FieldPath) -> Placeholder:
    try:
        return Placeholder(parse_expression(text), path)
    except StudyError as error:
        raise under(path, error) from None


def with_placeholders(data: Any, path: FieldPath) -> Any:
    """Plain data with a `Placeholder` in place of each string that mentions a parameter."""
    return map_leaves(
        data, lambda at, leaf: placeholder(leaf, at) if is_expression(leaf) else leaf, path
    )


def map_leaves(data: Any, change: Callable[[FieldPath, Any], Any], path: FieldPath = ()) -> Any:
    if isinstance(data, dict):
        return {key: map_leaves(item, change, (*path, key)) for key, item in data.items()}
    if isinstance(data, list):
        return [map_leaves(item, change, (*path, index)) for index, item in enumerate(data)]
    return change(path, data)


def filled(template: Any, point: Mapping[str, Any]) -> Any:
    if isinstance(template, dict):
        return {key: filled(item, point) for key, item in template.items()}
    if isinstance(template, list):
        return [filled(item, point) for item in template]
    return template.fill(point) if isinstance(template, Placeholder) else template


def placeholders(template: Any) -> Iterator[Placeholder]:
    return (leaf for _, leaf in leaves(template) if isinstance(leaf, Placeholder))


def references(template: Any) -> set[Reference]:
    return {
        reference for found in placeholders(template) for reference in found.expression.references
    }


def replaced(data: Any, path: FieldPath, value: Any) -> Any:
    """A copy of `data` with `value` at `path`."""
    if not path:
        return value
    copy = data.copy()
    copy[path[0]] = replaced(data[path[0]], path[1:], value) if path[1:] else value
    return copy
