"""Stability from the drift of the chain, where no formula gives it.

While a set of queues is long, the others form an induced chain. If that is stable, its steady state
gives each long queue's drift. The model is unstable if all the queues of some such set grow. It is
stable if the queues can be taken away one by one, each falling in every such set that is left. See
Fayolle, Malyshev and Menshikov, "Topics in the Constructive Theory of Countable Markov Chains",
1995. The same test, on the sets that hold it, tells whether a set's induced chain is stable.
"""

import itertools
from typing import NamedTuple

import numpy as np

from pipeline._measure import NUMBER, Measure
from pipeline.chains._dynamics import STABLE, Stability, TooLarge, Verdict
from pipeline.chains._saturation import Saturation
from pipeline.solvers._budget import Budget
from pipeline.solvers._formulas import Measuring
from pipeline.solvers._problem import Problem
from pipeline.solvers._request import Unsolvable
from pipeline.solvers._tolerance import Tolerance

_MOST_SUSPECTS = 5
# A load this close to 1 is 1, but for rounding.
_CRITICAL = 1e-12
_TOLERANCES = (1e-3, 1e-11)
_WHOLE_UP_TO = 250_000

Saturated = tuple[int, ...]


class _Load(NamedTuple):
    value: float = np.nan
    error: float = np.inf

    @property
    def falls(self) -> bool:
        return self.value + self.error < 1 - _CRITICAL

    def grows(self, is_alone: bool) -> bool:
        """One queue without drift has no steady state, but several may have one."""
        return self.value - self.error > (1 - _CRITICAL if is_alone else 1 + _CRITICAL)


def settle_stability(problem: Problem, scale: float, budget: Budget) -> Verdict:
    """Decide it as far as can be done, and let the problem keep the verdict."""
    verdict = problem.stability(scale)
    if verdict.stability is Stability.UNKNOWN and scale not in problem.verdicts:
        saturation = problem.dynamics.saturation(scale)
        if saturation is not None and len(saturation.suspects) <= _MOST_SUSPECTS:
            found = _DriftAnalysis(saturation, scale, budget).verdict(())
            verdict = verdict if found.stability is Stability.UNKNOWN else found
        problem.verdicts[scale] = verdict
    return verdict


class _DriftAnalysis:
    def __init__(self, saturation: Saturation, scale: float, budget: Budget) -> None:
        self._saturation, self._scale, self._budget = saturation, scale, budget
        self._verdicts: dict[Saturated, Verdict] = {}
        self._loads: dict[Saturated, dict[int, _Load]] = {}

    def verdict(self, saturated: Saturated) -> Verdict:
        """On the chain that these queues induce."""
        if saturated not in self._verdicts:
            self._verdicts[saturated] = self._decide(saturated)
        return self._verdicts[saturated]

    def _decide(self, saturated: Saturated) -> Verdict:
        rest = set(range(len(self._saturation.suspects))) - set(saturated)
        faces = []
        for count in range(len(rest), 0, -1):
            for more in itertools.combinations(sorted(rest), count):
                if (loads := self._loads_with(tuple(sorted(saturated + more)))) is None:
                    continue
                faces.append({queue: loads[queue] for queue in more})
                if all(load.grows(count == 1) for load in faces[-1].values()):
                    return Verdict(Stability.UNSTABLE, self._explain(faces[-1]))
        while falling := {q for q in rest if all(face[q].falls for face in faces if q in face)}:
            rest -= falling
            faces = [face for face in faces if face.keys() <= rest]
        return Verdict(Stability.UNKNOWN) if rest else STABLE

    def _explain(self, loads: dict[int, _Load]) -> str:
        queue = max(loads, key=lambda queue: loads[queue].value)
        value, error = loads[queue]
        digits = int(np.clip(-np.log10(max(error, 1e-9) / value), 2, 6))
        return (
            f"the load at {self._saturation.suspects[queue]}, counting only who gets there while "
            f"it is long, is {value:.{digits}g}; a steady state needs it below 1"
        )

    def _loads_with(self, saturated: Saturated) -> dict[int, _Load] | None:
        """None if the induced chain is unstable, so that these queues are never long alone."""
        stability = self.verdict(saturated).stability
        if stability is Stability.UNSTABLE:
            return None
        if saturated not in self._loads:
            self._loads[saturated] = dict.fromkeys(saturated, _Load())
            if stability is Stability.STABLE:
                self._solve(saturated)
        return self._loads[saturated]

    def _solve(self, saturated: Saturated) -> None:
        from pipeline.solvers.direct._solve import Truncations
        from pipeline.solvers.direct._truncated import Task

        dynamics, formula = self._saturation.induced(saturated)
        measuring = Measuring({"loads": Measure("loads", NUMBER, formula=formula)}, {})
        budget = self._budget.part(0.5)
        try:
            for relative in _TOLERANCES:
                tolerance = Tolerance(relative, 1e-3, {"loads": 1.0})
                task = Task(dynamics, self._scale, measuring, {}, tolerance)
                for values, errors, _ in Truncations(task, budget, _WHOLE_UP_TO):
                    loads = list(map(_Load, values["loads"].tolist(), errors["loads"].tolist()))
                    self._loads[saturated] = dict(zip(saturated, loads, strict=True))
                    if all(load.falls or load.grows(is_alone=True) for load in loads):
                        return
        except (Unsolvable, TooLarge):
            return
