"""A run of a queue or a network with any options."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pipeline._errors import StudyError
from pipeline.solvers.simulation._queues import _records as r
from pipeline.solvers.simulation._queues._build_general import GeneralBuilder
from pipeline.solvers.simulation._queues._general_loop import advance
from pipeline.solvers.simulation._queues._queue_run import QueueRun


class GeneralRun(QueueRun):
    BUILDER = GeneralBuilder

    def _timers(self, settings: np.void, servers: int, jobs: int) -> int:
        return int(settings["first_job"]) + jobs

    def _settings(self, tables: Mapping[str, np.ndarray]) -> dict[str, Any]:
        common, stations = self._common_settings(tables), tables["stations"]
        first_station = common["first_server"] + 2 * len(tables["servers"])
        new = (
            self._builder.largest_arrival
            + tables["buffers"]["initial"].sum()
            + stations["supply"].sum()
        )
        # One event can move a batch, or a customer for each server, at any station.
        moved = 3 * (stations["servers"] * stations["most"]).max() + len(tables["streams"])
        return common | {
            "first_station": first_station,
            "first_job": first_station + len(stations),
            "job_margin": new + 1,
            "variate_margin": 8 + 2 * new + moved,
            "wants_probes": "transient_service_level" in self._measures,
            "last_probe_ends": self._horizon,
        }

    def _advance(self, events: int, replications: int) -> None:
        advance(self._system, events, replications)
        if self.is_stationary and (self._system.state[0]["is_deadlocked"] or self._is_stuck()):
            present = self._system.stations["present"]
            names = " and ".join(repr(self._traffic.names[q]) for q in np.flatnonzero(present))
            cause = f"deadlock: everyone ends up at {names}, too few for a batch"
            raise StudyError(f"{cause}; raise the population, or lower a minimum", ["model"])

    def _is_stuck(self) -> bool:
        """Whether a population can never move again, though its servers come and go."""
        system, stations = self._system, self._system.stations
        if len(system.streams) or self._traffic.is_saturated or (stations["least"] == 1).all():
            return False
        is_served = (system.jobs["status"][: system.state[0]["unused_job"]] == r.IN_SERVICE).any()
        may_start = (stations["waiting"] >= stations["least"]) & (
            stations["blocked"] < stations["servers"]
        )
        may_give_up = (stations["waiting"] > 0) & (stations["patience"] != r.NONE)
        return not (is_served or may_start.any() or may_give_up.any())
