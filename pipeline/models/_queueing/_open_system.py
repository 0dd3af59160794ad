"""The part of a chain that all models with arrivals and queues share: lengths and their rewards."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from pipeline.chains._dynamics import (
    ByCell,
    Dynamics,
    Formula,
    Histogram,
    Mean,
    Move,
    Reward,
    Role,
    Stability,
)
from pipeline.models._base import OpenModel
from pipeline.models._components._mmap import ArrivalProcess
from pipeline.models._queueing._effective_bandwidth import EffectiveBandwidth, ServicePhases
from pipeline.models._queueing._state_lattice import lengths_to_level, lengths_within

# A load this close to 1 is 1, but for rounding.
CRITICAL = 1 - 1e-13


class OpenDynamics(Dynamics):
    """The first counters are the queue lengths, and their total is the level.

    The last phase component is the arrival process.
    """

    def __init__(self, model: OpenModel, arrivals: ArrivalProcess) -> None:
        self.names = model._queue_names()
        self.queue_count = len(self.names)
        self.arrivals = arrivals
        self.model = model

    @cached_property
    def limits(self) -> np.ndarray:
        return np.array([self.model._capacity(name) or np.inf for name in self.names], dtype=float)

    @cached_property
    def lossless(self) -> bool:
        return bool(np.isinf(self.limits).all())

    @cached_property
    def visits(self) -> np.ndarray:
        """How often a customer arriving at a queue (row) comes to each queue (column)."""
        return np.eye(len(self.arrivals.queue_rates))

    @abstractmethod
    def demands(self) -> np.ndarray:
        """How much of each queue's time (column) a customer arriving at a queue (row) takes up."""

    @cached_property
    def utilisations(self) -> np.ndarray:
        """How close each queue is to overload, were nobody lost."""
        return self.arrivals.queue_rates @ self.demands()

    def service_phases(self, queue: int) -> ServicePhases | None:
        """The phases of a queue's speed, if it has any that outlast a service."""
        return None

    @cached_property
    def _bandwidth(self) -> EffectiveBandwidth | None:
        services = [self.service_phases(queue) for queue in range(self.queue_count)]
        if len(self.arrivals.D0) == 1 and not any(services):
            return None
        return EffectiveBandwidth(self.arrivals, self.demands() * np.isinf(self.limits), services)

    def overload_batches(self, scales: np.ndarray) -> np.ndarray:
        return (
            super().overload_batches(scales)
            if self._bandwidth is None
            else self._bandwidth.overload_batches(scales)
        )

    @abstractmethod
    def in_service(self, cells: np.ndarray) -> np.ndarray:
        """How many customers each queue is serving."""

    @abstractmethod
    def arrivals_in_longest_phase(self) -> np.ndarray:
        """How many customers come to each queue during its server's slowest phase."""

    def flows(self) -> np.ndarray | None:
        """Each queue's throughput, if it is known without solving."""
        return self.arrivals.queue_rates if self.lossless else None

    def flow_sequence(self) -> list[int]:
        """The queues, so that customers move forward as far as possible."""
        return list(range(self.queue_count))

    def complete(self, lengths: np.ndarray) -> np.ndarray:
        """The cells with these queue lengths, in the same order."""
        return lengths

    def cells_to_level(self, level: int) -> np.ndarray:
        sequence = self.flow_sequence()
        return self.complete(
            lengths_to_level(self.limits[sequence], level)[:, np.argsort(sequence)]
        )

    def cells_within(self, truncation_levels: np.ndarray) -> np.ndarray:
        # Long queues are rarely long together, so a simplex does as well as the box around it.
        sequence, weights = (
            self.flow_sequence(),
            np.where(truncation_levels >= self.limits, 0.0, 1 / truncation_levels),
        )
        lengths = lengths_within(weights[sequence], self.limits[sequence], 1.0)
        return self.complete(lengths[:, np.argsort(sequence)])

    def is_unimodal(self) -> bool:
        return True

    def first_truncation(self, scale: float) -> np.ndarray:
        decay = np.clip(scale * self.utilisations, 0.01, 0.98)
        truncation_levels = np.ceil(2 * self.largest_jump() + 2 + np.log(0.02) / np.log(decay))
        # However rare a long phase is, the queue that builds up during it may decide the mean.
        truncation_levels = np.maximum(
            truncation_levels, np.ceil(2 * scale * self.arrivals_in_longest_phase())
        )
        if self._bandwidth is not None and self.stability(scale) is Stability.STABLE:
            # The queue that takes the brunt shields those behind it.
            backlog = self._bandwidth.backlogs(scale)
            truncation_levels[backlog.argmax()] = max(
                truncation_levels[backlog.argmax()], 3 * backlog.max()
            )
        return truncation_levels

    def coordinates(self, cells: np.ndarray) -> np.ndarray:
        return cells[:, : self.queue_count]

    def levels(self, cells: np.ndarray) -> np.ndarray:
        return np.einsum("ij->i", self.coordinates(cells))

    def environment(self) -> np.ndarray:
        return self.arrivals.stationary

    def load(self) -> float:
        return float(self.utilisations.max())

    def largest_jump(self) -> int:
        return max(sum(counts) for counts, _ in self.arrivals.batches)

    def counter_count(self) -> int:
        return self.queue_count

    def largest_capacity(self) -> int:
        return int(self.limits[np.isfinite(self.limits)].max(initial=0))

    def arrival_spacing(self) -> int:
        process = self.arrivals
        if len(process.D0) == 1:
            return 1
        by_queue = process.batch_rates @ np.sign([counts for counts, _ in process.batches])
        spacing = -process.stationary @ process.D0.diagonal() / np.min(by_queue[by_queue > 0])
        return int(min(round(spacing), len(process.D0)))

    def mean_jump(self) -> float:
        return float(self.arrivals.queue_rates.sum() / self.arrivals.batch_rates.sum())

    def levels_per_customer(self) -> float:
        counts = np.array([counts for counts, _ in self.arrivals.batches])
        rates = self.arrivals.batch_rates
        coming = counts @ np.minimum(self.visits, 1)
        levels, flows = (rates * counts.sum(axis=1)) @ np.minimum(coming, 1), rates @ coming
        return float((levels[flows > 0] / flows[flows > 0]).max())

    def critical_scale(self) -> float:
        return self._critical_scale

    @cached_property
    def _critical_scale(self) -> float:
        highest = float(self.utilisations[np.isinf(self.limits)].max(initial=0))
        return 1 / highest if highest else np.inf

    def stability(self, scale: float) -> Stability:
        return Stability.STABLE if scale < CRITICAL * self._critical_scale else Stability.UNSTABLE

    def explain_instability(self, scale: float) -> str:
        loads = np.where(np.isinf(self.limits), scale * self.utilisations, 0)
        alone = self.queue_count > 1 and loads.min() < loads.max()
        where = f" at queue {self.names[loads.argmax()]!r}" if alone else ""
        return f"the load{where} is {loads.max():.6g}; a steady state needs it below 1"

    def overloaded(self, cells: np.ndarray, probabilities: np.ndarray) -> bool:
        never_idle = probabilities @ (self.coordinates(cells) == 0) < 1e-13
        pressed = probabilities @ self.coordinates(cells) > 0.5 * self.coordinates(cells).max(
            axis=0
        )
        return bool((never_idle & pressed & np.isinf(self.limits)).any())

    def arrival_phase_moves(self, counters: int, component: int) -> Iterator[Move]:
        """The arrival process's moves that bring nobody."""
        if len(self.arrivals.D0) > 1:
            silent = self.arrivals.D0 - np.diag(self.arrivals.D0.diagonal())
            yield Move(np.zeros(counters), 1.0, {component: ByCell([silent])}, Role.ARRIVAL)

    def initial_arrival_phase(self) -> np.ndarray:
        initial = self.model.initial
        return np.eye(len(self.arrivals.D0))[0 if initial is None else initial.arrival_phase]

    def initial_lengths(self, busy: bool) -> list[tuple[np.ndarray, float]]:
        """Queue lengths at the start, with their probabilities."""
        lengths = np.array(self.model._initial_lengths())
        if lengths.any() or not busy:
            return [(lengths, 1.0)]
        shares = self.arrivals.queue_rates / self.arrivals.queue_rates.sum()
        unit = np.eye(self.queue_count, dtype=int)
        return [(unit[queue], shares[queue]) for queue in np.flatnonzero(shares)]

    def reward(self, name: str, cells: np.ndarray, at: Mapping[str, np.ndarray]) -> Reward:
        lengths = self.coordinates(cells)
        match name:
            case "total_mean":
                return Mean(self.levels(cells), pole=1)
            case "total_square":
                return Mean(self.levels(cells).astype(float) ** 2, pole=2)
            case "p_empty":
                return Mean(self.levels(cells) == 0)
            case "total_pmf" | "total_tail":
                return Histogram(self.levels(cells), at["n"], tail=name == "total_tail")
            case "queue_mean":
                return Mean(lengths, pole=1)
            case "queue_square":
                return Mean(lengths.astype(float) ** 2, pole=2)
            case "queue_product":
                return Mean(lengths[:, :, None].astype(float) * lengths[:, None, :], pole=2)
            case "queue_pmf":
                return Histogram(lengths, at["n"], levels_each=self.levels_per_customer())
            case "waiting":
                return Mean(lengths - self.in_service(cells), pole=1)
            case "utilization":
                return Mean(self.in_service(cells) / self.servers())
        raise KeyError(name)

    def servers(self) -> np.ndarray:
        return np.ones(self.queue_count)

    def formula(self, measure: str) -> Formula:
        flows = self.flows()
        match measure:
            case "total_variance":
                return Formula(("total_square", "total_mean"), _variance)
            case "queue_variance":
                return Formula(("queue_square", "queue_mean"), _variance)
            case "queue_covariance":
                return Formula(("queue_product", "queue_mean"), _covariance)
            case "throughput" if flows is not None:
                return Formula((), lambda scale: scale[..., None] * flows)
            case "queue_wait_mean" if flows is not None:
                return Formula(("waiting",), lambda scale, n: _per(n, scale[..., None] * flows))
            case "queue_wait_mean":
                return Formula(("waiting", "throughput"), lambda _, n, flow: _per(n, flow))
            case "sojourn_mean" if self.lossless:
                rate = self.arrivals.queue_rates.sum()
                return Formula(("total_mean",), lambda scale, mean: mean / (scale * rate))
            case "sojourn_mean":
                return Formula(("total_mean", "admitted"), per_admitted)
        return super().formula(measure)


def per_admitted(scale: np.ndarray, mean: np.ndarray, admitted: np.ndarray) -> np.ndarray:
    """Little's law, for a mean number and the unscaled rate of those who are let in."""
    return mean / (scale * admitted[..., 0])


def _variance(scale: np.ndarray, square: np.ndarray, mean: np.ndarray) -> np.ndarray:
    return square - mean**2


def _covariance(scale: np.ndarray, product: np.ndarray, mean: np.ndarray) -> np.ndarray:
    return product - mean[..., :, None] * mean[..., None, :]


def _per(number: np.ndarray, flow: np.ndarray) -> np.ndarray:
    """Little's law, with no wait at a queue that nobody visits."""
    return number / np.where(flow == 0, 1, flow)
