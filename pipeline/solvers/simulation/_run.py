"""What a simulator must offer, so that its run can be controlled and its intervals worked out."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from pipeline.solvers._budget import Budget


class Layout:
    """Named arrays that lie side by side in one row of sums."""

    def __init__(self, shapes: Mapping[str, tuple[int, ...]]) -> None:
        self._places: dict[str, tuple[slice, tuple[int, ...]]] = {}
        self.width = 0
        for name, shape in shapes.items():
            self._places[name] = slice(self.width, self.width + math.prod(shape)), shape
            self.width += math.prod(shape)

    def part(self, rows: np.ndarray, name: str) -> np.ndarray:
        """A view, with any leading axes of `rows`."""
        columns, shape = self._places[name]
        return rows[..., columns].reshape(rows.shape[:-1] + shape)


class Sums(dict[str, np.ndarray]):
    """The parts of some rows or, given their `total`, of the total without each row in turn."""

    def __init__(self, layout: Layout, rows: np.ndarray, total: np.ndarray | None = None) -> None:
        self._layout, self._rows, self._total = layout, rows, total

    def __missing__(self, name: str) -> np.ndarray:
        part = self._layout.part(self._rows, name)
        self[name] = part if self._total is None else self._layout.part(self._total, name) - part
        return self[name]


class Run(ABC):
    """One long path in the steady state, or many short ones from the start.

    Its sums include "controls", which have the mean 0.
    """

    layout: Layout
    is_stationary: bool
    events = 0
    # Of the state's numbers whose course shows the warm-up and the correlation time.
    state_names: tuple[str, ...]

    @abstractmethod
    def advance(self, amount: int, budget: Budget) -> np.ndarray | None:
        """The sums over so many more events or replications, unless the time runs out."""

    @abstractmethod
    def read(self, name: str, sums: Sums) -> np.ndarray:
        """A measure, with the leading axis of the sums. Of a quantile, the histogram's counts."""

    def state_moments(self, sums: Sums) -> tuple[np.ndarray, np.ndarray]:
        """In the steady state, the mean and the mean square of each of `state_names`."""
        raise NotImplementedError

    @abstractmethod
    def unseen_size(self, name: str) -> np.ndarray | float:
        """How much a measure would be off if what was never seen happened all the time."""

    @abstractmethod
    def doubt(self, budget: Budget) -> str:
        """What the run has not met often enough for any error to be known, if anything."""

    def histogram_edges(self) -> np.ndarray:
        """Bin i holds the values above edge i - 1, up to edge i."""
        raise NotImplementedError


def per(amounts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """0 where the count is. `counts` has the leading axes of `amounts`."""
    counts = counts.reshape(counts.shape + (1,) * (amounts.ndim - counts.ndim))
    return amounts / np.where(counts > 0, counts, np.inf)
