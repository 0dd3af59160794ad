"""What distributions and streams share: alternative sets of fields, and a short repr."""

import numbers
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from pipeline._errors import StudyError
from pipeline._validation import Spec

S = TypeVar("S", bound=type)


class Parametrized(Spec):
    """Its repr is the call that makes it, without the fields left at their defaults."""

    def __repr_args__(self) -> Iterator[tuple[str, Any]]:
        fields = type(self).__pydantic_fields__
        for name in sorted(fields, key=lambda name: name not in type(self).__annotations__):
            if vars(self)[name] != fields[name].default:
                yield name, vars(self)[name]

    def __str__(self) -> str:
        return repr(self)


def check_one_form(spec: Spec, *forms: tuple[str, ...]) -> None:
    """Refuse `spec` unless it has all the fields of one form and none of the others."""
    given = tuple(name for form in forms for name in form if vars(spec)[name] is not None)
    if given in forms:
        return
    choice = ", or ".join(" and ".join(form) for form in forms)
    for form in forms:
        if given and set(given) < set(form):
            missing = next(name for name in form if name not in given)
            raise StudyError(f"this field is required with {given[0]}; add it", [missing])
    if given:
        raise StudyError(f"give either {choice}, but not both", [given[-1]])
    raise StudyError(f"give {choice}")


def worked_out(**formulas: Callable[[Any], float]) -> Callable[[S], S]:
    """Let optional fields that were left out read as what follows from the others.

    Dumps, copies and comparisons still see only what was given.
    """

    def reader(name: str) -> property:
        def read(spec: Spec) -> float:
            given = vars(spec)[name]
            return formulas[name](spec) if given is None else given

        return property(read)

    def decorate(cls: S) -> S:
        for name in formulas:
            setattr(cls, name, reader(name))
        return cls

    return decorate


def check_count(value: Any, name: str) -> int:
    """An argument that must be a whole number, 0 or more."""
    if not isinstance(value, numbers.Integral) or int(value) < 0:
        raise StudyError(f"expected a whole number, 0 or more, found {value!r}", [name])
    return int(value)
