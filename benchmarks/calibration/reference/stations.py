"""One station as three sparse matrices over its own states (customers, phase)."""

from collections.abc import Hashable, Iterator
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from benchmarks.calibration.reference.parts import Data, balance, phases

Moves = Iterator[tuple[Hashable, float]]


class Servers:
    """Identical phase-type servers. The phase is the sorted tuple of the busy servers' stages."""

    def __init__(self, spec: Data) -> None:
        usual = phases(spec["service"])
        self.servers = self.regular_from = spec.get("servers", 1)
        self.rate = self.servers / usual.moment(1)
        self.T, self.exit, self.start = usual.T, usual.exit, usual.alpha
        self.first_start = usual.alpha
        if "first_service" in spec:
            first = phases(spec["first_service"])
            self.T = linalg.block_diag(usual.T, first.T)
            self.exit = np.r_[usual.exit, first.exit]
            self.start = np.r_[usual.alpha, 0 * first.alpha]
            self.first_start = np.r_[0 * usual.alpha, first.alpha]

    def phases(self, n: int) -> list[Any]:
        return list(combinations_with_replacement(range(len(self.T)), min(n, self.servers)))

    def arrive(self, n: int, busy: Any) -> Moves:
        if n >= self.servers:
            yield busy, 1.0
        else:
            yield from _joined(busy, self.start if n else self.first_start)

    def work(self, n: int, busy: Any) -> Moves:
        for k, stage in enumerate(busy):
            yield from _joined(busy[:k] + busy[k + 1 :], self.T[stage])

    def finish(self, n: int, busy: Any) -> Moves:
        for k, stage in enumerate(busy):
            others = busy[:k] + busy[k + 1 :]
            if n > self.servers:
                yield from _joined(others, self.exit[stage] * self.start)
            else:
                yield others, self.exit[stage]


def _joined(busy: tuple[int, ...], weights: np.ndarray) -> Moves:
    for stage, weight in enumerate(weights):
        yield tuple(sorted((*busy, stage))), weight


class ServiceProcess:
    """A Markovian service process."""

    servers = 1

    def __init__(self, spec: Data) -> None:
        S0, S1 = (np.array(spec["service"][key], float, ndmin=3) for key in ("S0", "S1"))
        self.S0, self.S1, self.regular_from = S0, S1, len(S0)
        self.phi = spec["service"].get("phi")
        self.rate = float((balance(S0[-1] + S1[-1]) @ S1[-1]).sum())

    def phases(self, n: int) -> list[Any]:
        return [None] if n == 0 and self.phi else list(range(self.S0.shape[1]))

    def arrive(self, n: int, phase: Any) -> Moves:
        yield from enumerate(self.phi) if phase is None else [(phase, 1.0)]

    def work(self, n: int, phase: Any) -> Moves:
        if n:
            yield from enumerate(self.S0[min(n, len(self.S0)) - 1, phase])

    def finish(self, n: int, phase: Any) -> Moves:
        if n:
            for after, rate in enumerate(self.S1[min(n, len(self.S1)) - 1, phase]):
                yield (None if n == 1 and self.phi else after), rate


class Matrices(NamedTuple):
    """`arrive` holds probabilities, and loses the customer at the cap; the others hold rates."""

    customers: np.ndarray
    arrive: sparse.csr_array
    work: sparse.csr_array
    finish: sparse.csr_array


class Station:
    def __init__(self, spec: Data) -> None:
        self.service = ServiceProcess(spec) if spec["service"]["kind"] == "msp" else Servers(spec)
        self.capacity: float = spec.get("capacity", np.inf)
        self.plain = spec["service"]["kind"] != "msp" and "first_service" not in spec
        self.width = len(self.service.phases(self.service.regular_from))

    def matrices(self, cap: int) -> Matrices:
        service = self.service
        states = [(n, phase) for n in range(cap + 1) for phase in service.phases(n)]
        index = {state: i for i, state in enumerate(states)}

        def matrix(moves: Any, step: int) -> sparse.csr_array:
            cells: dict[tuple[int, int], float] = {}
            for i, (n, phase) in enumerate(states):
                if n + step > cap:
                    cells[i, i] = 1.0
                    continue
                for after, weight in moves(n, phase):
                    if weight:
                        cell = i, index[n + step, after]
                        cells[cell] = cells.get(cell, 0.0) + weight
            where = np.array(list(cells), np.int32).T
            return sparse.csr_array((list(cells.values()), tuple(where)), shape=(len(states),) * 2)

        return Matrices(
            np.array([n for n, _ in states]),
            matrix(service.arrive, 1),
            matrix(service.work, 0),
            matrix(service.finish, -1),
        )
