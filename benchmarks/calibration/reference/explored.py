"""A chain given by a function from a state to its moves, explored one state at a time."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from benchmarks.calibration.reference.stationary import (
    NoAnswer,
    by_elimination,
    by_iteration,
    generator_of,
)
from benchmarks.calibration.reference.truncation import Caps, Law

State = tuple[int, ...]
Moves = Iterable[tuple[State, float]]

MOST_STATES = 60_000


@dataclass
class Explored:
    """Caps apply to the first `len(limits)` entries of a state; what goes past them is lost.

    `remembered` lists those of them of which the rest of the state keeps a second count.
    """

    start: State
    moves: Callable[[State], Moves]
    limits: tuple[float, ...]
    remembered: tuple[int, ...] = ()
    states_per_cell: float = 0.0

    def open_end(self, caps: Caps) -> None:
        return None

    def affordable(self, caps: Caps, open_end: int | None) -> bool:
        return self.states_per_cell * self._cells(caps) <= MOST_STATES

    def solve(self, caps: Caps, open_end: int | None) -> Law:
        Q, states = self.generator(caps)
        self.states_per_cell = len(states) / self._cells(caps)
        small = len(states) < 5000 or len(caps) < 2
        return Law(states, by_elimination(Q) if small else by_iteration(Q, states[:, : len(caps)]))

    def _cells(self, caps: Caps) -> int:
        return math.prod(cap + 1 for cap in caps) * (4 + sum(caps[i] for i in self.remembered))

    def generator(self, caps: Caps) -> tuple[sparse.csr_array, np.ndarray]:
        states, index = [self.start], {self.start: 0}
        sources, targets, rates = [], [], []
        for source, state in enumerate(states):
            for after, rate in self.moves(state):
                if not rate:
                    continue
                if after not in index:
                    after = (*map(min, after, caps), *after[len(caps) :])
                    if index.setdefault(after, len(states)) == len(states):
                        states.append(after)
                sources.append(source)
                targets.append(index[after])
                rates.append(rate)
            if len(states) > 2 * MOST_STATES:
                raise NoAnswer
        moves = sparse.coo_array((rates, (sources, targets)), (len(states),) * 2, dtype=float)
        return generator_of(moves.tocsr()), np.array(states)
