"""Runs of a net or a chain from its start until its target."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pipeline._measure import Measure
from pipeline.solvers._budget import Budget
from pipeline.solvers._request import Request
from pipeline.solvers.simulation._rules._transitions import target_of
from pipeline.solvers.simulation._rules._walkers import in_each_state, new_walker
from pipeline.solvers.simulation._run import Layout, Run, Sums, per

_NUMBERS_A_PATH = 2**16
_NEVER = 1e300


class PassageRun(Run):
    is_stationary = False

    def __init__(self, model: Any, measures: Mapping[str, Measure], request: Request) -> None:
        self.state_names = tuple(model.places if model.kind == "petri_net" else model.variables)
        target = target_of(model) if isinstance(model.target, str) else model.target
        self._holds = in_each_state(target, self.state_names, "target")
        self._walker = new_walker(model, request.solver.seed, "run", target)
        self._kinds = {name: measure.passage for name, measure in measures.items()}
        self._times = request.at["time"] if "cdf" in self._kinds.values() else np.zeros(0)
        is_timed = set(self._kinds.values()) == {"cdf"}
        self._horizon, self._longest = float(self._times.max()) if is_timed else _NEVER, 0.0
        shapes = dict.fromkeys(("probability", "mean", "replications"), ())
        self.layout = Layout({**shapes, "cdf": self._times.shape, "controls": (0,)})

    def advance(self, amount: int, budget: Budget) -> np.ndarray | None:
        row = np.zeros(self.layout.width)
        sums, steps = Sums(self.layout, row), max(_NUMBERS_A_PATH // len(self.state_names), 256)
        sums["replications"] += amount
        while amount:
            if budget.seconds < 0:
                return None
            path = self._walker.walk(steps, self._horizon, amount)
            is_last = path.left > self._horizon
            times = np.sort(path.entered[is_last][self._holds(path.states[is_last]) != 0])
            sums["probability"] += len(times)
            sums["mean"] += times.sum()
            sums["cdf"] += np.searchsorted(times, self._times, "right")
            self._longest = max(self._longest, times.max(initial=0))
            amount -= int(is_last.sum())
            self.events += len(path.fired)
        return row

    def read(self, name: str, sums: Sums) -> np.ndarray:
        found = per(sums[str(self._kinds[name])], sums["replications"])
        has_missed = (sums["probability"] < sums["replications"]).any()
        return found + np.inf if self._kinds[name] == "mean" and has_missed else found

    def unseen_size(self, name: str) -> float:
        return self._longest if self._kinds[name] == "mean" else 1.0

    def doubt(self, budget: Budget) -> str:
        return self._walker.doubt() if "mean" in self._kinds.values() else ""
