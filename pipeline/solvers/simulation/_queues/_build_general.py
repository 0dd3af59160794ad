"""The records that the general event loop reads beyond those of the plain one."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pipeline.models._components._schedule import Schedule
from pipeline.models._components._station import MSP
from pipeline.solvers.simulation._queues import _records as r
from pipeline.solvers.simulation._queues._build import UNLIMITED, Builder, records
from pipeline.solvers.simulation._queues._records import NONE
from pipeline.solvers.simulation._queues._traffic import service_of
from pipeline.solvers.simulation._variates import UNIFORM, law_of


class GeneralBuilder(Builder):
    TABLES: Mapping[str, np.dtype] = {
        **Builder.TABLES,
        "stations": r.GENERAL_STATION,
        "servers": r.GENERAL_SERVER,
    }
    JOB = r.GENERAL_JOB

    def _add_station(self, queue: int, name: str, station: Any, is_visited: bool) -> None:
        traffic, is_delay = self._traffic, station.servers == "infinite"
        servers, batch = 0 if is_delay else int(traffic.servers[queue]), station.service_batch
        least, most = (batch.minimum, batch.maximum) if batch else (1, 1)
        row = {
            **dict.fromkeys(("first_service", "patience", "up", "vacation"), NONE),
            "servers": servers,
            "first_staff": station.servers.values[0]
            if isinstance(station.servers, Schedule)
            else servers,
            "first_server": self._extend("servers", [{"station": queue}] * servers)[0],
            "capacity": station.capacity or UNLIMITED,
            "choices": self.sources.add(UNIFORM, "choices at", name),
            "blocks": station.when_full == "block",
            "is_delay": is_delay,
            "is_sharing": station.discipline == "processor_sharing",
            "preempts": getattr(station.discipline, "preemptive", False),
            "supply": servers
            * most
            * (traffic.is_saturated and queue == traffic.classes[0].entrance),
            "least": least,
            "most": most,
        }
        if isinstance(station.service, MSP):
            row |= self._service_process(name, station.service, traffic.flows[queue])
        if station.patience is not None:
            row["patience"] = self.sources.add(law_of(station.patience), "patience", name)
        for field in ("first_service", "vacation"):
            if getattr(station, field) is not None:
                row[field] = self._time(station, field, name, is_sure=False)
        if station.breakdowns is not None:
            row["up"] = self.sources.add(law_of(station.breakdowns.up), "up", name)
            row["down"] = self._time(station.breakdowns, "down", name, is_visited)
            row["fails_idle"] = station.breakdowns.when == "always"
        self._extend("stations", [row])
        for index in range(len(traffic.classes)):
            self._add_buffer(index, queue, station)

    def _add_buffer(self, customer_class: int, queue: int, station: Any) -> None:
        traffic, own = self._traffic, self._traffic.classes[customer_class].name
        listed, service = getattr(station.discipline, "priority", ()), service_of(station, own)
        row = {"rank": listed.index(own) if own in listed else 0}
        if service is not None and not isinstance(service, MSP):
            name = traffic.names[queue]
            row["service"] = self.sources.add(law_of(service), "service", name, *[own] * bool(own))
            subject = f"the service{f' of {own!r}' * bool(own)} at {name!r}"
            is_sure = traffic.is_visited[customer_class, queue] and station.first_service is None
            self.sources.require(row["service"], subject, is_sure)
            work = traffic.means[customer_class, queue] / traffic.servers[queue]
            self._service_controls.append((work * (traffic.flows[queue] or 1), row["service"]))
        self._extend("buffers", [row | self._onward_routes(customer_class, queue)])

    def tables(self, horizon: float) -> dict[str, np.ndarray]:
        traffic, tables = self._traffic, super().tables(horizon)
        tables["buffers"] = tables["buffers"].reshape(len(traffic.names), -1)
        tables["buffers"]["initial"] = self._initial(tables["stations"]["capacity"])
        classes = [
            {"entrance": own.entrance, "is_closed": own.population > 0} for own in traffic.classes
        ]
        tables["classes"] = records(classes, r.CUSTOMER_CLASS)
        tables["changes"] = records(self._changes(horizon), r.CHANGE)
        return tables

    def _initial(self, capacities: np.ndarray) -> np.ndarray:
        """By queue and class. A population fills the queues as its route comes to them."""
        traffic = self._traffic
        counts = np.zeros((len(traffic.names), len(traffic.classes)), dtype=int)
        counts[:, 0] = traffic.model._initial_lengths()
        for index, own in enumerate([] if counts.any() else traffic.classes):
            coming, met = [own.entrance], set()
            while coming:
                if (queue := coming.pop(0)) not in met:
                    met.add(queue)
                    room = capacities[queue] - counts[queue].sum()
                    counts[queue, index] = min(own.population - counts[:, index].sum(), room)
                    coming += np.flatnonzero(own.onward[queue]).tolist()
        return counts

    def _changes(self, horizon: float) -> list[dict[str, Any]]:
        traffic = self._traffic
        given = [
            (NONE, queue, station.servers)
            for queue, station in enumerate(traffic.stations.values())
        ]
        given += [
            (timer, NONE, stream.profile)
            for timer, (_, stream) in zip(self.first_timers, traffic.streams, strict=True)
        ]
        changes = [
            {"stream": stream, "queue": queue, "time": time, "value": value}
            for stream, queue, schedule in given
            if isinstance(schedule, Schedule)
            for time, value in zip(*schedule._until(horizon), strict=True)
            if time
        ]
        return sorted([*changes, {"time": math.inf}], key=lambda change: change["time"])
