"""Coupled processors. See Koole, "On the Power Series Algorithm", 1994, sections 3.1 and 5."""

from typing import Literal

import numpy as np

from pipeline.chains._dynamics import Stability
from pipeline.models._base import StationsModel
from pipeline.models._components._arrivals import arrival_process
from pipeline.models._components._station import MSP
from pipeline.models._queueing._open_system import CRITICAL
from pipeline.models._queueing._station_network import StationDynamics


class CoupledProcessors(StationsModel):
    """With k of S queues busy, each is served at S / k times its own speed."""

    kind: Literal["coupled_processors"] = "coupled_processors"

    def _dynamics(self) -> "CoupledDynamics":
        names = self._queue_names()
        arrivals = arrival_process(self.arrivals, names, names[0])
        return CoupledDynamics(self, arrivals, list(self.queues.values()))


class CoupledDynamics(StationDynamics):
    def demands(self) -> np.ndarray:
        return np.outer(1 / self.service_rates, np.full(self.queue_count, 1 / self.queue_count))

    def stability(self, scale: float) -> Stability:
        by_work = super().stability(scale)
        # Offered work decides only if none is lost, and short queues use their share no worse.
        conserving = all(
            station.servers == 1
            and not station.first_service
            and not isinstance(station.service, MSP)
            for station in self.stations
        )
        if not np.isinf(self.limits).any():
            return by_work
        if conserving and (self.lossless or by_work is Stability.STABLE):
            return by_work
        own = scale * (self.arrivals.queue_rates / self.service_rates)[np.isinf(self.limits)]
        return Stability.STABLE if own.max() < CRITICAL else Stability.UNKNOWN

    def speed(self, cells: np.ndarray, queue: int) -> np.ndarray:
        busy = np.count_nonzero(cells, axis=1)
        return (cells[:, queue] > 0) * self.queue_count / np.maximum(busy, 1)
