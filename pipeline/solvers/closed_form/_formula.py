"""What a set of formulas must offer, and the measures that follow from mean values."""

from abc import ABC, abstractmethod
from collections.abc import Set
from typing import ClassVar, NamedTuple

import numpy as np

from pipeline._status import Evidence
from pipeline.models._operations._layout import Layout
from pipeline.solvers._budget import Budget
from pipeline.solvers._method import Measured
from pipeline.solvers._request import Request, Unsolvable

EPSILON = float(np.finfo(float).eps)
_OF_ALL = frozenset(
    {"total_mean", "queue_mean", "sojourn_mean", "queue_wait_mean", "utilization", "throughput"}
    | {"p_loss", "p_abandon", "p_blocked"}
)
_BY_CLASS = {"class_sojourn_mean", "class_wait_mean", "class_throughput", "class_queue_mean"}


class Formulas(ABC):
    name: ClassVar[str]

    @abstractmethod
    def measures(self, layout: Layout) -> Set[str]:
        """Those that it gives for this model: none, unless it is sure to hold."""

    @abstractmethod
    def evaluate(self, layout: Layout, scale: float, request: Request, budget: Budget) -> Measured:
        """At least those of the request's measures that it gives."""

    def seconds(self, layout: Layout) -> float:
        return 1e-3


def mean_measures(layout: Layout) -> Set[str]:
    """Those that `MeanValues` gives."""
    single = () if hasattr(layout.model, "queues") else ["wait_mean"]
    return _OF_ALL.union(single, _BY_CLASS if layout.model.classes else ())


def spare_share(load: float) -> float:
    if not load < 1:
        raise Unsolvable("a load is not below 1")
    return 1 - load


class MeanValues(NamedTuple):
    """By class and queue, where nobody is lost. `held` counts those at a server, up or down."""

    flows: np.ndarray
    held: np.ndarray
    waiting: np.ndarray
    passes: np.ndarray  # the rate at which each class comes, or starts again
    relative_error: float

    def measured(self, layout: Layout) -> Measured:
        flows, held, waiting, passes, _ = self
        present, served = held + waiting, flows.sum(axis=0)
        values = {
            "total_mean": present.sum(),
            "queue_mean": present.sum(axis=0),
            "sojourn_mean": present.sum() / passes.sum(),
            "wait_mean": waiting.sum() / passes.sum(),
            "queue_wait_mean": waiting.sum(axis=0) / np.where(served > 0, served, 1),
            "utilization": (flows * layout.shares).sum(axis=0),
            "throughput": served,
            "p_loss": np.zeros(()),
            "p_abandon": np.zeros(()),
            "p_blocked": 0 * served,
            "class_sojourn_mean": present.sum(axis=1) / passes,
            "class_wait_mean": waiting.sum(axis=1) / passes,
            "class_throughput": passes,
            "class_queue_mean": present,
        }
        errors = {name: 2 * self.relative_error * value for name, value in values.items()}
        return Measured(values, errors, Evidence.BOUND)
