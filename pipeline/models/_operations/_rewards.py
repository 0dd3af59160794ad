"""The rewards on the listed states of a queue or a network.

In the steady state customers leave as fast as they come, so flows are counted as they leave.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from pipeline.chains._reward_types import Histogram, Mean, Reward
from pipeline.models._operations import _station_table as t
from pipeline.models._operations._layout import Layout

if TYPE_CHECKING:
    from pipeline.models._operations._state_graph import StateGraph


class States:
    """Some states of a graph. Arrays run over them, and then over the classes and the queues."""

    def __init__(self, graph: "StateGraph", numbers: np.ndarray) -> None:
        self._graph, self._numbers = graph, numbers
        self.layout: Layout = graph.transitions.layout

    def figures(self, row: int) -> np.ndarray:
        return self._graph.figures(self._numbers, row)

    def by_queue(self, row: int) -> np.ndarray:
        return self.figures(row).sum(axis=1)

    def lengths(self) -> np.ndarray:
        return self.by_queue(t.PRESENT)

    def total(self) -> np.ndarray:
        return self.lengths().sum(axis=1)

    def served(self) -> np.ndarray:
        return (self.figures(t.COMPLETING) * self.layout.leaving).sum(axis=2)

    def dropped(self) -> np.ndarray:
        return self._graph.dropped(self._numbers)

    def left(self) -> np.ndarray:
        return self.served() + self.figures(t.ABANDONING).sum(axis=2) + self.dropped()

    def _batches(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each kind of batch's rate in each state, and its customers by class and queue."""
        for index, source in enumerate(self.layout.sources):
            phases = self._graph.rows[self._numbers, len(self.layout.names) + index]
            for counts, rates in source.process.batches:
                yield rates.sum(axis=1)[phases], np.reshape(counts, self.layout.shape)

    def turned_away(self) -> np.ndarray:
        """At a time scale of 1."""
        room, rate = self.layout.limits - self.lengths(), np.zeros(len(self._numbers))
        for rates, counts in self._batches():
            rate += rates * np.maximum(counts.sum(axis=0) - room, 0).sum(axis=1)
        return rate

    def arriving(self, are_undelayed: bool) -> np.ndarray:
        """The rate of those whom a single queue lets in, at a time scale of 1."""
        room, rate = (self.layout.limits - self.lengths())[:, :, None], np.zeros(len(self._numbers))
        places = np.minimum(room, self.figures(t.UNDELAYED)) if are_undelayed else room
        for rates, counts in self._batches():
            rate += rates * np.minimum(counts, places).sum(axis=(1, 2))
        return rate


def _products(lengths: np.ndarray) -> np.ndarray:
    return lengths[:, :, None] * lengths[:, None, :]


REWARDS: dict[str, Callable[[States, Mapping[str, np.ndarray]], Reward]] = {
    "total_mean": lambda s, at: Mean(s.total(), pole=1),
    "total_square": lambda s, at: Mean(s.total() ** 2, pole=2),
    "p_empty": lambda s, at: Mean(s.total() == 0),
    "total_pmf": lambda s, at: Histogram(s.total(), at["n"]),
    "total_tail": lambda s, at: Histogram(s.total(), at["n"], tail=True),
    "queue_mean": lambda s, at: Mean(s.lengths(), pole=1),
    "queue_square": lambda s, at: Mean(s.lengths() ** 2, pole=2),
    "queue_product": lambda s, at: Mean(_products(s.lengths()), pole=2),
    "queue_pmf": lambda s, at: Histogram(s.lengths(), at["n"]),
    "waiting": lambda s, at: Mean(s.by_queue(t.WAITING), pole=1),
    "utilization": lambda s, at: Mean(s.by_queue(t.WORKING) / s.layout.servers),
    "p_blocked": lambda s, at: Mean(s.by_queue(t.BLOCKED) / s.layout.servers),
    "completed": lambda s, at: Mean(s.by_queue(t.COMPLETING)),
    "queue_left": lambda s, at: Mean(s.by_queue(t.COMPLETING) + s.by_queue(t.ABANDONING)),
    "left": lambda s, at: Mean(s.left().sum(axis=1)),
    "abandoned": lambda s, at: Mean(s.by_queue(t.ABANDONING).sum(axis=1), pole=1),
    "dropped": lambda s, at: Mean(s.dropped().sum(axis=1)),
    "turned_away": lambda s, at: Mean(s.turned_away()),
    "total_waiting": lambda s, at: Mean(s.by_queue(t.WAITING).sum(axis=1), pole=1),
    "p_server_free": lambda s, at: Mean(s.by_queue(t.FREE)[:, 0] > 0),
    "admitted": lambda s, at: Mean(s.arriving(are_undelayed=False)),
    "p_no_delay": lambda s, at: Mean(s.arriving(are_undelayed=True)),
    "class_queue_mean": lambda s, at: Mean(s.figures(t.PRESENT), pole=1),
    "class_total": lambda s, at: Mean(s.figures(t.PRESENT).sum(axis=2), pole=1),
    "class_waiting": lambda s, at: Mean(s.figures(t.WAITING).sum(axis=2), pole=1),
    "class_served": lambda s, at: Mean(s.served()),
    "class_left": lambda s, at: Mean(s.left()),
}
# Closed forms stand in for these.
_OF_FLOWS = frozenset({"queue_admitted", "transferred"})
_OF_A_SINGLE_QUEUE = frozenset({"total_waiting", "p_server_free", "p_no_delay"})


def reward_names(layout: Layout) -> frozenset[str]:
    names = _OF_FLOWS.union(REWARDS)
    if not layout.model.classes:
        names = frozenset(name for name in names if not name.startswith("class_"))
    if hasattr(layout.model, "queues"):
        return names - _OF_A_SINGLE_QUEUE
    # The state that an arrival finds must tell whether it starts at once.
    is_told = layout.stations[0].service_batch is None and not layout.populations.any()
    return names if is_told and not layout.is_saturated else names - {"p_no_delay"}
