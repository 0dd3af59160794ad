"""Joining the shortest queue. See Koole, "On the Power Series Algorithm", 1994, section 4.1."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from pipeline.chains._moves import ByCell, Move
from pipeline.chains._series_structure import SeriesStructure
from pipeline.models._base import StationsModel
from pipeline.models._components._arrivals import arrival_process
from pipeline.models._queueing._station_network import StationDynamics
from pipeline.models._shortcuts import FOR_STATIONS


class ShortestQueue(StationsModel):
    """Each arrival, or whole batch, joins the shortest queue with room. Ties are split evenly."""

    _ALLOW_LISTS = FOR_STATIONS

    kind: Literal["shortest_queue"] = "shortest_queue"

    @model_validator(mode="after")
    def _check_streams(self) -> Self:
        self._refuse_destinations("customers choose the shortest queue")
        return self

    def _dynamics(self) -> "ShortestQueueDynamics":
        arrivals = arrival_process(self.arrivals, ("",), "")
        return ShortestQueueDynamics(self, arrivals, list(self.queues.values()))


class ShortestQueueDynamics(StationDynamics):
    def demands(self) -> np.ndarray:
        return np.full((1, self.queue_count), 1 / self.service_rates.sum())

    def offered_flows(self) -> None:
        return None

    def series_structure(self) -> SeriesStructure | str:
        structure, count = super().series_structure(), self.queue_count
        if isinstance(structure, str):
            return structure
        # Nobody waits until every queue is busy.
        each = structure.threshold_level
        return replace(
            structure,
            threshold_level=None if each is None else count * (each + 1) - 1,
            largest_capacity=count * structure.largest_capacity,
        )

    def _shortest(self, cells: np.ndarray) -> np.ndarray:
        lengths = np.where(cells < self.limits, cells, np.inf)
        return lengths == lengths.min(axis=1, keepdims=True)

    def regime_keys(self, cells: np.ndarray) -> np.ndarray:
        return np.hstack([super().regime_keys(cells), self._shortest(cells)])

    def arrival_moves(
        self, cells: np.ndarray, counts: Sequence[int], rates: ByCell
    ) -> Iterator[Move]:
        shortest = self._shortest(cells)
        shares = shortest / shortest.sum(axis=1, keepdims=True)
        for queue in range(self.queue_count):
            yield self.arrival(cells, counts[0] * self.unit[queue], rates, shares[:, queue])

    def initial_lengths(self, busy: bool) -> list[tuple[np.ndarray, float]]:
        given = super().initial_lengths(busy=False)
        if not busy or given[0][0].any():
            return given
        return [(lengths, 1 / self.queue_count) for lengths in self.unit]
