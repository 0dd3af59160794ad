"""Stochastic Petri nets with exponential firing times."""

from collections.abc import Iterable, Iterator, Set
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from pipeline._errors import StudyError, unknown
from pipeline._expressions import Term
from pipeline._validation import KEYWORD, Integer, Name, NonNegative, Spec
from pipeline.chains._dynamics import Balance, Dynamics
from pipeline.chains._reachability._bytecode import (
    LARGEST,
    ConstantScales,
    Rule,
    apply,
    constant,
    variable,
)
from pipeline.models._base import ModelBase
from pipeline.models._shortcuts import FOR_RULES

MAX_NODES = 500
MAX_TOKENS = 1_000_000


def _weighted(arcs: Any) -> Any:
    """A place, or a list of them, stands for arcs of weight 1."""
    places = [arcs] if isinstance(arcs, str) else arcs
    if isinstance(places, list | tuple) and all(isinstance(name, str | int) for name in places):
        return {name: places.count(name) for name in places}
    return {} if arcs is None else arcs


_Count = Annotated[Integer, Field(ge=1, le=MAX_TOKENS)]
_Arcs = Annotated[
    dict[Name, _Count],
    BeforeValidator(_weighted, json_schema_input_type=dict[str, int] | list[str] | str),
]
_Servers = Annotated[
    Annotated[Literal["infinite"], KEYWORD, Tag("word")] | Annotated[_Count, Tag("number")],
    Discriminator(lambda value: "word" if str(value).strip().isalpha() else "number"),
]


class NetTransition(Spec):
    """Takes tokens from `in` and puts them in `out`; `inhibit` disables it from a count up.

    It fires at `rate` for each of its `servers` that has tokens of its own to take.
    """

    inputs: _Arcs = Field(default_factory=dict, alias="in")
    out: _Arcs = Field(default_factory=dict)
    inhibit: _Arcs = Field(default_factory=dict)
    rate: NonNegative
    servers: _Servers = 1

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.servers == "infinite" and not self.inputs:
            raise StudyError("with no input the rate would be infinite; give a number", ["servers"])
        return self

    def _rule(self) -> Rule:
        limits = [] if self.servers == "infinite" else [constant(self.servers)]
        for place, weight in self.inputs.items():
            share = apply("floor", apply("Div", variable(place), constant(weight)))
            limits.append(variable(place) if weight == 1 else share)
        rate = apply("Mult", constant(self.rate), _least(limits))
        for place, weight in self.inhibit.items():
            rate = apply("Mult", rate, apply("Lt", variable(place), constant(weight)))
        changes = {p: self.out.get(p, 0) - self.inputs.get(p, 0) for p in self.inputs | self.out}
        return Rule(rate, {p: apply("Add", variable(p), constant(c)) for p, c in changes.items()})


def _least(terms: list[Term]) -> Term:
    return terms[0] if len(terms) == 1 else apply("min", *terms)


class PetriNet(ModelBase):
    """`places` gives the initial tokens. `stable` vouches for an unbounded net's steady state."""

    _PLAIN_FIELDS = frozenset(
        {"kind", "places", "transitions", "stable"}
        | {"inputs", "out", "inhibit", "rate", "servers"}
    )
    _ALLOW_LISTS = FOR_RULES

    kind: Literal["petri_net"] = "petri_net"
    places: Annotated[
        dict[Name, Annotated[Integer, Field(ge=0, le=MAX_TOKENS)]],
        Field(min_length=1, max_length=MAX_NODES),
    ]
    transitions: Annotated[dict[Name, NetTransition], Field(min_length=1, max_length=MAX_NODES)]
    stable: bool | None = None

    @model_validator(mode="after")
    def _check_arcs(self) -> Self:
        for name, transition in self.transitions.items():
            sides = {"in": transition.inputs, "out": transition.out, "inhibit": transition.inhibit}
            for side, arcs in sides.items():
                for place in arcs.keys() - self.places.keys():
                    path = ["transitions", name, side, place]
                    raise StudyError(unknown("place", place, self.places), path)
        return self

    def _parts(self) -> Iterable[Spec]:
        return self.transitions.values()

    def _rewards(self) -> Set[str]:
        return {"tokens_mean", "p_place_empty", "firing_rate"}

    def _axes(self) -> dict[str, tuple[str, ...]]:
        return {"place": tuple(self.places), "transition": tuple(self.transitions)}

    def _constant_scales(self) -> ConstantScales:
        counts, largest_output = list(self.places.values()), 1
        for transition in self.transitions.values():
            servers = 1 if transition.servers == "infinite" else transition.servers
            counts += [servers * weight for weight in transition.inputs.values()]
            counts += transition.inhibit.values()
            largest_output = max([largest_output, *transition.out.values()])
        return ConstantScales(max(counts), max(sum(self.places.values()), *counts) * largest_output)

    def _dynamics(self) -> Dynamics:
        from pipeline.chains._reachability._compiled_rules import CompiledRules
        from pipeline.chains._reachability._state_values import StateValues
        from pipeline.chains._reachability._steady_state import RecurrentDynamics

        rules = CompiledRules(
            {name: transition._rule() for name, transition in self.transitions.items()},
            self.places,
            dict.fromkeys(self.places, (0, LARGEST)),
            self._constant_scales(),
        )
        tokens = list(map(variable, self.places))
        rewards = {
            "tokens_mean": StateValues(tokens, rules),
            "p_place_empty": StateValues([apply("Not", count) for count in tokens], rules),
        }
        count = len(self.transitions)
        return RecurrentDynamics(rules, rewards, count, self.stable, balances=self._balances)

    def _balances(self) -> Iterator[Balance]:
        """Each place gains tokens as fast as it loses them, and the place invariants hold."""
        from pipeline.chains._reachability._invariants import Invariants

        transitions = self.transitions.values()
        changes = np.array(
            [[t.out.get(p, 0) - t.inputs.get(p, 0) for p in self.places] for t in transitions],
            float,
        )
        yield Balance({"firing_rate": changes.T})
        initial, _, weights = Invariants.of(np.array(list(self.places.values())), changes)
        if len(weights):
            yield Balance({"tokens_mean": weights}, weights @ initial)
