"""Coupled processors. See Koole, "On the Power Series Algorithm", 1994, sections 3.1 and 5."""

from typing import Literal

import numpy as np

from pipeline.chains._dynamics import STABLE, Stability, Verdict
from pipeline.models._base import StationsModel
from pipeline.models._components._arrivals import arrival_process
from pipeline.models._queueing._open_system import CRITICAL
from pipeline.models._queueing._station_network import StationDynamics
from pipeline.models._shortcuts import FOR_STATIONS, Shortcut


class CoupledProcessors(StationsModel):
    """With k of S queues busy, each is served at S / k times its own speed."""

    _ALLOW_LISTS = FOR_STATIONS

    kind: Literal["coupled_processors"] = "coupled_processors"

    def _dynamics(self) -> "CoupledDynamics":
        names = self._queue_names()
        arrivals = arrival_process(self.arrivals, names, names[0])
        return CoupledDynamics(self, arrivals, list(self.queues.values()))


class CoupledDynamics(StationDynamics):
    def demands(self) -> np.ndarray:
        return np.outer(1 / self.service_rates, np.full(self.queue_count, 1 / self.queue_count))

    def stability_by_load(self, scale: float) -> Verdict:
        by_work = super().stability_by_load(scale)
        # Offered work decides only if none is lost, and short queues use their share no worse.
        conserving = self.allows(Shortcut.WORK_CONSERVING) and not self._msps
        if not np.isinf(self.limits).any():
            return by_work
        if conserving and (self.lossless or by_work is STABLE):
            return by_work
        own = scale * (self.arrivals.queue_rates / self.service_rates)[np.isinf(self.limits)]
        if own.max() < CRITICAL:
            return STABLE
        return Verdict(Stability.UNKNOWN, self.explain_overload(scale))

    def speed(self, cells: np.ndarray, queue: int) -> np.ndarray:
        busy = np.count_nonzero(cells, axis=1)
        return (cells[:, queue] > 0) * self.queue_count / np.maximum(busy, 1)
