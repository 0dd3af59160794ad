"""Chains and nets whose rates or rewards change far out, with answers in product form."""

from collections.abc import Callable
from random import Random
from typing import Any, NamedTuple

import numpy as np

from benchmarks.calibration.draw_parts import log_uniform, pick, short
from benchmarks.calibration.reference.parts import Data
from benchmarks.calibration.reference.truncation import Key, Known, exact
from benchmarks.verdicts.trial import Trial, share_of_limit

_LENGTHS = np.arange(400_000.0)
_ROUNDING = 1e-9


class _BirthAndDeath(NamedTuple):
    """The rates are expressions in n that NumPy can evaluate too."""

    up: str
    down: str
    is_stable: bool = True

    def mean(self, reward: str) -> Known:
        ratios = _values(self.up, _LENGTHS[:-1]) / _values(self.down, _LENGTHS[1:])
        logarithms = np.append(0, np.cumsum(np.log(ratios.astype(np.longdouble))))
        weights = np.exp(np.maximum(logarithms - logarithms.max(), -4000))
        assert weights[-1] < 1e-60
        return exact(weights @ _values(reward, _LENGTHS) / weights.sum(), "product form", _ROUNDING)


def _function(text: str) -> Callable[[Any], Any]:
    return eval(f"lambda n: {text}", {"min": np.minimum, "__builtins__": {}})


def _values(text: str, lengths: np.ndarray) -> np.ndarray:
    return _function(text)(lengths) + 0 * lengths


def _birth_and_death(random: Random) -> _BirthAndDeath:
    far, near = round(log_uniform(random, 12, 20_000)), short(random.uniform(0.3, 0.98))
    share = short(share_of_limit(random))
    match pick(random, step=3, second_peak=3, thrashing=2, servers=2, impatient=1):
        case "step":
            return _BirthAndDeath(f"{near} * (n < {far}) + {share} * (n >= {far})", "1", share < 1)
        case "second_peak":
            # The rise makes up for the fall, to within a factor of e³⁰ either way.
            rise = short(random.uniform(1.2, 4))
            width = max(round((random.uniform(-30, 30) - far * np.log(near)) / np.log(rise)), 1)
            within = f"(n >= {far}) * (n < {far + width})"
            return _BirthAndDeath(f"{near} + {short(rise - near)} * {within}", "1")
        case "thrashing":
            relief = log_uniform(random, 2e-5, 1e-2)
            return _BirthAndDeath(f"{near}", f"1 / (1 + (n / {far})**2) + {relief} * n")
        case "servers":
            return _BirthAndDeath(
                f"{short(share * far)}", f"min(n, {far})", short(share * far) < far
            )
    return _BirthAndDeath(f"{share}", f"1 + {log_uniform(random, 2e-5, 0.1)} * (n - 1)")


def own_chain(random: Random) -> Trial:
    """Half have an independent second variable, which leaves the answer as it is."""
    chain, unit = _birth_and_death(random), log_uniform(random, 1e-6, 1e6)
    far, penalty = round(log_uniform(random, 12, 3000)), log_uniform(random, 1, 1e15)
    reward = random.choice(["n", "n**2", f"n + {penalty} * (n >= {far})", f"n > {far}"])
    transitions: Data = {
        "up": {"rate": f"{unit} * ({chain.up})", "change": {"n": 1}},
        "down": {"guard": "n > 0", "rate": f"{unit} * ({chain.down})", "change": {"n": -1}},
    }
    variables = {"n": 0}
    if random.random() < 0.5:
        variables["m"], top = 0, random.choice([1, 3])
        transitions |= {
            "on": {
                "guard": f"m < {top}",
                "rate": unit * log_uniform(random, 0.01, 9),
                "change": {"m": 1},
            },
            "off": {"guard": "m > 0", "rate": unit, "set": {"m": 0}},
        }
    model = {"kind": "markov_chain", "variables": variables, "transitions": transitions}
    known: dict[Key, Known] = {("value",): chain.mean(reward)} if chain.is_stable else {}
    return Trial(model | {"rewards": {"value": reward}}, ["value"], chain.is_stable, known)


def retrials(random: Random) -> Trial:
    """One line, whose mean orbit is in Falin and Templeton, "Retrial Queues", 1997."""
    load, retry = short(share_of_limit(random)), log_uniform(random, 0.02, 20)
    transitions = {
        "call": {"guard": "busy == 0", "rate": load, "change": {"busy": 1}},
        "block": {"guard": "busy == 1", "rate": load, "change": {"orbit": 1}},
        "retry": {
            "guard": "busy == 0",
            "rate": f"{retry} * orbit",
            "change": {"busy": 1, "orbit": -1},
        },
        "end": {"rate": "busy", "change": {"busy": -1}},
    }
    model = {
        "kind": "markov_chain",
        "variables": {"busy": 0, "orbit": 0},
        "transitions": transitions,
    }
    mean = exact(load**2 * (1 + 1 / retry) / (1 - load), "closed form")
    return Trial(model | {"rewards": {"value": "orbit"}}, ["value"], load < 1, {("value",): mean})


def net(random: Random) -> Trial:
    """A station that a second source joins, or a second server, once it is long; and at times a
    station before it, whose departures are Poisson by Burke's theorem."""
    far, rate = round(log_uniform(random, 2, 5000)), short(random.uniform(0.2, 0.95))
    share = short(share_of_limit(random))
    transitions: Data = {"come": {"out": "b", "rate": rate}, "go": {"in": "b", "rate": 1}}
    if share > rate and random.random() < 0.6:
        extra = short(share - rate)
        transitions["rush"] = {"in": {"b": far}, "out": {"b": far + 1}, "rate": extra}
        chain = _BirthAndDeath(f"{rate} + {extra} * (n >= {far})", "1", rate + extra < 1)
    else:
        transitions["come"]["rate"] = rate = short(share * far)
        transitions["go"]["servers"] = far
        chain = _BirthAndDeath(f"{rate}", f"min(n, {far})", rate < far)
    places = {"b": 0}
    if random.random() < 0.3:
        places["a"], transitions["come"]["out"] = 0, "a"
        transitions["pass"] = {"in": "a", "out": "b", "rate": rate * random.uniform(2, 5)}
    model = {"kind": "petri_net", "places": places, "transitions": transitions}
    known: dict[Key, Known] = {("tokens_mean", "b"): chain.mean("n")} if chain.is_stable else {}
    return Trial(model, ["tokens_mean"], chain.is_stable, known)
