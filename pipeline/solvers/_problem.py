"""A curve as the methods see it."""

from collections.abc import Set
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pipeline._measure import Measure
from pipeline._measures import LOAD_DERIVATIVE
from pipeline.chains._dynamics import Dynamics, Stability, Verdict
from pipeline.chains._timeline import Timeline
from pipeline.solvers._request import Curve

if TYPE_CHECKING:
    from pipeline.models._components._single_queue import SingleQueue
    from pipeline.models._queueing._queue_tree import QueueTree


class Problem:
    """What a model offers to the methods, and the points wanted of it. All is made on first use."""

    def __init__(self, curve: Curve) -> None:
        self._curve, self.model = curve, curve.model
        # By scale, those that took a solve to reach.
        self.verdicts: dict[float, Verdict] = {}

    def __len__(self) -> int:
        return len(self._curve)

    def at_points(self, points: np.ndarray) -> "Problem":
        """The same problem with only these of its points, which must be distinct and rising."""
        if len(points) == len(self):
            return self
        model, loads, rates = self.model, self._curve.loads, self._curve.rates
        part = Problem(Curve(model, *(v if v is None else v[points] for v in (loads, rates))))
        part.verdicts = self.verdicts
        if "dynamics" in vars(self):
            part.dynamics = self.dynamics
        if "queue_tree" in vars(self):
            part.queue_tree = self.queue_tree
        return part

    def measure(self, name: str) -> Measure:
        """What the name means for this model. Raises `KeyError`."""
        known = self.model._measures()
        if name in known or (self.has_arrivals and not self.model._has_load()):
            return known[name]
        return known[name.removesuffix(LOAD_DERIVATIVE)].by_load()

    @cached_property
    def dynamics(self) -> Dynamics:
        """It has states and moves only if there is no `chain_refusal`."""
        return self.model._dynamics()

    def stability(self, scale: float) -> Verdict:
        return self.verdicts.get(scale) or self.dynamics.stability(scale)

    def is_known_to_be_stable(self, point: int) -> bool:
        """Without exploring a chain."""
        verdict = self.stability(self.scales[point]) if self.has_arrivals else None
        return verdict is not None and verdict.stability is Stability.STABLE

    @property
    def doubted_stability(self) -> str:
        """Why some point's stability is unknown, if that has been looked into in vain."""
        unknown = (v for v in self.verdicts.values() if v.stability is Stability.UNKNOWN)
        return next((verdict.reason for verdict in unknown), "")

    @cached_property
    def chain_refusal(self) -> str | None:
        return self.model._chain_refusal()

    @cached_property
    def rewards(self) -> Set[str]:
        return self.model._rewards()

    @cached_property
    def timeline(self) -> Timeline | None:
        return self.model._timeline()

    @property
    def single_queue(self) -> "SingleQueue | None":
        return self.model._single_queue()

    @cached_property
    def queue_tree(self) -> "QueueTree | str":
        return self.model._queue_tree()

    @property
    def has_arrivals(self) -> bool:
        return self.model._HAS_ARRIVALS

    def factors(self) -> tuple[bool, list[float]]:
        """Whether the points are given by load, and their loads or else their `scales`."""
        curve = self._curve
        if curve.rates is not None:
            return False, (curve.rates / self.model.arrivals[0].rate).tolist()  # type: ignore[union-attr]
        if curve.loads is not None:
            return True, curve.loads.tolist()
        load = getattr(self.model, "load", None)
        return load is not None, [load or 1.0]

    @cached_property
    def scales(self) -> np.ndarray:
        """For each point, the factor on the model's arrival rates."""
        by_load, factors = self.factors()
        return np.array(factors) / self.load if by_load else np.array(factors)

    @property
    def load(self) -> float:
        """At a scale of 1. It is 1 for a model without arrivals."""
        traffic = self.dynamics.traffic()
        return 1.0 if traffic is None else traffic.load
