"""How a model kind describes its Markov chain to the solvers.

A state is a *cell*, a row of integer counters, and a *phase*. The phase is a tuple of
components (each queue's service phase, then the arrival phase) whose sizes depend on the cell.
A move changes the counters and acts on each component by a small matrix, so its rates are a
Kronecker product that is stored once and not for every state. Chains with no phases have cells
alone. All methods take many cells at once.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, IntEnum
from typing import NamedTuple

import numpy as np

# The first orders of a series see about this far.
LOW_LEVELS = 10


class ByCell(NamedTuple):
    """Cell i uses the matrix or vector `options[choice[i]]`."""

    options: Sequence[np.ndarray]
    choice: np.ndarray | int = 0


class Role(IntEnum):
    """What a move is to the power series, whose transformations treat the roles differently."""

    PLAIN = 0
    ARRIVAL = 1  # any move of the arrival process; its rate is multiplied by the time scale
    ROUTING = 2  # a customer goes from one queue to another
    FEEDBACK = 3  # the same, but back to an earlier queue, which closes a loop
    AUXILIARY = 4  # no part of the model: it makes the limit γ = 0 unique, and fades as 1 - γ


@dataclass(frozen=True)
class Move:
    """A kind of transition. `change` and `rate` hold for all cells, or have a row for each.

    `rate` is 0 where the move is disabled. `phases` gives matrices for the components that it
    touches. `compensation` is what happens when a solver withholds the move, such as the arrival
    process going on without its customer.
    """

    change: np.ndarray
    rate: np.ndarray | float
    phases: Mapping[int, ByCell] = field(default_factory=dict)
    role: Role = Role.PLAIN
    compensation: "Move | None" = None


@dataclass(frozen=True)
class Mean:
    """Expectations of functions of the cell: `values` has a row a cell.

    `pole` is the order of their pole at load 1, if known.
    """

    values: np.ndarray
    pole: int = 0


@dataclass(frozen=True)
class PhaseMean:
    """Expectations of functions of cell and phase, one for each item of `columns`.

    A function is a sum of terms: a weight by cell, times a vector over some components.
    """

    columns: Sequence[Sequence[tuple[np.ndarray | float, Mapping[int, ByCell]]]]
    pole: int = 0


@dataclass(frozen=True)
class Histogram:
    """P(value = point), or with `tail` P(value > point), for integer `values` with a row a cell.

    It takes about `levels_each` levels of arrivals to raise a value by 1.
    """

    values: np.ndarray
    points: np.ndarray
    tail: bool = False
    levels_each: float = 1.0


Reward = Mean | PhaseMean | Histogram


class Formula(NamedTuple):
    """A measure as `finish(scale, *expectations)` of the named rewards.

    `finish` is plain arithmetic that keeps leading axes, as solvers pass it many candidates at
    once. `scale`, the factor on the arrival rates, has those leading axes only.
    """

    rewards: tuple[str, ...]
    finish: Callable[..., np.ndarray]


class Stability(Enum):
    STABLE = "stable"
    UNSTABLE = "unstable"
    UNKNOWN = "unknown"  # only the solution can tell


class Dynamics(ABC):
    """States, moves and rewards of one model, with its arrivals at their given rates."""

    @abstractmethod
    def cells_to_level(self, level: int) -> np.ndarray:
        """All cells up to this level, by rising level, in an order that more levels only extend.

        Within a level, the solvers do best if moves lead to later cells. Raises `TooLarge`.
        """

    @abstractmethod
    def levels(self, cells: np.ndarray) -> np.ndarray:
        """The level of each of these cells. From every level above 0 a lower one is reachable."""

    @abstractmethod
    def moves(self, cells: np.ndarray) -> Iterable[Move]:
        """Every move out of these cells."""

    @abstractmethod
    def reward(self, name: str, cells: np.ndarray, at: Mapping[str, np.ndarray]) -> Reward:
        """The reward of this name. A transient measure `transient_x` is the reward `x`."""

    @abstractmethod
    def start(self, busy: bool = False) -> list[tuple[np.ndarray, np.ndarray]]:
        """The initial distribution, as cells with a vector over their phases.

        With `busy`, it is the start of a busy period, which ends on reaching level 0.
        """

    def for_transients(self) -> "Dynamics":
        """The dynamics with every state that the start can lead to, recurrent or not.

        A move may then fall by any number of levels, and some states may have no way down.
        """
        return self

    def series_obstacle(self) -> str:
        """Why the chain has no power series that can be trusted, and what to try; or nothing."""
        return ""

    def formula(self, measure: str) -> Formula:
        return Formula((measure,), lambda scale, expectation: expectation)

    def phases(self, cells: np.ndarray) -> np.ndarray:
        """The size of each component in each cell. The last component varies fastest."""
        return np.ones((len(cells), 1), dtype=np.int64)

    def regimes(self, cells: np.ndarray) -> np.ndarray | None:
        """Integer rows that are equal for cells with equal phases, moves and level jumps.

        Moves are then worked out once a regime. None makes each cell a regime of its own.
        """
        return None

    def counter_count(self) -> int:
        """About how many counters a cell has."""
        return 1

    def count_by_level(self, level: int) -> tuple[np.ndarray, np.ndarray]:
        """How many cells, and how many states, each level up to this one holds."""
        cells = self.cells_to_level(level)
        levels, states = self.levels(cells), self.phases(cells).prod(axis=1)
        return np.bincount(levels, None, level + 1), np.bincount(levels, states, level + 1)

    def threshold_level(self) -> int | None:
        """A level by which every threshold of the model has shown itself, or None if unknown.

        A power series cannot foresee what happens beyond its order, so it extrapolates only when
        well past this level. For a finite chain it is the highest level.
        """
        return None

    def largest_capacity(self) -> int:
        """The highest ceiling on a counter, such as a capacity.

        A series may have gaps of this many terms.
        """
        return 0 if np.isinf(self.state_count()) else self.threshold_level() or 0

    def arrival_spacing(self) -> int:
        """About how many moves of the arrival process it takes to bring a queue one batch."""
        return 1

    def levels_per_customer(self) -> float:
        """About how many levels of arrivals it takes to bring one queue one customer.

        That is more than 1 if a batch forks, or if only some of its members come to the queue.
        """
        return 1.0

    def moves_behind(self, roles: Collection[Role]) -> float:
        """How many moves in these roles a customer has made, on average, at the worst queue."""
        return 0.0

    def overload_batches(self, scales: np.ndarray) -> np.ndarray:
        """At each scale, about how many batches an overload period adds to a queue."""
        return np.zeros(len(scales))

    def state_count(self) -> float:
        """How many states there are: infinitely many, unless the chain is known to be finite."""
        return np.inf

    def environment(self) -> np.ndarray:
        """The stationary distribution of the last component, which nothing else may influence."""
        return np.ones(1)

    def load(self) -> float | None:
        """The bottleneck's utilisation, or None for a model with no arrivals to scale."""
        return None

    def scales_by_load(self) -> bool:
        """Whether the chain has a power series in its load, with no `AUXILIARY` moves."""
        return self.load() is not None

    def has_feedback(self) -> bool:
        """Whether any move has the role `FEEDBACK`."""
        return False

    def largest_jump(self) -> int:
        """The most levels that one arrival rises."""
        return 1

    def mean_jump(self) -> float:
        """The levels that one arrival rises on average."""
        return 1.0

    def critical_scale(self) -> float:
        """The factor on the arrival rates that would overload the model, were nobody lost."""
        return np.inf

    def stability(self, scale: float) -> Stability:
        """Whether there is a steady state when the arrival rates are multiplied by `scale`."""
        return Stability.STABLE

    def explain_instability(self, scale: float) -> str:
        return "the chain drifts away and has no steady state"

    def overloaded(self, cells: np.ndarray, probabilities: np.ndarray) -> bool:
        """Where stability is unknown: whether a truncated chain's solution shows overload."""
        return False

    def is_unimodal(self) -> bool:
        """Whether the probability is sure not to be metastable."""
        return False

    def first_truncation(self, scale: float) -> np.ndarray:
        """Where the direct method first truncates each of `coordinates`."""
        return np.array([16.0])

    def coordinates(self, cells: np.ndarray) -> np.ndarray:
        """The coordinates along which the direct method truncates the chain, a column each."""
        return self.levels(cells)[:, None]

    def cells_within(self, truncation_levels: np.ndarray) -> np.ndarray:
        """The cells within these truncation levels, by rising level."""
        return self.cells_to_level(int(truncation_levels[0]))


class TooLarge(Exception):
    """More cells were asked for than can be held. The text gives the numbers."""
