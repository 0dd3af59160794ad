"""The rewards that every model with arrivals and queues offers."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from pipeline._measures import STILL_BUSY
from pipeline.chains._moves import Event
from pipeline.chains._reward_types import Flux, Histogram, Mean, Reward

if TYPE_CHECKING:
    from pipeline.models._queueing._open_system import OpenDynamics

# From the dynamics, some cells and the points of `at`.
RewardFunction = Callable[["OpenDynamics", np.ndarray, Mapping[str, np.ndarray]], Reward]


def _products(lengths: np.ndarray) -> np.ndarray:
    return lengths[:, :, None].astype(float) * lengths[:, None, :]


QUEUE_REWARDS: dict[str, RewardFunction] = {
    "total_mean": lambda d, cells, at: Mean(d.levels(cells), pole=1),
    "total_square": lambda d, cells, at: Mean(d.levels(cells).astype(float) ** 2, pole=2),
    "p_empty": lambda d, cells, at: Mean(d.levels(cells) == 0),
    "total_pmf": lambda d, cells, at: Histogram(d.levels(cells), at["n"]),
    "total_tail": lambda d, cells, at: Histogram(d.levels(cells), at["n"], tail=True),
    "queue_mean": lambda d, cells, at: Mean(d.lengths(cells), pole=1),
    "queue_square": lambda d, cells, at: Mean(d.lengths(cells).astype(float) ** 2, pole=2),
    "queue_product": lambda d, cells, at: Mean(_products(d.lengths(cells)), pole=2),
    "queue_pmf": lambda d, cells, at: Histogram(
        d.lengths(cells), at["n"], levels_each=d.levels_per_customer()
    ),
    "waiting": lambda d, cells, at: Mean(d.lengths(cells) - d.in_service(cells), pole=1),
    "utilization": lambda d, cells, at: Mean(d.in_service(cells) / d.servers()),
    "p_blocked": lambda d, cells, at: Mean(np.zeros((len(cells), d.queue_count))),
    "admitted": lambda d, cells, at: Flux(Event.ADMISSION, d.queue_count, summed=True),
    "queue_admitted": lambda d, cells, at: Flux(Event.ADMISSION, d.queue_count),
    "transferred": lambda d, cells, at: Flux(Event.TRANSFER, d.queue_count),
    "completed": lambda d, cells, at: Flux(Event.COMPLETION, d.queue_count),
}
QUEUE_REWARD_NAMES = frozenset({*QUEUE_REWARDS, STILL_BUSY})
# Where everyone who joins a queue is served, closed forms stand in for these.
WITH_SHARES = QUEUE_REWARD_NAMES | {"turned_away", "dropped", "abandoned"}
