"""Joining the shortest queue. See Koole, "On the Power Series Algorithm", 1994, section 4.1."""

from collections.abc import Iterator, Sequence
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from pipeline.chains._dynamics import ByCell, Move
from pipeline.models._base import StationsModel
from pipeline.models._components._arrivals import arrival_process
from pipeline.models._queueing._station_network import StationDynamics


class ShortestQueue(StationsModel):
    """Each arrival, or whole batch, joins the shortest queue with room. Ties are split evenly."""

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

    def flows(self) -> None:
        return None

    def threshold_level(self) -> int | None:
        """Nobody waits until every queue is busy."""
        each = super().threshold_level()
        return None if each is None else self.queue_count * (each + 1) - 1

    def largest_capacity(self) -> int:
        return self.queue_count * super().largest_capacity()

    def _shortest(self, cells: np.ndarray) -> np.ndarray:
        lengths = np.where(cells < self.limits, cells, np.inf)
        return lengths == lengths.min(axis=1, keepdims=True)

    def regimes(self, cells: np.ndarray) -> np.ndarray:
        return np.hstack([super().regimes(cells), self._shortest(cells)])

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
