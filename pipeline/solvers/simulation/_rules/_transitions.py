"""A net's or a chain's transitions, as terms and as programs for a stack machine."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from pipeline._expressions import Term, parse_expression, with_variables
from pipeline.models._components._net_transition import variable_name

# In the sequence of their codes: those that take no operand, one, two and three.
OPERATIONS = (
    *("constant", "variable"),
    *("USub", "UAdd", "Not", "abs", "ceil", "exp", "floor", "log", "log10", "round", "sqrt"),
    *("Add", "Sub", "Mult", "Div", "FloorDiv", "Mod", "Pow", "And", "Or", "min", "max"),
    *("Lt", "LtE", "Gt", "GtE", "Eq", "NotEq"),
    "If",
)
TIMED = -1
INSTRUCTION = np.dtype([("operation", "i4"), ("variable", "i4"), ("value", "f8")], align=True)


class Transition(NamedTuple):
    """With a `priority` it is immediate, and its rate a weight. With a `time` it has no rate."""

    rate: Term
    new_values: Mapping[str, Term]
    priority: int = TIMED
    time: Any = None


class Machine(NamedTuple):
    """Program p runs from `starts[p]` to `starts[p + 1]`. The first are the transitions' rates.

    The last says whether the walk stops.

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
    priorities: np.ndarray


def _term(operator: str, *operands: Term | str | float) -> Term:
    def as_term(given: Term | str | float) -> Term:
        kind = "variable" if isinstance(given, str) else "constant"
        return given if isinstance(given, Term) else Term(kind, given)

    return Term(operator, None, tuple(map(as_term, operands)))


def _holds(relation: str, left: Term | str, right: float) -> Term:
    return _term("Compare", left, right)._replace(detail=(relation,))


def reader_of(model: Any) -> Callable[[str], Term]:
    """From the model's expressions to terms of its variables or places."""
    places = getattr(model, "places", ())
    names = {variable_name(place): Term("variable", place) for place in places}
    names |= {place: Term("variable", place) for place in places}
    return lambda text: with_variables(parse_expression(text).term, names)


def transitions_of(model: Any) -> dict[str, Transition]:
    if model.kind == "petri_net":
        read = reader_of(model)
        return {k: _of_net(v, model.capacities, read) for k, v in model.transitions.items()}
    return {name: _of_chain(transition) for name, transition in model.transitions.items()}


def target_of(model: Any) -> Term:
    target = reader_of(model)(model.target)
    if "deadlock" in (model.places if model.kind == "petri_net" else model.variables):
        return target
    rates = [transition.rate for transition in transitions_of(model).values()]
    return with_variables(target, {"deadlock": _term("Not", _term("Or", 0, *rates))})


def _of_chain(transition: Any) -> Transition:
    guard, rate = (parse_expression(text).term for text in (transition.guard, transition.rate))
    values = {name: parse_expression(text).term for name, text in transition.set.items()}
    values |= {
        n: _term("Add", n, parse_expression(text).term) for n, text in transition.change.items()
    }
    return Transition(_term("If", guard, rate, 0), values)


def _of_net(
    transition: Any, capacities: Mapping[str, int], read: Callable[[str], Term]
) -> Transition:
    working = [p if k == 1 else _term("FloorDiv", p, k) for p, k in transition.inputs.items()]
    working += [] if transition.servers == "infinite" else [transition.servers]
    given = next(each for each in (transition.rate, transition.weight, 1.0) if each is not None)
    rate = _term("Mult", read(given) if isinstance(given, str) else given, _term("min", *working))
    if transition.guard is not None:
        rate = _term("If", read(transition.guard), rate, 0)
    if isinstance(given, str) or transition.guard is not None:
        rate = _term("If", _term("min", *working), rate, 0)
    for place, count in transition.inhibit.items():
        rate = _term("If", _holds("Lt", place, count), rate, 0)
    for place in filter(capacities.__contains__, transition.out):
        after = _term("Add", place, transition.out[place] - transition.inputs.get(place, 0))
        rate = _term("If", _holds("LtE", after, capacities[place]), rate, 0)
    places = transition.inputs | transition.out
    steps = {p: transition.out.get(p, 0) - transition.inputs.get(p, 0) for p in places}
    values = {p: _term("Add", p, step) for p, step in steps.items() if step}
    priority = TIMED if transition.weight is None else transition.priority
    return Transition(rate, values, priority, transition.time)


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


def machine_of(
    transitions: list[Transition], bounds: Mapping[str, tuple[int, int]], stop: Term | None
) -> Machine:
    index = {name: place for place, name in enumerate(bounds)}
    terms = [t.rate for t in transitions] + [v for t in transitions for v in t.new_values.values()]
    terms.append(stop or Term("constant", 0))
    programs = [list(_postfix(term, index)) for term in terms]
    reads = [{variable for _, variable, _ in program} for program in programs[: len(transitions)]]
    writes = [[index[name] for name in t.new_values] for t in transitions]
    readers = defaultdict(list)
    for transition, read in enumerate(reads):
        for variable in read:
            readers[variable].append(transition)
    affected = [sorted({t for variable in own for t in readers[variable]}) for own in writes]

    def flattened(lists: list[list[int]]) -> tuple[np.ndarray, np.ndarray]:
        entries = [entry for own in lists for entry in own]
        return np.cumsum([0, *map(len, lists)]), np.array(entries, dtype=np.int64)

    lowest, highest = np.array(list(bounds.values()), dtype=float).T.copy()
    code = np.array([line for program in programs for line in program], INSTRUCTION)
    starts = np.cumsum([0, *map(len, programs)])
    return Machine(
        code,
        starts,
        *flattened(writes),
        *flattened(affected),
        lowest,
        highest,
        np.array([t.priority for t in transitions]),
    )
