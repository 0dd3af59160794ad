"""Polling systems: exact mean waits where they are known, and a truncated chain."""

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from benchmarks.calibration.reference.explored import Explored, Moves, State
from benchmarks.calibration.reference.networks import Findings, count_measures
from benchmarks.calibration.reference.parts import Data, phases, streams_of, superpose
from benchmarks.calibration.reference.truncation import Key, Known, Law, exact, settle

IDLE, SERVING, SWITCHING = range(3)


class Polling:
    """A state is the counts, then (arrival phase, activity, queue, stage, services allowed).

    Either every queue has a switchover time or none has.
    """

    def __init__(self, model: Data) -> None:
        specs = list(model["queues"].values())
        self.names = list(model["queues"])
        self.arrivals = superpose(streams_of(model, self.names[0]))
        self.services = [phases(spec["service"]) for spec in specs]
        self.switchovers = [phases(spec["switchover"]) for spec in specs if "switchover" in spec]
        self.disciplines = [spec["discipline"] for spec in specs]
        self.rates = self.arrivals.rates
        self.means = np.array([service.moment(1) for service in self.services])
        # Plain lists, because they are read once for every state.
        self.arriving = [
            [
                (batch.tolist(), after, float(rate))
                for batch, D in [
                    (0 * self.arrivals.batches[0][0], self.arrivals.D0),
                    *self.arrivals.batches,
                ]
                for after, rate in enumerate(D[phase])
                if rate > 0
            ]
            for phase in range(len(self.arrivals.D0))
        ]
        self.times = {
            activity: [(time.alpha.tolist(), time.T.tolist(), time.exit.tolist()) for time in times]
            for activity, times in ((SERVING, self.services), (SWITCHING, self.switchovers))
        }

    @property
    def saturation(self) -> float:
        """Below 1 when the system is stable."""
        walk = sum(time.moment(1) for time in self.switchovers)
        visits = [
            0
            if isinstance(rule, str)
            else 1 / rule["limited"]
            if "limited" in rule
            else 1 - rule["bernoulli"]
            for rule in self.disciplines
        ]
        return float(self.rates @ self.means + walk * (self.rates * visits).max())

    def moves(self, state: State) -> Moves:
        counts, (phase, *server) = state[:-5], state[-5:]
        activity, queue, stage, allowed = server
        for batch, after, rate in self.arriving[phase]:
            more = tuple(map(int.__add__, counts, batch))
            for then, share in self._visit(more, 0) if activity == IDLE else [(server, 1)]:
                yield (*more, after, *then), rate * share
        if activity == IDLE:
            return
        _, T, exit = self.times[activity][queue]
        for after, rate in enumerate(T[stage]):
            if rate > 0:
                yield (*counts, phase, activity, queue, after, allowed), rate
        if activity == SERVING:
            counts = (*counts[:queue], counts[queue] - 1, *counts[queue + 1 :])
            following = self._after_service(counts, queue, allowed)
        else:
            following = self._visit(counts, (queue + 1) % len(counts))
        for then, share in following if exit[stage] else ():
            yield (*counts, phase, *then), exit[stage] * share

    def _begin(self, activity: int, queue: int, allowed: int = 0) -> Iterator[tuple[State, float]]:
        for stage, share in enumerate(self.times[activity][queue][0]):
            yield (activity, queue, stage, allowed), share

    def _visit(self, counts: State, queue: int) -> Moves:
        if not counts[queue]:
            return self._leave(counts, queue)
        rule = self.disciplines[queue]
        allowed = counts[queue] if rule == "gated" else 0
        return self._begin(
            SERVING, queue, allowed if isinstance(rule, str) else rule.get("limited", 0)
        )

    def _leave(self, counts: State, queue: int) -> Moves:
        if self.switchovers:
            return self._begin(SWITCHING, queue)
        return (
            self._visit(counts, (queue + 1) % len(counts))
            if any(counts)
            else [((IDLE, 0, 0, 0), 1)]
        )

    def _after_service(self, counts: State, queue: int, allowed: int) -> Moves:
        rule = self.disciplines[queue]
        stay = 1 if isinstance(rule, str) else rule.get("bernoulli", 1)
        if allowed == 1 or not counts[queue]:
            stay = 0
        for then, share in self._begin(SERVING, queue, max(allowed - 1, 0)) if stay else ():
            yield then, stay * share
        for then, share in self._leave(counts, queue) if stay < 1 else ():
            yield then, (1 - stay) * share

    def measures(self, law: Law) -> dict[Key, float]:
        values = count_measures(self.names, Law(law.counts[:, :-5], law.p))
        for name, rate, mean in zip(self.names, self.rates, self.means, strict=True):
            values["queue_wait_mean", name] = values["queue_mean", name] / rate - mean
        return values


def polling_findings(model: Data) -> Findings:
    system = Polling(model)
    size = len(system.names)
    poisson = len(system.arrivals.D0) == 1 and all(n.sum() == 1 for n, _ in system.arrivals.batches)
    if poisson and system.switchovers and all(isinstance(r, str) for r in system.disciplines):
        yield _from_waits(system, _branching_waits(system))
    if not system.switchovers:
        yield {("p_empty",): exact(1 - system.saturation, "work conservation")}
    start = (0,) * size + (0, SWITCHING if system.switchovers else IDLE, 0, 0, 0)
    gated = tuple(i for i, rule in enumerate(system.disciplines) if rule == "gated")
    if size < 4:
        yield settle(Explored(start, system.moves, (np.inf,) * size, gated), system.measures)


def _from_waits(system: Polling, waits: list[float]) -> dict[Key, Known]:
    means = system.rates * (waits + system.means)
    values: dict[Key, float] = {("total_mean",): means.sum()}
    for name, wait, mean in zip(system.names, waits, means, strict=True):
        values["queue_wait_mean", name], values["queue_mean", name] = wait, mean
    return {key: exact(value, "polling formula", 1e-11) for key, value in values.items()}


def _branching_waits(system: Polling) -> list[float]:
    """Mean waits under exhaustive and gated service, from the counts' moments at polling instants.

    A visit replaces each customer found by those who arrive during a service (gated) or a busy
    period (exhaustive): Resing, "Polling systems and multitype branching processes".
    """
    size, rates, loads = len(system.names), system.rates, system.rates * system.means
    steps = []
    for i, (service, walk) in enumerate(zip(system.services, system.switchovers, strict=True)):
        gated = system.disciplines[i] == "gated"
        slack = 1 if gated else 1 - loads[i]
        children, spread = _poisson_during(
            rates * (gated | (np.arange(size) != i)),
            service.moment(1) / slack,
            service.moment(2) / slack**3,
        )
        A = np.eye(size)
        A[:, i] = children
        steps.append((A, spread, *_poisson_during(rates, walk.moment(1), walk.moment(2))))

    def cycle(first: int, mean: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        whole, covariance = np.eye(size), np.zeros((size, size))
        for i in np.roll(np.arange(size), -first):
            A, spread, newcomers, their_spread = steps[i]
            covariance = A @ covariance @ A.T + mean[i] * spread + their_spread
            whole, mean = A @ whole, A @ mean + newcomers
        return whole, mean, covariance

    waits = []
    for i, service in enumerate(system.services):
        whole, added, _ = cycle(i, np.zeros(size))
        mean = np.linalg.solve(np.eye(size) - whole, added)
        variance = linalg.solve_discrete_lyapunov(whole, cycle(i, mean)[2])[i, i]
        residual = (variance / mean[i] + mean[i] - 1) / (2 * rates[i])
        if system.disciplines[i] == "gated":
            waits.append((1 + loads[i]) * residual)
        else:
            waits.append(residual + rates[i] * service.moment(2) / (2 * (1 - loads[i])))
    return waits


def _poisson_during(rates: np.ndarray, mean: float, second: float) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance of Poisson counts over a random time with these two moments."""
    return rates * mean, np.diag(rates * mean) + np.outer(rates, rates) * (second - mean**2)
