"""The path of a net or a chain, and what produces one."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np


class Path(NamedTuple):
    """For each step: the state, when it was entered and left, its total rate, and what fired."""

    states: np.ndarray
    entered: np.ndarray
    left: np.ndarray
    outflow: np.ndarray
    fired: np.ndarray

    @classmethod
    def empty(cls, steps: int, variables: int) -> "Path":
        entered, left, outflow = np.empty((3, steps))
        return cls(np.empty((steps, variables)), entered, left, outflow, np.empty(steps, np.int64))

    def first(self, steps: int) -> "Path":
        return Path(*(part[:steps] for part in self))


class Walker(ABC):
    """`state` is where it stands, and `clock[0]` when it got there."""

    def __init__(self, initial: np.ndarray, random: np.random.Generator) -> None:
        self.initial, self.random = initial, random
        self.state, self.clock = initial.copy(), np.zeros(1)

    def doubt(self) -> str:
        """What it has not drawn often enough, if anything."""
        return ""

    @abstractmethod
    def walk(
        self,
        steps: int,
        horizon: float = np.inf,
        replications: int = 1,
        odds: np.ndarray | None = None,
    ) -> Path:
        """Take up to so many steps. Past the `horizon` it starts again, so many times at most.

        A state in which nothing can happen is never left, and so passes any horizon. `odds`, by
        transition and used round and round, replace the rates of those that are enabled.
        """


def describe(names: tuple[str, ...], state: np.ndarray) -> str:
    shown = [f"{name}={value:.0f}" for name, value in zip(names, state, strict=True)]
    return f"({', '.join(shown if len(shown) <= 12 else [*shown[:12], '...'])})"
