"""The transitions of a network, from the tables of its stations, for many states at once.

A state is a row: the number of each station's state, each stream's phase, and the shift. A
transition begins with a timed move, and branches at each step that then follows at once.
"""

from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from pipeline.models._components._mmap import ArrivalProcess
from pipeline.models._operations import _station_table as t
from pipeline.models._operations._layout import Layout
from pipeline.models._operations._station_rules import NOBODY
from pipeline.models._operations._station_table import Deadline, StationTable

# What times a transition. Stream i has the clock i, and the change to shift j has `CHANGE - j`.
STATIONS, CHANGE = -1, -2


class Paths(NamedTuple):
    """Transitions under way: the state that each is from, its rate, where it is, and its clock."""

    origin: np.ndarray
    rate: np.ndarray
    rows: np.ndarray
    clock: np.ndarray

    @classmethod
    def at(cls, rows: np.ndarray, clock: int) -> "Paths":
        return cls(np.arange(len(rows)), np.ones(len(rows)), rows, np.full(len(rows), clock))

    def where(self, chosen: np.ndarray, factor: np.ndarray | float = 1.0) -> "Paths":
        """A copy of some of them, by their places or by a mask."""
        places = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        rows = self.rows.take(places, axis=0)
        return Paths(self.origin[places], self.rate[places] * factor, rows, self.clock[places])


def together(parts: Iterable[Paths]) -> Paths:
    first, *rest = parts
    return Paths(*map(np.concatenate, zip(first, *rest, strict=True))) if rest else first


def _groups(paths: Paths, keys: np.ndarray) -> Iterator[tuple[int, Paths]]:
    for key in (np.flatnonzero(np.bincount(keys - NOBODY)) + NOBODY).tolist():
        yield key, paths.where(keys == key)


class Transitions:
    """Whoever goes to an `absent` station is gone, and the `endless` ones never run out."""

    def __init__(
        self, layout: Layout, endless: Collection[int] = (), absent: Collection[int] = ()
    ) -> None:
        self.layout, self.deadline, self._count = layout, Deadline(), len(layout.names)
        self.tables = {
            queue: StationTable(layout, queue, self.deadline, queue in endless)
            for queue in range(self._count)
            if queue not in absent
        }
        self.width = self._count + len(layout.sources) + 1
        self._blocking = [queue for queue in self.tables if layout.blocked_by[:, queue].any()]
        # By state and class, the rate of customers who are lost inside, in the last `out_of`.
        self.dropped = np.zeros((0, len(layout.classes)))

    def _step(self, paths: Paths, queue: int, step: str, argument: int = 0) -> Paths:
        return self._branch(paths, queue, step, argument)[0]

    def _branch(
        self, paths: Paths, queue: int, step: str, argument: int
    ) -> tuple[Paths, np.ndarray]:
        """Also the class of whoever has left the station on each path."""
        found = self.tables[queue].after(step, paths.rows[:, queue], argument)
        paths = paths.where(found.origin, found.weight)
        paths.rows[:, queue] = found.state
        return paths, found.leaver

    def _signals(self, paths: Paths, queue: int, column: int) -> np.ndarray:
        return self.tables[queue].signals(paths.rows[:, queue], column)

    def start(self) -> Paths:
        """The states at time 0, with their probabilities as rates."""
        layout, row = self.layout, np.zeros((1, self.width), dtype=np.int32)
        if layout.model.initial is not None and layout.sources:
            sizes = [len(source.process.D0) for source in layout.sources]
            row[0, self._count : -1] = np.unravel_index(layout.model.initial.arrival_phase, sizes)
        for queue, table in self.tables.items():
            row[0, queue] = table.number(table.rules.empty())
        paths = Paths.at(row, STATIONS)
        for customer_class, queue in np.argwhere(layout.initial).tolist():
            for _ in range(layout.initial[customer_class, queue] * (queue in self.tables)):
                paths = self._step(paths, queue, "admit", customer_class)
        return self._settled(paths)

    def out_of(self, rows: np.ndarray) -> Paths:
        self.dropped = np.zeros((len(rows), len(self.layout.classes)))
        parts = [self._station_moves(Paths.at(rows, STATIONS), queue) for queue in self.tables]
        for index, source in enumerate(self.layout.sources):
            parts += self._arrivals(Paths.at(rows, index), self._count + index, source.process)
        return self._settled(self._unblocked(together(parts)))

    def change_shift(self, rows: np.ndarray, shift: int, staff: dict[int, int]) -> Paths:
        paths = Paths.at(rows.copy(), CHANGE - shift)
        paths.rows[:, -1] = shift
        for queue, count in staff.items():
            paths = self._step(paths, queue, "staff", count)
        return self._settled(paths)

    def _settled(self, paths: Paths) -> Paths:
        for queue in self.tables:
            paths = self._step(paths, queue, "settle")
        return paths

    def _arrivals(self, paths: Paths, column: int, process: ArrivalProcess) -> Iterator[Paths]:
        silent = process.D0 - np.diag(process.D0.diagonal())
        for counts, rates in [((), silent), *process.batches]:
            sources, targets = np.nonzero(rates)
            if not len(sources):
                continue
            bounds, phases = (
                np.searchsorted(sources, np.arange(len(rates) + 1)),
                paths.rows[:, column],
            )
            origin, entries = t.spans(bounds[phases], np.diff(bounds)[phases])
            moved = paths.where(origin, rates[sources, targets][entries])
            moved.rows[:, column] = targets[entries]
            for place in np.flatnonzero(counts).tolist():
                customer_class, queue = divmod(place, self._count)
                for _ in range(counts[place]):
                    admitted, lost = self._offer(moved, queue, customer_class)
                    moved = together([admitted, lost])
            yield moved

    def _offer(self, paths: Paths, queue: int, customer_class: int) -> tuple[Paths, Paths]:
        """The paths on which the customer joins the queue, and those on which it is full."""
        is_full = np.zeros(len(paths.rate), dtype=bool)
        if queue not in self.tables:
            return paths, paths.where(is_full)
        is_full = self._signals(paths, queue, t.IS_FULL) > 0
        return self._step(paths.where(~is_full), queue, "admit", customer_class), paths.where(
            is_full
        )

    def _leave(self, paths: Paths, customer_class: int) -> Paths:
        """After a customer has given up or been lost. One of a closed class starts again."""
        if not self.layout.populations[customer_class]:
            return paths
        return self._step(paths, self.layout.entrances[customer_class], "admit", customer_class)

    def _station_moves(self, paths: Paths, queue: int) -> Paths:
        paths, leavers = self._branch(paths, queue, "timed move", 0)
        if (leavers != NOBODY).any():
            paths = together(
                part if leaver == NOBODY else self._leave(part, leaver)
                for leaver, part in _groups(paths, leavers)
            )
        while ((classes := self._signals(paths, queue, t.TO_ROUTE)) != NOBODY).any():
            paths = together(
                routed
                for each, part in _groups(paths, classes)
                for routed in ([part] if each == NOBODY else self._route(part, queue, each))
            )
        return paths

    def _route(self, paths: Paths, queue: int, customer_class: int) -> Iterator[Paths]:
        layout = self.layout
        shares = layout.routes[customer_class, queue].copy()
        leaves = layout.leaving[customer_class, queue]
        if layout.populations[customer_class]:
            shares[layout.entrances[customer_class]] += leaves
        elif leaves:
            yield self._step(paths._replace(rate=paths.rate * leaves), queue, "move on")
        for target in np.flatnonzero(shares).tolist():
            going = paths._replace(rate=paths.rate * shares[target])
            if target != queue and target in self._blocking:
                is_full = self._signals(going, target, t.IS_FULL) > 0
                blocked = self._step(going.where(is_full), queue, "block", target)
                yield self._step(blocked, target, "keep out", queue)
                going = going.where(~is_full)
            admitted, lost = self._offer(
                self._step(going, queue, "move on"), target, customer_class
            )
            yield admitted
            if len(lost.rate):
                np.add.at(self.dropped[:, customer_class], lost.origin, lost.rate)
                yield self._leave(lost, customer_class)

    def _unblocked(self, paths: Paths) -> Paths:
        """Let blocked customers in wherever there is room, which makes room where they were."""
        done = []
        while self._blocking and len(paths.rate):
            signals = np.array([self._signals(paths, q, t.TO_UNBLOCK) for q in self._blocking])
            has_room = signals != NOBODY
            first = np.where(has_room.any(axis=0), has_room.argmax(axis=0), NOBODY)
            parts = [paths.where(np.zeros(0, dtype=int))]
            for index, part in _groups(paths, first):
                if index == NOBODY:
                    done.append(part)
                else:
                    parts.append(self._let_in(part, self._blocking[index]))
            paths = together(parts)
        return together([*done, paths])

    def _let_in(self, paths: Paths, queue: int) -> Paths:
        while ((sources := self._signals(paths, queue, t.TO_UNBLOCK)) != NOBODY).any():
            parts = []
            for source, part in _groups(paths, sources):
                if source == NOBODY:
                    parts.append(part)
                    continue
                moved = self._branch(self._step(part, queue, "let in"), source, "unblock", queue)
                parts += [self._step(own, queue, "admit", each) for each, own in _groups(*moved)]
            paths = together(parts)
        return paths
