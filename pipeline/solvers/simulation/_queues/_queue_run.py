"""A run of a model with arrivals and queues."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pipeline._measure import Measure
from pipeline.solvers._budget import Budget
from pipeline.solvers._request import Request, Unsolvable
from pipeline.solvers.simulation._queues import _records as r
from pipeline.solvers.simulation._queues._build import Builder
from pipeline.solvers.simulation._queues._event_loop import advance
from pipeline.solvers.simulation._queues._readings import Points, readings_of
from pipeline.solvers.simulation._queues._traffic import Traffic
from pipeline.solvers.simulation._run import Layout, Run, Sums, per

_NEVER = 2**62
_FIRST_JOBS = 1024
# More customers than this are an overload, or a model for another method.
_MOST_JOBS = 2**24


class QueueRun(Run):
    """The measures are all of the steady state, all transient, or the busy period's alone."""

    BUILDER = Builder

    def __init__(
        self, traffic: Traffic, scale: float, measures: Mapping[str, Measure], request: Request
    ) -> None:
        self._traffic, self._scale, self._measures = traffic, scale, measures
        self.is_stationary = not any(measure.transient for measure in measures.values())
        self.state_names = tuple(f"queue {name!r}" for name in traffic.names)
        self._readings, self._service_time = readings_of(traffic.model), float(traffic.means.max())
        self._builder = builder = self.BUILDER(
            traffic, scale, request.solver.seed, not self.is_stationary
        )
        dims = {dim for measure in measures.values() for dim in measure.dims}
        points, places = {}, {}
        for dim in ("n", "x", "time"):
            given = np.asarray(request.at[dim] if dim in dims else [], dtype=float)
            points[dim], places[dim] = np.unique(given, return_inverse=True)
        self._points = Points(places, traffic.servers)
        self._horizon = float(points["time"].max(initial=0) + points["x"].max(initial=0))
        tables, self._sources = builder.tables(self._horizon), builder.sources
        values = self._settings(tables)
        settings = np.array(
            [tuple(values.get(name, 0) for name in r.SETTINGS.names or ())], r.SETTINGS
        )
        margin = int(settings["variate_margin"][0])
        Budget.of(request.solver).check_memory(len(self._sources) * margin)
        self._sources.allocate(margin)
        shapes = self._shapes(points, has_quantiles="q" in dims)
        self.layout = Layout(shapes | {"controls": (len(builder.controls),), "replications": ()})
        self._sums = np.zeros(self.layout.width)
        jobs = np.zeros(_FIRST_JOBS + 2 * settings["job_margin"][0], builder.JOB)
        timers = self._timers(settings[0], len(tables["servers"]), len(jobs))
        self._system = r.System(
            settings=settings,
            state=np.zeros(1, r.STATE),
            jobs=jobs,
            calendar=np.zeros(timers, r.TIMER),
            places=np.full(timers, r.NONE),
            sources=self._sources.records,
            variates=self._sources.variates,
            counts_at=points["n"],
            durations_at=points["x"],
            times_at=points["time"],
            deviations=np.zeros(len(self._sources.records)),
            **tables,
            **{name: self.layout.part(self._sums, name) for name in shapes},
        )
        self._controls, self._simulated_time = builder.controls, 0.0

    def _timers(self, settings: np.void, servers: int, jobs: int) -> int:
        return int(settings["first_server"]) + servers

    def _common_settings(self, tables: Mapping[str, np.ndarray]) -> dict[str, Any]:
        names = self._measures.keys()
        return {
            "kind": self._traffic.kind,
            "first_server": r.FIRST_STREAM + len(tables["streams"]),
            "choices": self._builder.choices,
            "wants_bins": self.is_stationary
            and any("n" in m.dims for m in self._measures.values()),
            "wants_products": "queue_covariance" in names,
            "lowest_edge": self.histogram_edges()[1],
        }

    def _settings(self, tables: Mapping[str, np.ndarray]) -> dict[str, Any]:
        """It also puts the customers of the start into `tables`."""
        traffic, names, stations = self._traffic, self._measures.keys(), tables["stations"]
        is_busy = "busy_period_tail" in names
        initial = np.array(traffic.model._initial_lengths()) * (not self.is_stationary)
        starts_anywhere = is_busy and not initial.any() and traffic.kind != r.FORK_JOIN
        stations["initial"] = initial + (is_busy and not initial.any() and not starts_anywhere)
        stations["start_share"] = traffic.offered / traffic.offered.sum()
        largest = self._builder.largest_arrival
        return self._common_settings(tables) | {
            "job_margin": max(largest, stations["initial"].sum() + 1),
            "variate_margin": 4 + max(largest, stations["servers"].max(), len(tables["streams"])),
            "has_switchovers": traffic.kind == r.POLLING
            and (stations["switchover"] != r.NONE).any(),
            "ends_when_empty": is_busy,
            "starts_anywhere": starts_anywhere,
            "wants_longest": "jobs_mean" in names,
            "wants_virtual": any(name.startswith("virtual_") for name in names),
        }

    def _shapes(
        self, points: Mapping[str, np.ndarray], has_quantiles: bool
    ) -> dict[str, tuple[int, ...]]:
        queues, bins, times = len(self.state_names), 2 * len(points["n"]) + 1, len(points["time"])
        rows, durations = queues + len(r.NUMBER_ROWS), len(r.DURATION_ROWS)
        return {
            "numbers": (rows, len(r.NUMBER_COLUMNS)),
            "number_bins": (rows, bins * self.is_stationary),
            "products": (queues * ("queue_covariance" in self._measures),) * 2,
            "durations": (durations, r.ZEROS + 1),
            "duration_bins": (durations, len(points["x"]) + 1),
            "histograms": (r.SOJOURN + 1, has_quantiles * len(self.histogram_edges())),
            "snapshots": (times, queues + len(r.SNAPSHOT_COLUMNS)),
            "snapshot_bins": (times, bins),
            "probe_bins": (times, len(points["x"]) + 1),
            "fates": (len(r.FATES),),
            "class_sums": (len(self._traffic.classes), queues, len(r.CLASS_COLUMNS)),
        }

    def histogram_edges(self) -> np.ndarray:
        octaves = np.arange(r.OCTAVES * r.BINS_AN_OCTAVE + 1) / r.BINS_AN_OCTAVE - r.OCTAVES / 2
        return np.concatenate([[0], self._service_time * 2**octaves, [np.inf]])

    def advance(self, amount: int, budget: Budget) -> np.ndarray | None:
        state = self._system.state[0]
        counter = "events" if self.is_stationary else "replications"
        goal = state[counter] + amount
        while state[counter] < goal:
            if budget.seconds < 0:
                return None
            self._advance(*((goal, _NEVER) if self.is_stationary else (_NEVER, goal)))
            self.events = int(state["events"])
            if state["needs_supplies"]:
                self._supply(budget)
        self._simulated_time += self._system.numbers[r.WHOLE, r.WEIGHT]
        row, deviations = self._sums.copy(), self._system.deviations
        self.layout.part(row, "controls")[:] = deviations[self._controls]
        self.layout.part(row, "replications")[...] = amount
        self._sums[:], deviations[:] = 0, 0
        return row

    def _advance(self, events: int, replications: int) -> None:
        advance(self._system, events, replications)

    def _supply(self, budget: Budget) -> None:
        state, jobs = self._system.state[0], self._system.jobs
        self._sources.refill()
        if state["jobs_in_use"] + self._system.settings[0]["job_margin"] > len(jobs):
            if len(jobs) > _MOST_JOBS or 3 * jobs.nbytes > budget.bytes:
                cause = f"{state['present']:,} customers were present after {self.events:,} events"
                raise Unsolvable(f"the model may be overloaded: {cause}, and more do not fit")
            system = self._system
            more = self._timers(system.settings[0], len(system.servers), 2 * len(jobs)) - len(
                system.places
            )
            self._system = system._replace(
                jobs=np.concatenate([jobs, np.zeros_like(jobs)]),
                calendar=np.concatenate([system.calendar, np.zeros(more, r.TIMER)]),
                places=np.concatenate([system.places, np.full(more, r.NONE)]),
            )
        state["needs_supplies"] = False

    def read(self, name: str, sums: Sums) -> np.ndarray:
        return self._readings[name](sums, self._points)

    def state_moments(self, sums: Sums) -> tuple[np.ndarray, np.ndarray]:
        numbers = sums["numbers"][:, : r.WHOLE]
        mean, square = (per(numbers[..., k], numbers[..., r.WEIGHT]) for k in (r.SUM, r.SQUARES))
        return mean, square

    def unseen_size(self, name: str) -> np.ndarray | float:
        if name == "throughput":
            return np.minimum(self._traffic.speeds, self.events / self._simulated_time)
        return self._service_time ** self._measures[name].unit.time_power

    def doubt(self, budget: Budget) -> str:
        if not self.is_stationary:
            # What is rare, or slow, can change a transient only as often as it is seen.
            return ""
        for subject, needed in self._builder.times_to_show.items():
            if not self._simulated_time >= needed:
                share = self._simulated_time / needed
                return f"it ran for {share:.2g} of the time that the rare phases of {subject} take"
        return self._sources.doubt()
