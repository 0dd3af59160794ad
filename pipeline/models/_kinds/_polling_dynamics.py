"""The chain of a polling model."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pipeline.chains._dynamics import ByCell, Move, Role, TooLarge
from pipeline.models._components._arrivals import arrival_process
from pipeline.models._components._distributions import phase_form
from pipeline.models._components._phase_type import PhaseForm
from pipeline.models._kinds._polling import Bernoulli, Limited, Polling
from pipeline.models._queueing._open_system import CRITICAL, OpenDynamics
from pipeline.models._queueing._state_lattice import MAX_CELLS

STAGE, ALLOWANCE = -2, -1
SERVER, ARRIVALS = 0, 1


class Place(NamedTuple):
    """The server's stage and allowance, for each cell."""

    stage: np.ndarray
    allowance: np.ndarray


class PollingDynamics(OpenDynamics):
    """After the queue lengths, two counters hold the server's stage and its allowance.

    Stage 2i serves queue i, and 2i + 1 switches on from it. With no switchovers at all, the last
    stage waits in the empty system. The allowance is how many services a gated or limited visit
    may still give, and 0 otherwise.
    """

    def __init__(self, model: Polling) -> None:
        names = model._queue_names()
        super().__init__(model, arrival_process(model.arrivals, names, names[0]))
        self.queues = list(model.queues.values())
        times = [time for queue in self.queues for time in (queue.service, queue.switchover)]
        nothing = PhaseForm(np.ones(1), np.zeros((1, 1)))
        self.forms = [nothing if time is None else phase_form(time) for time in [*times, None]]
        self.resting = len(times)
        self.switching = sum(time.moment(1) for time in times[1::2] if time is not None)
        self.means = np.array([queue.service.moment(1) for queue in self.queues])
        self.work = self.arrivals.queue_rates @ self.means

    def load(self) -> float:
        return float(self.work)

    def demands(self) -> np.ndarray:
        """Work, plus the switching needed for as many visits as each queue must have."""
        visits = np.zeros(self.queue_count)
        for index, queue in enumerate(self.queues):
            if isinstance(queue.discipline, Limited):
                visits[index] = 1 / queue.discipline.limited
            elif isinstance(queue.discipline, Bernoulli):
                visits[index] = 1 - queue.discipline.bernoulli
        return self.means[:, None] + np.diag(visits * self.switching)

    def explain_instability(self, scale: float) -> str:
        if scale * self.work >= CRITICAL:
            return f"the load is {scale * self.work:.6g}; a steady state needs it below 1"
        needs = scale * self.utilisations
        return (
            f"serving, and switching often enough for queue {self.names[needs.argmax()]!r}, need "
            f"{needs.max():.6g} of the server's time; let its visits serve more, or lower the load"
        )

    def arrivals_in_longest_phase(self) -> np.ndarray:
        rates = np.concatenate([-form.T.diagonal() for form in self.forms])
        return self.arrivals.queue_rates / rates[rates > 0].min()

    def threshold_level(self) -> int:
        return max(getattr(queue.discipline, "limited", 0) for queue in self.queues)

    def _allowances(self, queue: int, lengths: np.ndarray) -> np.ndarray:
        """The allowance at the start of a visit."""
        discipline = self.queues[queue].discipline
        if isinstance(discipline, Limited):
            return np.full_like(lengths, discipline.limited)
        return lengths * (discipline == "gated")

    def complete(self, lengths: np.ndarray) -> np.ndarray:
        choices = np.zeros((len(lengths), self.resting + 1), dtype=np.int64)
        for index, queue in enumerate(self.queues):
            allowances = np.maximum(self._allowances(index, lengths[:, index]), 1)
            choices[:, 2 * index] = allowances * (lengths[:, index] > 0)
            choices[:, 2 * index + 1] = queue.switchover is not None
        choices[0, self.resting] = not self.switching
        if choices.sum() > MAX_CELLS:
            raise TooLarge(f"it has more than {MAX_CELLS:,} states of the queues and the server")
        counts = choices.ravel()
        row, stage = np.divmod(np.repeat(np.arange(len(counts)), counts), self.resting + 1)
        allowance = np.repeat(np.cumsum(counts), counts) - np.arange(len(row))
        counted = np.zeros(self.resting + 1, dtype=bool)
        counted[:-1:2] = [self._allowances(q, np.ones(1))[0] for q in range(self.queue_count)]
        return np.column_stack([lengths[row], stage, allowance * counted[stage]]).astype(np.int32)

    def regimes(self, cells: np.ndarray) -> np.ndarray:
        # Opening a gate changes the allowance by the queue's length, whatever that is.
        gated = np.array([queue.discipline == "gated" for queue in self.queues])
        lengths = self.coordinates(cells)
        ending = (cells[:, STAGE, None] % 2 == 1) | (cells[:, ALLOWANCE, None] <= 1)
        ending |= np.isin(cells[:, STAGE, None], 2 * np.flatnonzero(~gated))
        seen = np.where(gated & ending, lengths, np.minimum(lengths, 2))
        return np.hstack([seen, cells[:, STAGE:]])

    def phases(self, cells: np.ndarray) -> np.ndarray:
        sizes = np.array([len(form.alpha) for form in self.forms])[cells[:, STAGE]]
        return np.column_stack([sizes, np.full_like(sizes, len(self.arrivals.D0))])

    def in_service(self, cells: np.ndarray) -> np.ndarray:
        return cells[:, STAGE, None] == 2 * np.arange(self.queue_count)

    def _next_place(self, lengths: np.ndarray, stage: np.ndarray) -> Place:
        """The first stage from `stage` on that takes time."""
        found = Place(np.full(len(lengths), self.resting), np.zeros(len(lengths), dtype=np.int64))
        distance = np.full(len(lengths), self.resting)
        for candidate in range(self.resting):
            queue, switching = divmod(candidate, 2)
            lasts = (
                self.queues[queue].switchover is not None if switching else lengths[:, queue] > 0
            )
            steps = (candidate - stage) % self.resting
            nearer = lasts & (steps < distance)
            distance[nearer], found.stage[nearer] = steps[nearer], candidate
            found.allowance[nearer] = (not switching) * self._allowances(
                queue, lengths[nearer, queue]
            )
        return found

    def moves(self, cells: np.ndarray) -> Iterator[Move]:
        yield from self.arrival_phase_moves(cells.shape[1], ARRIVALS)
        yield from self._arrival_moves(cells)
        stage, allowance = cells[:, STAGE], cells[:, ALLOWANCE]
        moving = [form.T - np.diag(form.T.diagonal()) for form in self.forms]
        yield Move(np.zeros(cells.shape[1]), 1.0, {SERVER: ByCell(moving, stage)})

        serving = self.in_service(cells)
        after = self.coordinates(cells) - serving
        staying = np.zeros(len(cells))
        for index, queue in enumerate(self.queues):
            going_on = serving[:, index] & (after[:, index] > 0) & (allowance != 1)
            staying[going_on] = getattr(queue.discipline, "bernoulli", 1.0)
        endings = [np.outer(old.exit, new.alpha) for old in self.forms for new in self.forms]
        for place, chance in [
            (Place(stage, np.maximum(allowance - 1, 0)), staying),
            (self._next_place(after, stage + 1), (1 - staying) * (stage != self.resting)),
        ]:
            ending = ByCell(endings, stage * len(self.forms) + place.stage)
            yield Move(np.column_stack([after, *place]) - cells, chance, {SERVER: ending})

    def _arrival_moves(self, cells: np.ndarray) -> Iterator[Move]:
        resting = cells[:, STAGE] == self.resting
        still = np.zeros(cells.shape[1])
        beginnings = [form.alpha[None, :] for form in self.forms]
        for counts, rates in self.arrivals.batches:
            phases = {ARRIVALS: ByCell([rates])}
            without = Move(still, ~resting, phases, Role.ARRIVAL)
            yield Move(np.array([*counts, 0, 0]), ~resting, phases, Role.ARRIVAL, without)
            if self.switching:
                continue
            # A server that cycles in no time is equally likely to be at each queue.
            share = resting / self.queue_count
            lengths = np.tile(counts, (self.queue_count, 1))
            for stage, allowance in zip(
                *self._next_place(lengths, 2 * np.arange(self.queue_count)), strict=True
            ):
                change = np.array([*counts, stage - self.resting, allowance])
                waking = phases | {SERVER: ByCell(beginnings, stage)}
                yield Move(
                    change, share, waking, Role.ARRIVAL, Move(still, share, phases, Role.ARRIVAL)
                )

    def start(self, busy: bool = False) -> list[tuple[np.ndarray, np.ndarray]]:
        """The server has just reached the first queue."""
        parts = []
        for lengths, probability in self.initial_lengths(busy):
            place = self._next_place(lengths[None, :], np.zeros(1, dtype=int))
            phases = np.outer(self.forms[place.stage[0]].alpha, self.initial_arrival_phase())
            parts.append((np.concatenate([lengths, *place]), probability * phases.ravel()))
        return parts
