"""The chain of some stations while others are so long that they never empty."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import cast

import numpy as np

from pipeline.chains._dynamics import Dynamics, Size, Stability, Verdict
from pipeline.chains._moves import Move
from pipeline.chains._reward_types import Reward
from pipeline.chains._truncation import Truncation
from pipeline.models._queueing._station_network import StationDynamics

# From the stations and their lengths, in which the saturated ones are long.
RewardFunction = Callable[[StationDynamics, np.ndarray], Reward]


class SaturatedDynamics(Dynamics):
    """The `saturated` stations keep their phases, and the `absent` ones let nobody in.

    In the cells both have the length 0.
    """

    def __init__(
        self,
        stations: StationDynamics,
        saturated: Sequence[int],
        absent: Sequence[int],
        rewards: Mapping[str, RewardFunction],
    ) -> None:
        self._stations, self._rewards = _without(stations, absent), rewards
        self._varying = _without(stations, [*absent, *saturated])
        self._is_long = np.isin(np.arange(stations.queue_count), saturated)
        self._long = stations.homogeneous_from * self._is_long

    def cells_to_level(self, level: int) -> np.ndarray:
        return self._varying.cells_to_level(level)

    def levels(self, cells: np.ndarray) -> np.ndarray:
        return self._varying.levels(cells)

    def size(self) -> Size:
        size = self._varying.size()
        phases = self.phases(np.zeros((1, len(self._long)), dtype=np.int32))[0, :-1]
        return size._replace(states=size.states * phases[self._is_long].prod(dtype=float))

    def truncation(self) -> Truncation:
        return self._varying.truncation()

    def stability(self, scale: float) -> Verdict:
        return Verdict(Stability.UNKNOWN, "it follows from the chains with more queues saturated")

    def phases(self, cells: np.ndarray) -> np.ndarray:
        return self._stations.phases(cells + self._long)

    def regimes(self, cells: np.ndarray) -> np.ndarray | None:
        return self._stations.regimes(cells + self._long)

    def moves(self, cells: np.ndarray) -> Iterator[Move]:
        return map(self._held, self._stations.moves(cells + self._long))

    def _held(self, move: Move) -> Move:
        return replace(
            move,
            change=move.change * ~self._is_long,
            compensation=move.compensation and self._held(move.compensation),
            labels=[label for label in move.labels if not self._is_long[label.counter]],
        )

    def reward(self, name: str, cells: np.ndarray, at: Mapping[str, np.ndarray]) -> Reward:
        return self._rewards[name](self._stations, cells + self._long)

    def start(self, busy: bool = False) -> list[tuple[np.ndarray, np.ndarray]]:
        stations = self._stations
        phases = [
            process.fresh(n) for process, n in zip(stations.processes, self._long, strict=True)
        ]
        vector = reduce(np.multiply.outer, [*phases, stations.initial_arrival_phase()]).ravel()
        return [(np.zeros_like(self._long), vector)]


def _without(stations: StationDynamics, closed: Sequence[int]) -> StationDynamics:
    result = cast(StationDynamics, stations.model._dynamics())
    result.limits = np.where(np.isin(np.arange(stations.queue_count), closed), 0.0, stations.limits)
    result.lossless = False
    return result
