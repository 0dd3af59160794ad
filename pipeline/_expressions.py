"""The small language of expressions in a study. Nothing a user writes is ever executed.

The text is cut into known tokens, and every operand is replaced by a placeholder. Python's parser
then gives only the shape of the tree, which becomes closures over the operations of `_arithmetic`.
"""

import ast
import functools
import numbers
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pipeline import _arithmetic as arithmetic
from pipeline._errors import StudyError, unknown

MAX_CHARACTERS = 2000
MAX_DEPTH = 100

NAME = r"[^\W\d]\w*"
_STEP = re.compile(r"\.(\w+)|\[\s*([0-9]{1,9})\s*\]")
_TOKEN = re.compile(
    rf"""\s*(?:
      (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    | (?P<parameter>\${NAME}(?:\.\w+|\[\s*[0-9]{{1,9}}\s*\])*)
    | (?P<word>{NAME})
    | (?P<text>'[^']*'|"[^"]*")
    | (?P<symbol>\*\*|//|<=|>=|==|!=|[-+*/%^<>(),−×≤≥≠])
    | (?P<other>\S))""",
    re.VERBOSE,
)
_SYMBOLS = {"^": "**", "−": "-", "×": "*", "≤": "<=", "≥": ">=", "≠": "!="}
_KEYWORDS = {"and", "or", "not", "if", "else"}
_TRUTHS = {"true": 1.0, "false": 0.0}
RESERVED = {*_KEYWORDS, *_TRUTHS}
_HINTS = {
    "=": "write == to compare",
    "&": "write 'and'",
    "|": "write 'or'",
    "!": "write 'not'",
    "$": "a parameter's name follows $ directly, as in $load",
}

Values = Mapping[str, Any]
Reference = tuple[Any, ...]
_Node = Callable[[Values], Any]


class Term(NamedTuple):
    """An operation on terms, or a "constant", "parameter" or "variable" that `detail` gives."""

    operator: str
    detail: Any = None
    operands: tuple["Term", ...] = ()


@dataclass(frozen=True)
class Expression:
    """A parsed expression. `$row.mean` is the reference `("row", "mean")` to the parameter `row`.

    `variables` are the bare names. `evaluate` looks both kinds up in the one mapping it is given.
    """

    text: str
    references: tuple[Reference, ...]
    variables: frozenset[str]
    is_reference: bool
    term: Term = field(repr=False)
    _root: _Node = field(repr=False, compare=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return parse_expression, (self.text,)

    @property
    def is_condition(self) -> bool:
        return self.term.operator in ("Compare", "And", "Or", "Not")

    @property
    def parameters(self) -> frozenset[str]:
        return frozenset(reference[0] for reference in self.references)

    @property
    def names(self) -> frozenset[str]:
        return self.parameters | self.variables

    def evaluate(self, values: Values) -> Any:
        """A float or bool, or an array of them. A lone `$name` gives its value, whatever it is."""
        if self.is_reference:
            return self._root(values)
        result = self.evaluate_or_nan(values)
        if np.isnan(result).any():
            raise StudyError(
                f"{_quoted(self.text)} has no finite value; look for a division by zero, "
                "an overflow, or the root or logarithm of a negative number"
            )
        if self.is_condition:
            result = result != 0
        return result if result.ndim else result.item()

    def evaluate_or_nan(self, values: Values) -> np.ndarray:
        """Floats, with 1 and 0 for true and false, and NaN wherever the value is undefined."""
        with np.errstate(all="ignore"):
            try:
                return np.asarray(arithmetic.finite(arithmetic.number(self._root(values))))
            except StudyError as error:
                raise StudyError(f"in {_quoted(self.text)}: {error.cause}") from None

    def substitute(self, values: Values) -> str:
        """The text with numbers in place of the `$parameters`, and the bare names left."""

        def fill(token: re.Match[str]) -> str:
            if token.lastgroup != "parameter":
                return token[0]
            value = _look_up(_reference(token["parameter"]), values)
            if isinstance(value, str):
                return f" ({parse_expression(value).text})"
            if not isinstance(value, numbers.Real | np.bool_):
                raise StudyError(f"{token['parameter']} must be a number in {_quoted(self.text)}")
            return f" ({float(arithmetic.number(value))!r})"

        return _TOKEN.sub(fill, self.text).strip()


@functools.lru_cache(maxsize=4096)
def parse_expression(text: str) -> Expression:
    """Parse `text`, or raise `StudyError` saying what is wrong with it."""
    if len(text) > MAX_CHARACTERS:
        raise StudyError(
            f"this expression has {len(text):,} characters and the limit is {MAX_CHARACTERS:,}; "
            "shorten it"
        )
    try:
        return _Parser(text.strip()).expression()
    except StudyError as error:
        raise StudyError(f"cannot read {_quoted(text)}: {error.cause}") from None


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [(str(m.lastgroup), m[0].strip()) for m in _TOKEN.finditer(text)]
        self.references: dict[Reference, None] = {}
        self.variables: set[str] = set()

    def expression(self) -> Expression:
        source = " ".join(self._placeholder(index) for index in range(len(self.tokens)))
        try:
            tree = ast.parse(source, mode="eval").body
        except (SyntaxError, RecursionError, MemoryError):
            raise StudyError(
                "expected a number or a whole expression, such as 2 * (1 - $p)"
            ) from None
        term = self._term(tree, 0)
        lone = [kind for kind, _ in self.tokens] == ["parameter"]
        references, variables = tuple(self.references), frozenset(self.variables)
        return Expression(self.text, references, variables, lone, term, _closure(term))

    def _placeholder(self, index: int) -> str:
        kind, token = self.tokens[index]
        if kind == "other":
            hint = _HINTS.get(token, "use numbers, $names, + - * / ** and comparisons")
            raise StudyError(f"{token!r} has no meaning here; {hint}")
        if kind == "symbol":
            return _SYMBOLS.get(token, token)
        return token.lower() if token.lower() in _KEYWORDS else f"_{index}"

    def _term(self, tree: ast.expr, depth: int) -> Term:
        if depth > MAX_DEPTH:
            raise StudyError(f"it is nested more than {MAX_DEPTH} deep; simplify it")
        if isinstance(tree, ast.Name):
            return self._operand(*self.tokens[int(tree.id[1:])])
        operator, detail, operands = self._operation(tree)
        return Term(operator, detail, tuple([self._term(part, depth + 1) for part in operands]))

    def _operation(self, tree: ast.expr) -> tuple[str, Any, list[ast.expr]]:
        match tree:
            case ast.BinOp(left, op, right):
                return type(op).__name__, None, [left, right]
            case ast.UnaryOp(op, operand):
                return type(op).__name__, None, [operand]
            case ast.BoolOp(op, operands):
                return type(op).__name__, None, operands
            case ast.Compare(left, ops, rest):
                return "Compare", tuple(type(op).__name__ for op in ops), [left, *rest]
            case ast.IfExp(test, body, otherwise):
                return "If", None, [test, body, otherwise]
            case ast.Call(ast.Name(name), arguments, []):
                kind, token = self.tokens[int(name[1:])]
                if kind == "word":
                    return arithmetic.function_name(token, len(arguments)), None, arguments
            case ast.Tuple([_, *_]):
                raise StudyError("write decimals with a point, as in 0.5, and lists in [brackets]")
        raise StudyError("an operator is missing or out of place; write 2 * (1 - $p), for example")

    def _operand(self, kind: str, token: str) -> Term:
        if kind == "parameter":
            self.references[_reference(token)] = None
            return Term("parameter", _reference(token))
        if kind == "word" and token.lower() not in _TRUTHS:
            self.variables.add(token)
            return Term("variable", token)
        value = token[1:-1] if kind == "text" else np.float64(_TRUTHS.get(token.lower(), token))
        if kind == "number" and not np.isfinite(value):
            raise StudyError("the number is too large")
        return Term("constant", value)


def evaluate_term(term: Term, values: Values | None = None) -> Any:
    """The value of a term, or NaN."""
    with np.errstate(all="ignore"):
        return _closure(term)(values or {})


def with_variables(term: Term, others: Mapping[str, Term]) -> Term:
    """With other terms in place of some variables."""
    if term.operator == "variable":
        return others.get(term.detail, term)
    return term._replace(operands=tuple(with_variables(each, others) for each in term.operands))


def _closure(term: Term) -> _Node:
    operator, detail, operands = term
    match operator:
        case "constant":
            return lambda values: detail
        case "parameter":
            return functools.partial(_look_up, detail)
        case "variable":
            return functools.partial(_variable, detail)
    operation = arithmetic.comparison(detail) if detail else arithmetic.OPERATIONS[operator]
    nodes = [_closure(operand) for operand in operands]
    return lambda values: operation(*[node(values) for node in nodes])


def _reference(token: str) -> Reference:
    root = re.split(r"[.\[]", token[1:], maxsplit=1)[0]
    return (root, *(key or int(index) for key, index in _STEP.findall(token)))


def _variable(name: str, values: Values) -> Any:
    if name in values:
        return values[name]
    if values:
        raise StudyError(unknown("name", name, values))
    raise StudyError(f"expected a number, found {name!r}; a parameter is written ${name}")


def _look_up(reference: Reference, values: Values) -> Any:
    if reference[0] not in values:
        raise StudyError(unknown("parameter", reference[0], values))
    value = values[reference[0]]
    for step in reference[1:]:
        if isinstance(step, int):
            if not (isinstance(value, list | tuple) and step < len(value)):
                raise StudyError(f"${reference[0]} has no item [{step}]; items count from 0")
        elif not isinstance(value, Mapping):
            raise StudyError(f"${reference[0]} has no field {step!r}, as it is not a mapping")
        elif step not in value:
            raise StudyError(f"in ${reference[0]}: {unknown('field', step, map(str, value))}")
        value = value[step]
    return value


def _quoted(text: str) -> str:
    return repr(text if len(text) <= 60 else f"{text[:57]}...")
