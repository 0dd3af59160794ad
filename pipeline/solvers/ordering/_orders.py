"""The orders of some stations, counting only one of those that are known to be equivalent.

Equal stations can change places. So can neighbouring single exponential servers, whatever the
arrivals: see Weber, "The Interchangeability of ·/M/1 Queues in Series", 1979.
"""

import itertools
from collections.abc import Iterator, Sequence

from pipeline.models._queueing._queue_tree import QueueTree

# Stations by their places in the model.
Order = tuple[int, ...]


class Orders:
    def __init__(self, tree: QueueTree) -> None:
        self._queues = sorted(tree.queues, key=lambda queue: queue.place)
        stations = [queue.station for queue in self._queues]
        # Each station is of the kind of the first that equals it.
        self._kinds = [stations.index(station) for station in stations]
        self._is_exponential = [
            queue.station.servers == 1 and len(queue.process().local[-1]) == 1
            for queue in self._queues
        ]

    def representative(self, order: Sequence[int]) -> Order:
        """The one that stands for all orders that are equivalent to this."""
        kinds: list[int] = []
        for is_run, group in itertools.groupby(order, self._is_exponential.__getitem__):
            own = [self._kinds[place] for place in group]
            kinds += sorted(own) if is_run else own
        places = sorted(range(len(kinds)), key=self._kinds.__getitem__)
        turns = sorted(range(len(kinds)), key=kinds.__getitem__)
        return tuple(place for _, place in sorted(zip(turns, places, strict=True)))

    def distinct(self) -> Iterator[Order]:
        """Every representative."""
        return map(self.representative, self._continuations((), sorted(self._kinds)))

    def _continuations(self, begun: Order, rest: list[int]) -> Iterator[Order]:
        least = begun[-1] if begun and self._is_exponential[begun[-1]] else 0
        if all(self._is_exponential[kind] for kind in rest):
            if not rest or rest[0] >= least:
                yield (*begun, *rest)
            return
        for kind in dict.fromkeys(rest):
            if kind >= least or not self._is_exponential[kind]:
                at = rest.index(kind)
                yield from self._continuations((*begun, kind), rest[:at] + rest[at + 1 :])

    def neighbours(self, order: Order) -> set[Order]:
        """Those that moving one station, or exchanging two, leads to."""
        found = set()
        for first, second in itertools.permutations(range(len(order)), 2):
            moved, exchanged = list(order), list(order)
            moved.insert(second, moved.pop(first))
            exchanged[first], exchanged[second] = order[second], order[first]
            found |= {self.representative(moved), self.representative(exchanged)}
        return found - {order}

    def by_rule(self, given: Order) -> dict[str, Order]:
        """What the usual rules make of the given order, which also settles their ties."""

        def scv(place: int) -> float:
            return round(self._queues[place].scv(), 9)

        def speed(place: int) -> float:
            return float(f"{self._queues[place].station._service_rate():.9e}")

        return {
            "as_given": given,
            "least_variable_first": tuple(sorted(given, key=scv)),
            "bottleneck_first": tuple(sorted(given, key=speed)),
            "bottleneck_last": tuple(sorted(given, key=speed, reverse=True)),
        }
