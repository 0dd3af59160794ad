"""How many events a run may take.

A budget becomes a count by the speed of a modest machine, so that a seed decides a result anywhere.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from pipeline._measure import Measure
from pipeline.solvers._request import Solver

_USUAL_SECONDS = 1.5
# A run that the tolerance needs this many times over stops at the usual effort.
_HOPELESS = 100


class Effort(NamedTuple):
    """The events after which a run stops if it has no hope of the tolerance, and in any case."""

    usual: float
    most: float

    @classmethod
    def of(cls, events_a_second: float, solver: Solver, seconds: float) -> "Effort":
        most = events_a_second * seconds
        return cls(min(solver.simulation_events or events_a_second * _USUAL_SECONDS, most), most)

    def is_hopeless(self, needed_events: float) -> bool:
        return _HOPELESS * self.most < needed_events < math.inf


def queue_events_a_second(queues: int, measures: Mapping[str, Measure]) -> float:
    for_each_queue = 5 + 4 * ("queue_covariance" in measures)
    return 1e9 / (70 + for_each_queue * queues)


def rule_events_a_second(model: Any) -> float:
    functions = [getattr(model, "moves", None), *getattr(model, "rewards", {}).values()]
    variables = len(model.places if model.kind == "petri_net" else model.variables)
    nanoseconds = 250 + 20 * variables + 6 * len(model.transitions)
    return 1e9 / (nanoseconds + 2000 * sum(map(callable, functions)))
