"""Networks, fork-join, shortest queue and coupled processors as Kronecker sums."""

import math
from dataclasses import dataclass, replace
from functools import reduce
from itertools import pairwise

import numpy as np
from scipy import sparse

from benchmarks.calibration.reference import stationary
from benchmarks.calibration.reference.parts import Arrivals, Data, balance, streams_of, superpose
from benchmarks.calibration.reference.stations import Matrices, Station
from benchmarks.calibration.reference.truncation import Caps, Law

# What one solve may cost, as sizes rather than seconds, so that a rebuild gives the same answers.
WIDEST_BLOCK = 1000
MOST_STATES = 220_000


@dataclass(frozen=True)
class Queues:
    kind: str
    names: list[str]
    stations: list[Station]
    streams: list[Arrivals]
    routing: np.ndarray
    effort: float = 1

    @classmethod
    def of(cls, model: Data) -> "Queues":
        names = list(model["queues"])
        routing = model.get("routing", {})
        entrance = routing.get("order", names)[0]
        queues = cls(
            model["kind"],
            names,
            [Station(spec) for spec in model["queues"].values()],
            streams_of(model, {"fork": names} if model["kind"] == "fork_join" else entrance),
            _routing_matrix(routing, names),
        )
        factor = model["load"] / queues.load if "load" in model else 1
        return replace(queues, streams=[stream.scaled(factor) for stream in queues.streams])

    @property
    def flows(self) -> np.ndarray:
        """Each queue's arrival rate, were nobody lost."""
        outside = np.sum([stream.rates for stream in self.streams], axis=0)
        return np.linalg.solve(np.eye(len(outside)) - self.routing.T, outside)

    @property
    def speeds(self) -> np.ndarray:
        return np.array([station.service.rate for station in self.stations])

    @property
    def load(self) -> float:
        if self.kind == "shortest_queue":
            return float(self.flows.sum() / self.speeds.sum())
        offered = self.flows / self.speeds
        return float(offered.mean() if self.kind == "coupled_processors" else offered.max())

    @property
    def limits(self) -> tuple[float, ...]:
        return tuple(station.capacity for station in self.stations)

    def feeding(self, queue: int) -> list[int]:
        """The queue, and all from which customers can reach it."""
        steps = np.linalg.matrix_power(np.eye(len(self.names)) + self.routing, len(self.names))
        return np.flatnonzero(steps[:, queue]).tolist()

    def only(self, kept: list[int]) -> "Queues":
        streams = [stream.seen_by(kept) for stream in self.streams]
        return Queues(
            self.kind,
            [self.names[i] for i in kept],
            [self.stations[i] for i in kept],
            [stream for stream in streams if stream.rates.any()],
            self.routing[np.ix_(kept, kept)],
        )

    def open_end(self, caps: Caps) -> int | None:
        unbounded = [i for i, limit in enumerate(self.limits) if limit == np.inf]
        if not unbounded or (self.kind == "shortest_queue" and len(unbounded) > 1):
            return None
        return max(unbounded, key=lambda i: caps[i] / self._jump(i))

    def affordable(self, caps: Caps, open_end: int | None) -> bool:
        sizes = [
            (cap + 1) * station.width for cap, station in zip(caps, self.stations, strict=True)
        ]
        if open_end is not None:
            sizes[open_end] = self._jump(open_end) * self.stations[open_end].width
        states = math.prod(sizes) * math.prod(len(stream.D0) for stream in self.streams)
        if open_end is not None:
            return states <= WIDEST_BLOCK
        return states <= MOST_STATES * self.effort

    def solve(self, caps: Caps, open_end: int | None) -> Law:
        if open_end is not None:
            return self._solve_open_ended(caps, open_end)
        Q, counts = self._generator(caps)
        if len(counts) < 2000 or caps == self.limits:
            return Law(counts, stationary.by_elimination(Q))
        return Law(counts, stationary.by_iteration(Q, counts))

    def _jump(self, queue: int) -> int:
        return max(1, *(int(n[queue]) for stream in self.streams for n, _ in stream.batches))

    def _repeats_from(self, queue: int) -> int:
        others = [limit + 1 for limit in self.limits if limit < np.inf]
        start = self.stations[queue].service.regular_from
        return int(max(start, *others)) if self.kind == "shortest_queue" else start

    def drift(self) -> float:
        """The mean rate at which the one unbounded queue grows while it is long."""
        queue = self.limits.index(np.inf)
        level = self._repeats_from(queue) + 1
        caps = tuple(int(n if n < np.inf else level + self._jump(queue)) for n in self.limits)
        Q, counts = self._generator(caps)
        lengths = counts[:, queue]
        rows = Q[lengths == level].toarray()
        blocks = [rows[:, lengths == n] for n in range(level - 1, caps[queue] + 1)]
        return float(balance(sum(blocks)) @ rows @ (lengths - level))

    def _solve_open_ended(self, caps: Caps, queue: int) -> Law:
        jump, start = self._jump(queue), self._repeats_from(queue)
        Q, counts = self._generator((*caps[:queue], start + 4 * jump, *caps[queue + 1 :]))
        order = np.argsort(counts[:, queue], kind="stable")
        counts = counts[order]
        edge, end = np.searchsorted(counts[:, queue], [start, start + jump])
        boundary, blocks = stationary.matrix_geometric(Q[order][:, order], edge, end - edge)
        rows, row_of = np.unique(counts[edge:end], axis=0, return_inverse=True)
        repeated = np.tile(rows, (len(blocks), 1))
        repeated[:, queue] += jump * np.repeat(np.arange(len(blocks)), len(rows))
        lumped = blocks @ np.eye(len(rows))[row_of]
        return Law(np.vstack([counts[:edge], repeated]), np.r_[boundary, lumped.ravel()])

    def _generator(self, caps: Caps) -> tuple[sparse.csr_array, np.ndarray]:
        arrivals = superpose(self.streams)
        local = [station.matrices(cap) for station, cap in zip(self.stations, caps, strict=True)]
        grids = np.meshgrid(arrivals.D0[0], *(own.customers for own in local), indexing="ij")
        counts = np.stack([grid.ravel() for grid in grids[1:]], axis=1)
        still = np.eye(len(arrivals.D0))
        rates = _product(arrivals.D0, local, {})
        for batch, D in arrivals.batches:
            rates += self._arrivals(batch, D, local, counts)
        for i, own in enumerate(local):
            leave = max(1 - self.routing[i].sum(), 0)
            alone = own.work + leave * own.finish + self.routing[i, i] * own.finish @ own.arrive
            service = _product(still, local, {i: alone})
            for j in np.flatnonzero(self.routing[i]):
                if j != i:
                    moved = {i: self.routing[i, j] * own.finish, int(j): local[j].arrive}
                    service += _product(still, local, moved)
            if self.kind == "coupled_processors":
                busy = np.maximum((counts > 0).sum(axis=1), 1)
                service = sparse.diags_array(len(local) / busy) @ service
            rates += service
        return stationary.generator_of(rates), counts

    def _arrivals(
        self, batch: np.ndarray, D: np.ndarray, local: list[Matrices], counts: np.ndarray
    ) -> sparse.csr_array:
        if self.kind != "shortest_queue":
            powers = {
                i: sparse.linalg.matrix_power(local[i].arrive, int(n)) for i, n in enumerate(batch)
            }
            return _product(D, local, powers)
        with_room = np.where(counts < self.limits, counts, np.inf)
        shortest = with_room == with_room.min(axis=1, keepdims=True)
        shares = shortest / shortest.sum(axis=1, keepdims=True)
        return sum(
            sparse.diags_array(shares[:, i]) @ _product(D, local, {i: own.arrive})
            for i, own in enumerate(local)
        )


def _product(
    arrival: np.ndarray, local: list[Matrices], acting: dict[int, sparse.csr_array]
) -> sparse.csr_array:
    factors = [acting.get(i, sparse.eye_array(len(own.customers))) for i, own in enumerate(local)]
    return reduce(lambda a, b: sparse.kron(a, b, "coo"), factors, sparse.coo_array(arrival)).tocsr()


def _routing_matrix(routing: Data, names: list[str]) -> np.ndarray:
    match routing:
        case {"kind": "series", "order": order}:
            table = {a: {b: 1} for a, b in pairwise(order)}
        case {"kind": "cycle", "leave": leave}:
            table = {a: {b: 1 - leave} for a, b in zip(names, names[1:] + names[:1], strict=True)}
        case _:
            table = routing.get("next", {})
    return np.array([[table.get(a, {}).get(b, 0) for b in names] for a in names], float)
