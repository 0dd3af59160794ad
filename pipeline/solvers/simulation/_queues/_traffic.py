"""Where a model's customers go and how hard they load it, read from its description."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pipeline.models._base import OpenModel
from pipeline.models._components._arrivals import MMAP, Poisson, Renewal
from pipeline.models._components._destinations import Dispatch
from pipeline.models._components._station import MSP
from pipeline.solvers.simulation._queues import _records as r
from pipeline.solvers.simulation._queues._modulation import service_moves, stream_moves

_KINDS = {
    "network": r.NETWORK,
    "queue": r.SINGLE_QUEUE,
    "fork_join": r.FORK_JOIN,
    "shortest_queue": r.SHORTEST_QUEUE,
    "coupled_processors": r.COUPLED,
    "polling": r.POLLING,
}


class Traffic:
    """At the streams' own rates, and were nobody lost."""

    def __init__(self, model: OpenModel) -> None:
        self.model, self.kind = model, _KINDS[vars(model)["kind"]]
        self.stations: Mapping[str, Any] = getattr(model, "queues", {"queue": model})
        self.names = list(self.stations)
        self._routing = getattr(model, "routing", None)
        self.onward = self._onward()
        self.offered = np.sum([self._rates_of(stream) for stream in model.arrivals], axis=0)
        self.flows = np.linalg.solve(np.eye(len(self.names)) - self.onward.T, self.offered)
        self.speeds = np.array([_speed(station) for station in self.stations.values()])

    @property
    def load(self) -> float:
        if self.kind == r.SHORTEST_QUEUE:
            return float(self.flows.sum() / self.speeds.sum())
        loads = self.flows / self.speeds
        if self.kind == r.COUPLED:
            return float(loads.mean())
        return float(loads.sum() if self.kind == r.POLLING else loads.max())

    def _onward(self) -> np.ndarray:
        names, routing = self.names, self._routing
        table: Mapping[str, Mapping[str, float]] = {}
        if routing is not None and routing.kind == "series":
            table = {a: {b: 1} for a, b in zip(routing.order, routing.order[1:], strict=False)}
        elif routing is not None and routing.kind == "cycle":
            table = {
                a: {b: 1 - routing.leave}
                for a, b in zip(names, [*names[1:], names[0]], strict=True)
            }
        elif routing is not None:
            table = routing.next
        onward = np.array([[table.get(a, {}).get(b, 0.0) for b in names] for a in names], float)
        return onward / np.maximum(onward.sum(axis=1, keepdims=True), 1)

    def destinations(self, stream: Any) -> tuple[int, list[tuple[str, float]]]:
        """How it chooses, and its queues, each with its share of the batches."""
        to, count = stream.to, len(self.names)
        if self.kind == r.FORK_JOIN:
            return r.TO_ALL, [(name, 1.0) for name in self.names]
        if self.kind == r.SHORTEST_QUEUE:
            return r.AT_RANDOM, [(name, 1 / count) for name in self.names]
        if not isinstance(to, Dispatch):
            return r.TO_ALL, [(to or getattr(self._routing, "order", self.names)[0], 1.0)]
        if to.split is not None:
            total = sum(to.split.values())
            return r.AT_RANDOM, [(name, p / total) for name, p in to.split.items() if p]
        if to.round_robin is not None:
            return r.IN_TURN, [(name, 1 / len(to.round_robin)) for name in to.round_robin]
        return r.TO_ALL, [(name, 1.0) for name in to.fork or ()]

    def _rates_of(self, stream: Any) -> np.ndarray:
        """Customers per unit time, by queue."""
        if isinstance(stream, MMAP):
            counts = [[batch.to.get(name, 0) for name in self.names] for batch in stream.batches]
            return stream.copies * stream_moves(stream).mark_rates()[1:] @ counts
        if isinstance(stream, Poisson):
            rate = stream.rate
        elif isinstance(stream, Renewal):
            rate = 1 / stream.interarrival.moment(1)
        else:
            moves = stream_moves(stream)
            rate = float(moves.mark_rates() @ moves.sizes)
        sizes = stream.batch or [1]
        rate *= stream.copies * np.average(np.arange(1, len(sizes) + 1), weights=sizes)
        rates = np.zeros(len(self.names))
        for name, share in self.destinations(stream)[1]:
            rates[self.names.index(name)] += share * rate
        return rates


def _speed(station: Any) -> float:
    """Services per unit time while its queue is long."""
    if isinstance(station.service, MSP):
        return min(part.mark_rates()[1] for part in service_moves(station.service)[-1].classes())
    return getattr(station, "servers", 1) / station.service.moment(1)
