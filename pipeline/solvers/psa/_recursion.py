"""A power series that can be continued to any order, on a chain that grows with it."""

from collections.abc import Mapping, Sequence

import numpy as np

from pipeline.chains._chain import build_chain
from pipeline.chains._rewards import RewardTable
from pipeline.models._dynamics import Dynamics
from pipeline.solvers._request import Unsolvable
from pipeline.solvers.psa._operator import LevelFactors, prepare
from pipeline.solvers.psa._sweep import Sums, compute_orders


class Recursion:
    """The series of some rewards in θ = (1 + G) γ / (1 + G γ), with arrivals times `scale`."""

    def __init__(
        self,
        dynamics: Dynamics,
        transformation: str,
        scale: float,
        rewards: Sequence[str],
        at: Mapping[str, np.ndarray],
        max_bytes: float,
    ) -> None:
        if obstacle := dynamics.series_obstacle():
            raise Unsolvable(obstacle)
        self.dynamics = dynamics
        self.transformation = transformation
        self.scale = scale
        self.level_factors = LevelFactors(max_bytes / 3)
        self._rewards, self._at = rewards, at
        self._environment = dynamics.environment()
        self.restart(0.0)

    def restart(self, G: float) -> None:
        self.G, self.order = float(G), -1
        self._x, self._y = np.zeros(0), np.zeros((0, 0))
        self.sums = Sums(np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(0))

    def build(self, level: int) -> None:
        """Make the chain reach this level, which must be beyond the first rise from level 0."""
        self.chain = build_chain(self.dynamics, self.dynamics.cells_to_level(level))
        self.table = RewardTable(self.dynamics, self.chain, self._rewards, self._at)
        op = prepare(self.chain, self.transformation, self.scale, len(self._environment))
        self.operator = self.level_factors.added_to(op, self.chain) if op.cyclic else op

    def advance(self, order: int) -> None:
        """Continue to this order, whose levels the chain must hold."""
        op, count = self.operator, self.table.sum_count
        states = self.chain.level_offset[min(order * op.reach, self.chain.top_level) + 1]
        self._x = _padded(self._x, states)
        self._y = _padded(self._y, len(op.outflow) - 1, states)
        signed, absolute, norm = self.sums
        self.sums = Sums(
            _padded(signed, order + 1, count),
            _padded(absolute, order + 1, count),
            _padded(norm, order + 1),
        )
        compute_orders(
            op,
            self.table.weights,
            self._environment,
            self._x,
            self._y,
            self.G,
            self.sums,
            self.order + 1,
            order,
        )
        self.order = order


def _padded(array: np.ndarray, *shape: int) -> np.ndarray:
    if array.shape == shape:
        return array
    result = np.zeros(shape)
    result[tuple(map(slice, array.shape))] = array
    return result
