"""A model's description, as the records that the event loop reads."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from pipeline.models._components._arrivals import MMAP, Poisson, Renewal
from pipeline.models._components._distributions import is_phase_type, phase_form
from pipeline.models._components._occupancies import occupancies
from pipeline.models._components._station import MSP
from pipeline.solvers._request import Unsolvable
from pipeline.solvers.simulation._queues import _records as r
from pipeline.solvers.simulation._queues._modulation import Marked, service_moves, stream_moves
from pipeline.solvers.simulation._queues._records import NONE
from pipeline.solvers.simulation._queues._traffic import Traffic
from pipeline.solvers.simulation._variates import EXPONENTIAL, UNIFORM, Sources, discrete, law_of

UNLIMITED = 2**62
_TABLES = {
    "stations": r.STATION,
    "servers": r.SERVER,
    "streams": r.STREAM,
    "phases": r.PHASE,
    "moves": r.MOVE,
    "routes": r.ROUTE,
    "buffers": r.BUFFER,
    "classes": r.CUSTOMER_CLASS,
    "changes": r.CHANGE,
}
# Each control variate costs a degree of freedom.
_MOST_CONTROLS_A_KIND = 4


class Builder:
    """The arrivals run `scale` times as fast. With `keeps_phases` they start as told."""

    TABLES: Mapping[str, np.dtype] = _TABLES
    JOB = r.JOB

    def __init__(self, traffic: Traffic, scale: float, seed: int, keeps_phases: bool) -> None:
        self._traffic, self._scale = traffic, scale
        self._rows: dict[str, list[dict[str, Any]]] = {name: [] for name in _TABLES}
        self.sources = Sources(seed)
        self.choices = self.sources.add(UNIFORM, "choices")
        # Simulated times that a run must outlast, by what needs them.
        self.times_to_show: dict[str, float] = {}
        # The most customers that one event brings.
        self.largest_arrival = 1
        self.first_timers: list[int] = []  # of each stream
        self._stream_controls: list[int] = []
        self._service_controls: list[tuple[float, int]] = []
        is_visited = np.max(traffic.is_visited, axis=0)
        for queue, (name, station) in enumerate(traffic.stations.items()):
            self._add_station(queue, name, station, bool(is_visited[queue]))
        streams, initial = traffic.streams, traffic.model.initial
        phase = initial.arrival_phase if keeps_phases and initial else 0
        counts = [_phase_count(stream) for _, stream in streams] if phase else [1] * len(streams)
        for index, own in enumerate(np.unravel_index(phase, counts) if streams else ()):
            self._add_stream(index, *streams[index], int(own) if keeps_phases else None)

    @property
    def controls(self) -> list[int]:
        """The sources of the first streams, and of the busiest stations."""
        busiest = [source for _, source in sorted(self._service_controls, reverse=True)]
        return self._stream_controls[:_MOST_CONTROLS_A_KIND] + busiest[:_MOST_CONTROLS_A_KIND]

    def tables(self, horizon: float) -> dict[str, np.ndarray]:
        """For a run that is looked at up to this time."""
        return {name: records(self._rows[name], dtype) for name, dtype in self.TABLES.items()}

    def _extend(self, table: str, rows: Iterable[dict[str, Any]]) -> tuple[int, int]:
        first = len(self._rows[table])
        self._rows[table] += rows
        return first, len(self._rows[table])

    def _add_routes(
        self, routes: list[tuple[str, float]], customers: Any = None, customer_class: int = 0
    ) -> dict[str, int]:
        """Shares that sum to 1, but for rounding, leave no chance of leaving."""
        thresholds = np.cumsum([share for _, share in routes])
        thresholds[thresholds > 1 - 1e-14] = 1
        first, end = self._extend(
            "routes",
            (
                {"queue": self._traffic.names.index(name), "threshold": threshold}
                | {
                    "customers": customers[name] if customers else 1,
                    "customer_class": customer_class,
                }
                for (name, _), threshold in zip(routes, thresholds, strict=True)
            ),
        )
        return {"first_route": first, "end_route": end}

    def _add_phases(
        self, marked: Marked, by_mark: Mapping[int, dict[str, int]] | None = None
    ) -> tuple[int, int]:
        phases = []
        for rates in marked.rates.swapaxes(0, 1):
            marks, targets = np.nonzero(rates > 0)
            likeliest = np.argsort(-rates[marks, targets], kind="stable")
            marks, targets = marks[likeliest].tolist(), targets[likeliest].tolist()
            sums = np.cumsum(rates[marks, targets])
            moves = [
                {"target": target, "customers": marked.sizes[mark], "threshold": total / sums[-1]}
                | (by_mark or {}).get(mark, {})
                for mark, target, total in zip(marks, targets, sums, strict=True)
            ]
            first, end = self._extend("moves", moves)
            phases.append({"first_move": first, "end_move": end, "rate": rates.sum()})
        return self._extend("phases", phases)

    def _onward_routes(self, customer_class: int, queue: int) -> dict[str, int]:
        shares = zip(
            self._traffic.names, self._traffic.classes[customer_class].onward[queue], strict=True
        )
        return self._add_routes([(name, share) for name, share in shares if share])

    def _add_station(self, queue: int, name: str, station: Any, is_visited: bool) -> None:
        traffic, servers = self._traffic, getattr(station, "servers", 1)
        row = {
            "servers": servers,
            "capacity": getattr(station, "capacity", None) or UNLIMITED,
            "first_server": self._extend("servers", [{"station": queue}] * servers)[0],
            "choices": self.sources.add(UNIFORM, "choices at", name),
            **self._onward_routes(0, queue),
        }
        if isinstance(station.service, MSP):
            row |= self._service_process(name, station.service, traffic.flows[queue] * is_visited)
        else:
            is_sure = is_visited and getattr(station, "first_service", None) is None
            row["service"] = row["first_service"] = self._time(station, "service", name, is_sure)
            self._service_controls.append(
                (traffic.flows[queue] / traffic.speeds[queue], row["service"])
            )
            if getattr(station, "first_service", None) is not None:
                row["first_service"] = self._time(station, "first_service", name, is_sure=False)
        if traffic.kind == r.POLLING:
            row |= {
                "switchover": NONE
                if station.switchover is None
                else self._time(station, "switchover", name),
                "is_gated": station.discipline == "gated",
                "limit": getattr(station.discipline, "limited", UNLIMITED),
                "stays": getattr(station.discipline, "bernoulli", 1),
            }
        self._extend("stations", [row])

    def _time(self, station: Any, field: str, name: str, is_sure: bool = True) -> int:
        source = self.sources.add(law_of(getattr(station, field)), field, name)
        self.sources.require(source, f"the {field} at {name!r}", is_sure)
        return source

    def _service_process(self, name: str, service: MSP, flow: float) -> dict[str, int]:
        by_length = service_moves(service)
        firsts = [self._add_phases(marked)[0] for marked in by_length]
        restart = NONE
        if service.phi is not None:
            restart = self._add_phases(Marked(np.array([[service.phi]]), np.zeros(1)))[0]
        for part in by_length[-1].classes() if flow else ():
            busy = min(self._scale * flow / part.mark_rates()[1], 1)
            self.times_to_show[f"the service at {name!r}"] = part.time_to_show() / busy
        return {
            "first_phase": firsts[0],
            "phases": len(service.S0[0]),
            "lengths": len(by_length),
            "restart": restart,
            "clock": self.sources.add(EXPONENTIAL, "service", name),
        }

    def _add_stream(self, index: int, customer_class: int, stream: Any, phase: int | None) -> None:
        name, subject = f"stream {index}", f"arrivals[{index}]"
        dispatch, destinations = self._traffic.destinations(customer_class, stream)
        row: dict[str, Any] = {
            "choices": self.sources.add(UNIFORM, "choices of", name),
            "batch": NONE,
            "dispatch": dispatch,
            "owner": len(self._rows["streams"]),
            "mean_gap": 1 / self._scale,
            "first_factor": 1 if stream.profile is None else stream.profile.values[0],
            **self._add_routes(destinations, None, customer_class),
        }
        timers, largest = 1, 1
        if isinstance(stream, Poisson):
            row["gaps"] = self.sources.add(EXPONENTIAL._replace(kurtosis=6), "gaps", name)
            row["mean_gap"] /= stream.rate * stream.copies
        elif isinstance(stream, Renewal) and not (
            is_phase_type(stream.interarrival) and (phase is not None or stream.copies > 1)
        ):
            row["gaps"] = self.sources.add(law_of(stream.interarrival), "gaps", name)
            timers = stream.copies
        else:
            marked = stream_moves(stream)
            row |= self._markovian(name, customer_class, stream, marked, phase or 0)
            self.times_to_show[subject] = marked.time_to_show() / self._scale / stream.copies
            largest = int(marked.sizes.max())
        self.sources.require(row["gaps"], f"the times of {subject}")
        self._stream_controls.append(row["gaps"])
        if stream.batch is not None:
            law = discrete(range(1, len(stream.batch) + 1), stream.batch)
            row["batch"] = self.sources.add(law, "batch", name)
            self.sources.require(row["batch"], f"the batches of {subject}")
            self._stream_controls.append(row["batch"])
        brought = largest * len(stream.batch or [1]) * (len(destinations) + 1)
        self.largest_arrival = max(self.largest_arrival, brought)
        self.first_timers.append(self._extend("streams", [row] * timers)[0])

    def _markovian(
        self, name: str, customer_class: int, stream: Any, marked: Marked, phase: int
    ) -> dict[str, int]:
        by_mark = {}
        for mark, batch in enumerate(stream.batches if isinstance(stream, MMAP) else (), start=1):
            own, counts = self._traffic.marked(customer_class, batch)
            routes = self._add_routes([(to, 0.0) for to in counts], counts, own)
            by_mark[mark] = routes | {"customers": 1}
        first, end = self._add_phases(marked._replace(rates=self._scale * marked.rates), by_mark)
        start = occupancies(stream.copies, end - first)[phase] if phase else (stream.copies,)
        for row, copies in zip(self._rows["phases"][first:], start, strict=False):
            row["initial"] = copies
        gaps = self.sources.add(EXPONENTIAL, "gaps", name)
        return {"first_phase": first, "end_phase": end, "gaps": gaps}


def _phase_count(stream: Any) -> int:
    if getattr(stream.to, "round_robin", None):
        raise Unsolvable(
            "it cannot start a round robin from a given phase; leave arrival_phase out"
        )
    if isinstance(stream, Poisson):
        return 1
    if isinstance(stream, Renewal):
        phases = len(phase_form(stream.interarrival).T) if is_phase_type(stream.interarrival) else 1
    else:
        phases = stream_moves(stream).rates.shape[1]
    return math.comb(stream.copies + phases - 1, phases - 1)


def records(rows: list[dict[str, Any]], dtype: np.dtype) -> np.ndarray:
    table = np.zeros(len(rows), dtype)
    for field in {field for row in rows for field in row}:
        table[field] = [row.get(field, 0) for row in rows]
    return table
