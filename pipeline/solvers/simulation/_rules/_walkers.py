"""The walker of a net or a chain, and functions of the states on its paths."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pipeline._expressions import Term, evaluate_term
from pipeline.solvers.simulation._rules._compiled_walk import CompiledWalker
from pipeline.solvers.simulation._rules._function_walk import FunctionWalker, of_states
from pipeline.solvers.simulation._rules._paths import Walker
from pipeline.solvers.simulation._rules._transitions import transitions_of
from pipeline.solvers.simulation._variates import Sources, generator

_LARGEST = 2**30
OfState = Term | Callable[[Any], Any]


def in_each_state(
    given: OfState, names: tuple[str, ...], *path: str
) -> Callable[[np.ndarray], np.ndarray]:
    if isinstance(given, Term):
        return lambda s: evaluate_term(given, dict(zip(names, s.T, strict=True))) + np.zeros(len(s))
    function = of_states(lambda state: float(given(state)), names, *path)
    return lambda states: np.array([function(tuple(s)) for s in states.astype(int).tolist()])


def new_walker(model: Any, seed: int, purpose: str, stop: OfState | None = None) -> Walker:
    """Nothing more happens once `stop` holds."""
    random = generator(seed, purpose)
    if model.kind == "petri_net":
        initial, bounds = list(model.places.values()), dict.fromkeys(model.places, (0, _LARGEST))
    else:
        initial = [variable.initial for variable in model.variables.values()]
        bounds = {name: variable._bounds() for name, variable in model.variables.items()}
    start, moves = np.array(initial, float), getattr(model, "moves", None)
    if moves is None:
        assert not callable(stop)
        return CompiledWalker(transitions_of(model), bounds, start, random, Sources(seed), stop)
    if stop is None:
        return FunctionWalker(moves, bounds, start, random)
    holds = in_each_state(stop, tuple(bounds), "target")
    return FunctionWalker(
        lambda s: () if holds(np.array([s]))[0] else moves(s), bounds, start, random
    )
