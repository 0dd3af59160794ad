"""Fork-join queues. See Koole, "On the Power Series Algorithm", 1994, section 2."""

from collections.abc import Mapping
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from pipeline._measures import MEASURES, Measure
from pipeline.chains._dynamics import Formula, Mean, Reward
from pipeline.models._base import StationsModel
from pipeline.models._components._arrivals import arrival_process
from pipeline.models._components._mmap import directed
from pipeline.models._queueing._station_network import StationDynamics


class ForkJoin(StationsModel):
    """Each job puts one task in every queue, and is done when all of them are."""

    kind: Literal["fork_join"] = "fork_join"

    @model_validator(mode="after")
    def _check_streams(self) -> Self:
        self._refuse_destinations("each job goes to every queue")
        return self

    def _measures(self) -> dict[str, Measure]:
        measures = {**super()._measures(), "jobs_mean": MEASURES["jobs_mean"]}
        # The longest queue counts the jobs only if no task is lost or overtaken.
        if any(station.servers > 1 or station.capacity for station in self.queues.values()):
            del measures["sojourn_mean"]
        return measures

    def _dynamics(self) -> "ForkJoinDynamics":
        jobs = arrival_process(self.arrivals, ("",), "")
        tasks = directed(jobs, [((1,) * len(self.queues), 1.0)])
        return ForkJoinDynamics(self, tasks, list(self.queues.values()))


class ForkJoinDynamics(StationDynamics):
    def initial_lengths(self, busy: bool) -> list[tuple[np.ndarray, float]]:
        ((lengths, _),) = super().initial_lengths(busy=False)
        return [(lengths + (busy and not lengths.any()), 1.0)]

    def reward(self, name: str, cells: np.ndarray, at: Mapping[str, np.ndarray]) -> Reward:
        if name == "jobs_mean":
            return Mean(cells.max(axis=1), pole=1)
        return super().reward(name, cells, at)

    def formula(self, measure: str) -> Formula:
        if measure == "sojourn_mean":
            rate = self.arrivals.queue_rates[0]
            return Formula(("jobs_mean",), lambda scale, jobs: jobs / (scale * rate))
        return super().formula(measure)
