"""The single queue.

See van den Hout and Blanc, "The Power-Series Algorithm Extended to the BMAP/PH/1 Queue", 1993.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Literal

import numpy as np

from pipeline.chains._dynamics import ByCell, Formula, Move, PhaseMean, Reward
from pipeline.models._base import OpenModel
from pipeline.models._components._arrivals import arrival_process
from pipeline.models._components._station import Station
from pipeline.models._kinds._queue_waits import WAIT_REWARDS, wait_terms
from pipeline.models._queueing._open_system import per_admitted
from pipeline.models._queueing._station_network import StationDynamics

# Longer runs of zero service times than have this probability are left out.
_NEGLIGIBLE = 1e-20


class Queue(OpenModel, Station):
    """One station. With one server its service time may have any distribution."""

    _MEASURE_NAMES = (
        *OpenModel._MEASURE_NAMES,
        *("wait_mean", "wait_second_moment", "p_no_delay", "wait_cdf", "wait_quantile"),
        *("virtual_wait_mean", "virtual_wait_second_moment", "virtual_wait_cdf"),
        *("departure_mean", "departure_variance", "departure_pmf"),
        *("arrival_mean", "arrival_variance", "arrival_pmf"),
    )

    kind: Literal["queue"] = "queue"

    def _queue_names(self) -> tuple[str, ...]:
        return ("queue",)

    def _capacity(self, queue: str) -> int | None:
        return self.capacity

    def _dynamics(self) -> "QueueDynamics":
        return QueueDynamics(self, arrival_process(self.arrivals, ("queue",), "queue"), [self])


class QueueDynamics(StationDynamics):
    """Adds zero service times, which let several customers leave at once, and waiting times."""

    def _longest_run(self) -> int:
        zero = self.processes[0].zero
        return math.ceil(math.log(_NEGLIGIBLE) / math.log(zero)) if zero else 0

    def regimes(self, cells: np.ndarray) -> np.ndarray:
        return np.hstack([super().regimes(cells), np.minimum(cells, self._longest_run() + 2)])

    def departures(
        self, cells: np.ndarray, queue: int, speed: np.ndarray, done: ByCell
    ) -> Iterator[Move]:
        process, lengths = self.processes[0], cells[:, 0]
        for run in range(min(self._longest_run(), lengths.max()) + 1):
            last = lengths - run
            chance = process.zero**run * ((last == 1) + (last > 1) * (1 - process.zero))
            ending = ByCell(process.done, np.clip(last, 0, process.homogeneous_from))
            yield Move(np.array([-1 - run]), chance, {0: ending})

    def arrival_moves(
        self, cells: np.ndarray, counts: Sequence[int], rates: ByCell
    ) -> Iterator[Move]:
        zero, empty = self.processes[0].first_zero, cells[:, 0] == 0
        if not zero:
            yield from super().arrival_moves(cells, counts, rates)
            return
        yield self.arrival(cells, counts, rates, ~empty)
        for staying, chance in _survivors(int(min(counts[0], self.limits[0])), zero):
            yield self.arrival(cells, [staying], rates, chance * empty)

    def initial_lengths(self, busy: bool) -> list[tuple[np.ndarray, float]]:
        ((lengths, _),) = super().initial_lengths(busy)
        survivors = _survivors(int(lengths[0]), self.processes[0].first_zero)
        return [(np.array([staying]), chance) for staying, chance in survivors]

    def reward(self, name: str, cells: np.ndarray, at: Mapping[str, np.ndarray]) -> Reward:
        if name in WAIT_REWARDS:
            return PhaseMean([list(wait_terms(self, name, cells[:, 0]))], WAIT_REWARDS[name])
        return super().reward(name, cells, at)

    def formula(self, measure: str) -> Formula:
        match measure:
            case "throughput" if not self.lossless:
                return Formula(("admitted",), lambda scale, rate: scale[..., None] * rate)
            case "queue_wait_mean" if not self.lossless:
                return Formula(
                    ("waiting", "admitted"), lambda s, n, rate: n / (s[..., None] * rate)
                )
            case "wait_mean":
                return Formula(
                    ("waiting", "admitted"), lambda s, n, a: per_admitted(s, n[..., 0], a)
                )
            case "wait_second_moment" | "p_no_delay":
                return Formula((measure, "admitted"), lambda _, sum_, rate: (sum_ / rate)[..., 0])
            case "virtual_wait_mean" | "virtual_wait_second_moment":
                return Formula((measure,), lambda _, moment: moment[..., 0])
        return super().formula(measure)


def _survivors(count: int, zero: float) -> Iterator[tuple[int, float]]:
    """How many of `count` customers at an empty server stay, and with what probability."""
    for run in range(count + 1):
        if zero**run < _NEGLIGIBLE:
            return
        yield count - run, zero**run * (1 - zero if run < count else 1)
