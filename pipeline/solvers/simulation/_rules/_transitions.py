"""A net's or a chain's transitions, as terms and as programs for a stack machine."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from pipeline._expressions import Term, parse_expression

# In the sequence of their codes: those that take no operand, one, two and three.
OPERATIONS = (
    *("constant", "variable"),
    *("USub", "UAdd", "Not", "abs", "ceil", "exp", "floor", "log", "log10", "round", "sqrt"),
    *("Add", "Sub", "Mult", "Div", "FloorDiv", "Mod", "Pow", "And", "Or", "min", "max"),
    *("Lt", "LtE", "Gt", "GtE", "Eq", "NotEq"),
    "If",
)
INSTRUCTION = np.dtype([("operation", "i4"), ("variable", "i4"), ("value", "f8")], align=True)


class Transition(NamedTuple):
    rate: Term
    new_values: Mapping[str, Term]


class Machine(NamedTuple):
    """Program p runs from `starts[p]` to `starts[p + 1]`. The first are the transitions' rates.

    Transition t makes the assignments from `first_assignment[t]`, each by the next program in
    turn, and may change the rates of `affected[first_affected[t]:]`, up to those of the next.
    """

    code: np.ndarray
    starts: np.ndarray
    first_assignment: np.ndarray
    assigned: np.ndarray
    first_affected: np.ndarray
    affected: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray


def _term(operator: str, *operands: Term | str | float) -> Term:
    def as_term(given: Term | str | float) -> Term:
        kind = "variable" if isinstance(given, str) else "constant"
        return given if isinstance(given, Term) else Term(kind, given)

    return Term(operator, None, tuple(map(as_term, operands)))


def transitions_of(model: Any) -> dict[str, Transition]:
    describe = _of_net if model.kind == "petri_net" else _of_chain
    return {name: describe(transition) for name, transition in model.transitions.items()}


def _of_chain(transition: Any) -> Transition:
    guard, rate = (parse_expression(text).term for text in (transition.guard, transition.rate))
    values = {name: parse_expression(text).term for name, text in transition.set.items()}
    values |= {
        n: _term("Add", n, parse_expression(text).term) for n, text in transition.change.items()
    }
    return Transition(_term("If", guard, rate, 0), values)


def _of_net(transition: Any) -> Transition:
    working = [p if k == 1 else _term("FloorDiv", p, k) for p, k in transition.inputs.items()]
    working += [] if transition.servers == "infinite" else [transition.servers]
    rate = _term("Mult", transition.rate, _term("min", *working))
    for place, count in transition.inhibit.items():
        rate = _term("If", _term("Lt", place, count), rate, 0)
    places = transition.inputs | transition.out
    steps = {p: transition.out.get(p, 0) - transition.inputs.get(p, 0) for p in places}
    return Transition(rate, {p: _term("Add", p, step) for p, step in steps.items() if step})


def _postfix(term: Term, index: Mapping[str, int]) -> Iterator[tuple[int, int, float]]:
    operator, detail, operands = term
    if operator == "Compare":
        pairs = map(_term, detail, operands, operands[1:])
        yield from _postfix(_term("And", *pairs), index)
    elif not operands:
        is_variable = operator == "variable"
        yield (
            OPERATIONS.index(operator),
            index[detail] if is_variable else -1,
            0 if is_variable else detail,
        )
    else:
        code = OPERATIONS.index(operator)
        takes_two = OPERATIONS.index("Add") <= code < OPERATIONS.index("If")
        for place, operand in enumerate(operands):
            yield from _postfix(operand, index)
            if place > 0 if takes_two else place == len(operands) - 1:
                yield code, -1, 0


def machine_of(transitions: list[Transition], bounds: Mapping[str, tuple[int, int]]) -> Machine:
    index = {name: place for place, name in enumerate(bounds)}
    terms = [t.rate for t in transitions] + [v for t in transitions for v in t.new_values.values()]
    programs = [list(_postfix(term, index)) for term in terms]
    reads = [{variable for _, variable, _ in program} for program in programs[: len(transitions)]]
    writes = [[index[name] for name in t.new_values] for t in transitions]
    affected = [[t for t, read in enumerate(reads) if not read.isdisjoint(own)] for own in writes]

    def flattened(lists: list[list[int]]) -> tuple[np.ndarray, np.ndarray]:
        entries = [entry for own in lists for entry in own]
        return np.cumsum([0, *map(len, lists)]), np.array(entries, dtype=np.int64)

    lowest, highest = np.array(list(bounds.values()), dtype=float).T.copy()
    code = np.array([line for program in programs for line in program], INSTRUCTION)
    starts = np.cumsum([0, *map(len, programs)])
    return Machine(code, starts, *flattened(writes), *flattened(affected), lowest, highest)
