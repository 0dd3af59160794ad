"""Petri nets, by their graph of markings."""

import numpy as np

from benchmarks.calibration.reference.explored import Explored, Moves, State
from benchmarks.calibration.reference.networks import Findings
from benchmarks.calibration.reference.parts import Data
from benchmarks.calibration.reference.truncation import Key, Law, settle


class Net:
    """The places that a transition without inputs feeds are the unbounded ones, and come first."""

    def __init__(self, model: Data) -> None:
        self.transitions = model["transitions"]
        fed = {p for arcs in self.transitions.values() if not arcs.get("in") for p in arcs["out"]}
        self.places = sorted(model["places"], key=lambda place: place not in fed)
        start = tuple(model["places"][place] for place in self.places)
        self.chain = Explored(start, self.moves, (np.inf,) * len(fed))

    def moves(self, state: State) -> Moves:
        tokens = dict(zip(self.places, state, strict=True))
        for arcs in self.transitions.values():
            if rate := _firing_rate(arcs, tokens):
                taken, given = arcs.get("in", {}), arcs.get("out", {})
                yield tuple(n - taken.get(p, 0) + given.get(p, 0) for p, n in tokens.items()), rate

    def measures(self, law: Law) -> dict[Key, float]:
        values: dict[Key, float] = {}
        for place, tokens in zip(self.places, law.counts.T, strict=True):
            values["tokens_mean", place] = law.p @ tokens
            values["p_place_empty", place] = law.p @ (tokens == 0)
        markings = [dict(zip(self.places, row, strict=True)) for row in law.counts.tolist()]
        for name, arcs in self.transitions.items():
            values["firing_rate", name] = law.p @ [_firing_rate(arcs, m) for m in markings]
        return values


def _firing_rate(arcs: Data, tokens: dict[str, int]) -> float:
    if any(tokens[place] >= weight for place, weight in arcs.get("inhibit", {}).items()):
        return 0
    degree = min((tokens[p] // weight for p, weight in arcs.get("in", {}).items()), default=1)
    return arcs["rate"] * (degree if arcs.get("servers") == "infinite" else min(degree, 1))


def net_findings(model: Data) -> Findings:
    net = Net(model)
    yield settle(net.chain, net.measures)
