"""Chains given by expressions. Those drawn here are also Python, so Python evaluates them."""

from collections.abc import Callable

import numpy as np

from benchmarks.calibration.reference.explored import Explored, Moves, State
from benchmarks.calibration.reference.networks import Findings
from benchmarks.calibration.reference.parts import Data
from benchmarks.calibration.reference.truncation import Key, Law, settle


def chain_findings(model: Data) -> Findings:
    """Unbounded variables are plain numbers, and are written first."""
    variables, transitions = model["variables"], model["transitions"]

    def function(text: object) -> Callable[..., float]:
        return eval(f"lambda {', '.join(variables)}: {text}", {"__builtins__": {}})

    rates = {
        name: function(f"({spec['rate']}) if ({spec.get('guard', 1)}) else 0")
        for name, spec in transitions.items()
    }

    def moves(state: State) -> Moves:
        for name, spec in transitions.items():
            change, replaced = spec.get("change", {}), spec.get("set", {})
            pairs = zip(variables, state, strict=True)
            yield (
                tuple(replaced.get(v, n + change.get(v, 0)) for v, n in pairs),
                rates[name](*state),
            )

    def measures(law: Law) -> dict[Key, float]:
        rewards = {(name,): function(text) for name, text in model["rewards"].items()}
        firings = {("firing_rate", name): rate for name, rate in rates.items()}
        states = law.counts.tolist()
        return {key: law.p @ [f(*s) for s in states] for key, f in (rewards | firings).items()}

    start = tuple(v["initial"] if isinstance(v, dict) else v for v in variables.values())
    unbounded = sum(not isinstance(v, dict) for v in variables.values())
    yield settle(Explored(start, moves, (np.inf,) * unbounded), measures)
