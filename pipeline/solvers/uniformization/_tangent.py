"""A chain whose transients are the derivatives of another's by the rate of its arrivals.

With A the rates of the arrivals, the derivative s of the distribution p by their logarithm solves

    s′ = s Q + p A - p diag(A e),    s(0) = 0.

So s is the difference of two non-negative solutions, each in a copy of the chain: one gains the
mass that arrivals bring, and one the mass that they take away. Both are fed from p at a rate so
low that p hardly notices, which keeps the whole a Markov chain, with uniformization's own bounds.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from pipeline._measures import STILL_BUSY
from pipeline.chains._dynamics import Dynamics, Size, Verdict
from pipeline.chains._moves import ByCell, Move, Role
from pipeline.chains._reward_types import Histogram, Mean, Reward
from pipeline.solvers._request import Unsolvable

_ORIGINAL, _GAINED, _LOST = _COPIES = range(3)
_COPY_OF_SIGN = {"+": _GAINED, "-": _LOST}


class Tangent(Dynamics):
    """The last counter says which copy a cell is in. `feed` is the share of A that leads there.

    A reward's name begins with the sign of the copy in which it counts.
    """

    def __init__(self, dynamics: Dynamics, feed: float) -> None:
        self._dynamics, self._feed = dynamics, feed

    def cells_to_level(self, level: int) -> np.ndarray:
        cells = self._dynamics.cells_to_level(level)
        copies = np.tile(np.array(_COPIES, dtype=cells.dtype), len(cells))
        return np.column_stack([cells.repeat(len(_COPIES), axis=0), copies])

    def levels(self, cells: np.ndarray) -> np.ndarray:
        return self._dynamics.levels(cells[:, :-1])

    def phases(self, cells: np.ndarray) -> np.ndarray:
        return self._dynamics.phases(cells[:, :-1])

    def regimes(self, cells: np.ndarray) -> np.ndarray | None:
        keys = self._dynamics.regimes(cells[:, :-1])
        return None if keys is None else np.column_stack([keys, cells[:, -1]])

    def moves(self, cells: np.ndarray) -> Iterator[Move]:
        for move in self._dynamics.moves(cells[:, :-1]):
            yield Move(_with_copy(move.change, _ORIGINAL), move.rate, move.phases, move.role)
            if move.role is Role.ARRIVAL:
                rate = self._feed * move.rate * (cells[:, -1] == _ORIGINAL)
                outflows = {
                    component: ByCell([np.diag(rates.sum(axis=1)) for rates in options], choice)
                    for component, (options, choice) in move.phases.items()
                }
                yield Move(_with_copy(move.change, _GAINED), rate, move.phases, move.role)
                yield Move(_with_copy(0 * move.change, _LOST), rate, outflows, move.role)

    def reward(self, name: str, cells: np.ndarray, at: Mapping[str, np.ndarray]) -> Reward:
        counts = cells[:, -1] == _COPY_OF_SIGN[name[0]]
        if name[1:] == STILL_BUSY:
            return Mean(counts)
        reward = self._dynamics.reward(name[1:], cells[:, :-1], at)
        if not isinstance(reward, Mean | Histogram):
            raise Unsolvable("it differentiates only functions of the queue lengths")
        # No point of a histogram is negative.
        elsewhere = -1 if isinstance(reward, Histogram) else 0
        return replace(reward, values=np.where(counts, reward.values.T, elsewhere).T)

    def reward_ceiling(self, name: str, moves: float) -> np.ndarray | float | None:
        return 1.0 if name[1:] == STILL_BUSY else self._dynamics.reward_ceiling(name[1:], moves)

    def start(self, busy: bool = False) -> list[tuple[np.ndarray, np.ndarray]]:
        return [(_with_copy(cell, _ORIGINAL), p) for cell, p in self._dynamics.start(busy)]

    def stability(self, scale: float) -> Verdict:
        return self._dynamics.stability(scale)

    def size(self) -> Size:
        size = self._dynamics.size()
        return size._replace(states=len(_COPIES) * size.states)


def _with_copy(counters: np.ndarray, copy: int) -> np.ndarray:
    return np.insert(counters, counters.shape[-1], copy, axis=-1)
