"""Where a model's customers go and how hard they load it, read from its description."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pipeline._linalg import reachable
from pipeline.models._base import OpenModel
from pipeline.models._components._arrivals import MMAP, MarkedBatch, Poisson, Renewal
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


class ClassRoute(NamedTuple):
    name: str
    arrivals: Sequence[Any]
    population: int
    entrance: int
    onward: np.ndarray  # the probabilities of going from queue to queue


class Traffic:
    """At the streams' own rates, and were nobody lost. A model without classes has one.

    `means` and `is_visited` run over the classes and the queues, and other arrays over the queues.
    """

    def __init__(self, model: OpenModel) -> None:
        self.model, self.kind = model, _KINDS[vars(model)["kind"]]
        self.stations: Mapping[str, Any] = getattr(model, "queues", {"queue": model})
        self.names = list(self.stations)
        self.classes = [
            self._class(*item) for item in (getattr(model, "classes", None) or {"": None}).items()
        ]
        self.is_saturated = any(stream.kind == "saturated" for stream in model.arrivals)
        self.streams = [(0, stream) for stream in model.arrivals if not self.is_saturated]
        self.streams += [
            (k, stream) for k, own in enumerate(self.classes) for stream in own.arrivals
        ]
        offered = np.zeros((len(self.classes), len(self.names)))
        for index, stream in self.streams:
            self._add_rates(offered, index, stream)
        onward = np.array([own.onward.T for own in self.classes])
        flows = np.linalg.solve(np.eye(len(self.names)) - onward, offered[..., None])[..., 0]
        self.offered, self.flows = offered.sum(axis=0), flows.sum(axis=0)
        self.means = np.array(
            [[_mean(s, own.name) for s in self.stations.values()] for own in self.classes]
        )
        self.servers = np.array([most_servers(station) for station in self.stations.values()])
        batches = [getattr(s, "service_batch", None) for s in self.stations.values()]
        places = self.servers * [batch.maximum if batch else 1 for batch in batches]
        self._loads = (flows * self.means).sum(axis=0) / places
        self.speeds = places / self.means.max(axis=0).clip(1e-300)
        for own, row in zip(self.classes, offered, strict=True):
            row[own.entrance] += own.population or self.is_saturated
        self.is_visited = np.array(
            [reachable(own.onward, row > 0) for own, row in zip(self.classes, offered, strict=True)]
        )

    def _class(self, name: str, given: Any) -> ClassRoute:
        routing = getattr(given, "routing", None) or getattr(self.model, "routing", None)
        population = getattr(given or self.model, "population", None) or 0
        entrance = self.names.index(getattr(routing, "order", self.names)[0])
        onward = self._onward(routing)
        ways_out = reachable(onward.T, onward.sum(axis=1) < 1 - 1e-14)
        # A loop that nobody leaves starts again at its first queue.
        onward[:, entrance] *= ways_out.all()
        return ClassRoute(name, getattr(given, "arrivals", ()), population, entrance, onward)

    @property
    def load(self) -> float:
        if self.kind == r.SHORTEST_QUEUE:
            return float(self.flows.sum() / self.speeds.sum())
        loads = self._loads
        if self.kind == r.COUPLED:
            return float(loads.mean())
        return float(loads.sum() if self.kind == r.POLLING else loads.max())

    def _onward(self, routing: Any) -> np.ndarray:
        names = self.names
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

    def destinations(self, customer_class: int, stream: Any) -> tuple[int, list[tuple[str, float]]]:
        """How it chooses, and its queues, each with its share of the batches."""
        to, count = stream.to, len(self.names)
        if self.kind == r.FORK_JOIN:
            return r.TO_ALL, [(name, 1.0) for name in self.names]
        if self.kind == r.SHORTEST_QUEUE:
            return r.AT_RANDOM, [(name, 1 / count) for name in self.names]
        if not isinstance(to, Dispatch):
            return r.TO_ALL, [(to or self.names[self.classes[customer_class].entrance], 1.0)]
        if to.split is not None:
            total = sum(to.split.values())
            return r.AT_RANDOM, [(name, p / total) for name, p in to.split.items() if p]
        if to.round_robin is not None:
            return r.IN_TURN, [(name, 1 / len(to.round_robin)) for name in to.round_robin]
        return r.TO_ALL, [(name, 1.0) for name in to.fork or ()]

    def marked(self, customer_class: int, batch: MarkedBatch) -> tuple[int, Mapping[str, int]]:
        """The class of a batch of an mmap, and its customers by queue."""
        if batch.customer_class:
            customer_class = [own.name for own in self.classes].index(batch.customer_class)
        return customer_class, batch.to or {self.names[self.classes[customer_class].entrance]: 1}

    def _add_rates(self, rates: np.ndarray, customer_class: int, stream: Any) -> None:
        """Customers per unit time, by class and queue."""
        if isinstance(stream, MMAP):
            for batch, rate in zip(
                stream.batches, stream_moves(stream).mark_rates()[1:], strict=True
            ):
                own, counts = self.marked(customer_class, batch)
                rates[own] += [stream.copies * rate * counts.get(name, 0) for name in self.names]
            return
        if isinstance(stream, Poisson):
            rate = stream.rate
        elif isinstance(stream, Renewal):
            rate = 1 / stream.interarrival.moment(1)
        else:
            moves = stream_moves(stream)
            rate = float(moves.mark_rates() @ moves.sizes)
        sizes = stream.batch or [1]
        rate *= stream.copies * np.average(np.arange(1, len(sizes) + 1), weights=sizes)
        for name, share in self.destinations(customer_class, stream)[1]:
            rates[customer_class, self.names.index(name)] += share * rate


def most_servers(station: Any) -> float:
    servers = getattr(station, "servers", 1)
    return math.inf if servers == "infinite" else max(*getattr(servers, "values", [servers]), 1)


def service_of(station: Any, customer_class: str) -> Any:
    by_class = getattr(station.service, "by_class", None)
    return station.service if by_class is None else by_class.get(customer_class)


def _mean(station: Any, customer_class: str) -> float:
    """Of a service while the queue is long."""
    service = service_of(station, customer_class)
    if isinstance(service, MSP):
        return 1 / min(part.mark_rates()[1] for part in service_moves(service)[-1].classes())
    return 0.0 if service is None else service.moment(1)
