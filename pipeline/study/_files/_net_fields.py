"""What the readers of nets share: the study's choices, and other tools' expressions."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from pipeline._errors import StudyError, unknown
from pipeline._expressions import MAX_CHARACTERS, parse_expression
from pipeline.models._components._net_transition import variable_name
from pipeline.study._files._yaml import scalar

# In a transition, the fields that the study must give, each with the reason.
UNREAD = "not read"

_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    | \#\s*\((?P<quoted>[^()]+)\) | \#(?P<place>\w+) | (?P<word>[^\W\d]\w*)
    | (?P<symbol>&&|\|\||[<>=!]=|[-+*/<>()\[\],]) | (?P<other>\S))""",
    re.VERBOSE,
)
_SYMBOLS = {"&&": "and", "||": "or", "[": "(", "]": ")"}
_WORDS = {"min", "max", "abs", "ceil", "floor", "round", "sqrt", "exp", "true", "false"}


class Reading(NamedTuple):
    """The reader notes in `guessed` the transitions whose parameter it took for a rate unasked."""

    net: Any
    constants: Mapping[str, Any]
    saved_by: str | None
    guessed: list[str]


def chosen(names: list[str], reading: Reading) -> int:
    """Which of a file's nets is meant."""
    if reading.net is None and len(names) == 1:
        return 0
    if not names:
        raise StudyError("this file holds no net")
    if reading.net is None:
        raise StudyError(
            f"the file holds the nets {', '.join(map(repr, names))}; name one", ["net"]
        )
    if str(reading.net) not in names:
        raise StudyError(unknown("net", reading.net, names), ["net"])
    return names.index(str(reading.net))


class Translator:
    """`constants` are the file's, as its text or None, and `places` are by what it calls them."""

    def __init__(
        self, constants: Mapping[str, str | None], places: Mapping[str, str], reading: Reading
    ) -> None:
        for name in reading.constants.keys() - constants.keys():
            raise StudyError(unknown("constant", name, constants), ["constants", name])
        if unset := [k for k, v in constants.items() if v is None and k not in reading.constants]:
            cause = f"the file gives no single value for {', '.join(unset)}"
            raise StudyError(
                f"{cause}; add them, as in constants: {{{unset[0]}: 2}}", ["constants"]
            )
        self._constants, self._places = constants, places
        self._known = {name: f"({value})" for name, value in reading.constants.items()}

    def __call__(self, text: str, may_vary: bool = False) -> Any:
        """A number, or an expression. Raises `StudyError` without a place."""
        if type(number := scalar(text.strip())) in (int, float):
            return number
        expression = parse_expression(self._text(text, ()))
        if expression.variables and not may_vary:
            raise StudyError(
                f"{text!r} depends on the marking, which is read only in rates, weights and guards"
            )
        return expression.text if expression.names else float(expression.evaluate({}))

    def _text(self, text: str, within: tuple[str, ...]) -> str:
        words = []
        for token in _TOKEN.finditer(text):
            kind, word = token.lastgroup, token[str(token.lastgroup)].strip()
            if kind in ("quoted", "place") and word in self._places:
                word = variable_name(self._places[word])
            elif kind == "word" and word in self._constants:
                word = self._constant(word, within)
            elif not (kind in ("number", "symbol") or (kind == "word" and word.lower() in _WORDS)):
                raise StudyError(f"{word!r} in {text!r:.80} is not understood")
            words.append(
                _SYMBOLS.get(
                    word, word.lower() if word.lower() in _WORDS and kind == "word" else word
                )
            )
        return " ".join(words)[: MAX_CHARACTERS + 1]

    def _constant(self, name: str, within: tuple[str, ...]) -> str:
        if name in within or len(within) > 50:
            raise StudyError(f"the constant {name!r} is defined through itself")
        if name not in self._known:
            self._known[name] = f"({self._text(str(self._constants[name]), (*within, name))})"
        return self._known[name]

    def field(self, fields: dict[str, Any], name: str, text: str) -> None:
        """Put a transition's field into `fields`, or else why the study must give it."""
        try:
            fields[name] = self(text, may_vary=name in ("rate", "weight", "guard"))
        except StudyError as error:
            leave_unread(fields, name, error.cause)
        if name == "weight" and fields.get(name) == 0:
            leave_unread(fields, name, "the weight is 0, which leaves the choice open")

    def count(self, text: str, path: list[str]) -> Any:
        try:
            number = self(text)
        except StudyError as error:
            raise StudyError(f"expected a whole number, but {error.cause}", path) from None
        if not isinstance(number, str) and number % 1:
            raise StudyError(f"expected a whole number, found {text!r}", path)
        return number if isinstance(number, str) else int(number)


def leave_unread(fields: dict[str, Any], name: str, cause: str, remedy: str = "") -> None:
    fields.setdefault(UNREAD, {})[name] = f"{cause}; {remedy or f'give it a {name} here'}"


def add_arc(fields: dict[str, Any], side: str, place: str, weight: Any, path: list[str]) -> None:
    arcs = fields.setdefault(side, {})
    if place in arcs:
        raise StudyError("another arc has the same ends; keep one", path)
    arcs[place] = weight
