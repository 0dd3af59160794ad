"""A power series that can be continued to any order, on a chain that grows with it."""

from collections.abc import Mapping, Sequence

import numpy as np

from pipeline.chains._chain import build_chain
from pipeline.chains._dynamics import Dynamics
from pipeline.chains._moves import Role
from pipeline.chains._rewards import RewardTable
from pipeline.chains._series_structure import SeriesStructure
from pipeline.solvers._request import Unsolvable
from pipeline.solvers.psa._kernels import Operator, compute_orders
from pipeline.solvers.psa._minimum_order import largest_jump_seen, metastability, minimum_order
from pipeline.solvers.psa._operator import LevelFactors, prepare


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
        if isinstance(structure := dynamics.series(), str):
            raise Unsolvable(f"{structure}; use method direct")
        if obstacle := metastability(dynamics, scale):
            raise Unsolvable(obstacle)
        self.dynamics, self.structure = dynamics, structure
        traffic = dynamics.traffic()
        self.critical_scale = np.inf if traffic is None else traffic.critical_scale
        self.transformation = transformation
        self.scale = scale
        self.level_factors = LevelFactors(max_bytes / 3)
        self._rewards, self._at = rewards, at
        self._environment = structure.environment
        self.minimum_order = minimum_order(structure, dynamics.size(), transformation)
        self.restart(0.0)

    def restart(self, G: float) -> None:
        self.G, self.order = float(G), -1
        self._x, self._y, self._sums = np.zeros(0), np.zeros((0, 0)), np.zeros((0, 0, 2))

    @property
    def coefficients(self) -> np.ndarray:
        """Of each of the reward table's columns, by order."""
        return np.ascontiguousarray(self.table.columns(self._sums[:, :-1, 0]).T)

    @property
    def sizes(self) -> np.ndarray:
        """The coefficients as they would be if nothing cancelled."""
        return self.table.columns(self._sums[:, :-1, 1]).T

    @property
    def norms(self) -> np.ndarray:
        """The sum of the states' absolute coefficients, by order."""
        return self._sums[:, -1, 1]

    def build(self, level: int) -> None:
        self.chain = build_chain(self.dynamics, self.dynamics.cells_to_level(level))
        self.table = RewardTable(self.dynamics, self.chain, self._rewards, self._at)
        self._op = op = prepare(self.chain, self.transformation, self.scale, len(self._environment))
        self._factors = self.level_factors.covering(op, self.chain) if op.cyclic else None
        self.stiffness = _stiffness(op, self.structure)
        if len(self._y) not in (0, len(op.outflow) - 1):
            # A longer rise has come into view, and its power of γ has no history.
            self.restart(self.G)
        if np.isinf(self.minimum_order.threshold):
            self.minimum_order = self.minimum_order._replace(gap=largest_jump_seen(self.chain))

    def advance(self, order: int) -> None:
        """Continue to this order, whose levels the chain must hold."""
        self._x = x = _padded(self._x, self.chain.size)
        self._y = y = _padded(self._y, len(self._op.outflow) - 1, self.chain.size)
        self._sums = _padded(self._sums, order + 1, self.table.sum_count + 1, 2)
        equations = (self._op, self._factors, self.table.weights, self._environment)
        compute_orders(*equations, x, y.reshape(-1), self.G, self._sums, self.order + 1, order)
        self.order = order


def _stiffness(op: Operator, structure: SeriesStructure) -> float:
    """How much cancels: the arrivals in the slowest phase, or a customer's moves round a loop."""
    holding = op.cell_factors.scale
    arrivals = np.abs(op.outflow[1:]).max() * holding[np.isfinite(holding)].max(initial=0)
    return max(arrivals, structure.moves_behind(list(Role)) if op.cyclic else 0.0)


def _padded(array: np.ndarray, *shape: int) -> np.ndarray:
    if array.shape == shape:
        return array
    result = np.zeros(shape)
    result[tuple(map(slice, array.shape))] = array
    return result
