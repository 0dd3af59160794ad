"""A chain whose rates, and even whose states, change at given times."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Set
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from scipy import sparse


class Piece(NamedTuple):
    """Until it `ends`, the rates are `between` the states, and `escape` out of the truncation.

    `entry` first takes the distribution over the last piece's states to these, if they differ.
    """

    ends: float
    between: "sparse.csr_array"
    escape: np.ndarray
    entry: "sparse.csr_array | None" = None


class Course(ABC):
    """A timeline on a finite set of states. `start` is over those of the first piece.

    It has one more entry, for the probability of starting outside them.
    """

    start: np.ndarray

    @abstractmethod
    def pieces(self) -> Iterator[Piece]:
        """In turn from time 0. The last never ends."""

    @abstractmethod
    def reward(self, name: str, time: float, at: Mapping[str, np.ndarray]) -> np.ndarray:
        """A row for each state of the piece that was last given, in which `time` lies."""


class Timeline(ABC):
    """Arrivals run `scale` times as fast, and schedules do not."""

    rewards: Set[str]
    growth: float  # the factor from one truncation's level to the next

    @property
    def is_proved(self) -> bool:
        """Whether the last `ceiling` was sure."""
        return True

    @abstractmethod
    def first_level(self, scale: float) -> int:
        """The truncation to begin with."""

    @abstractmethod
    def course(self, level: int, scale: float, horizon: float, seconds: float) -> Course:
        """Truncated at this level. Raises `TooLarge`, at the latest after so many seconds."""

    @abstractmethod
    def ceiling(self, name: str, level: int, scale: float, horizon: float) -> float:
        """A bound on a reward's mean size up to `horizon`, on paths that leave the last course."""
