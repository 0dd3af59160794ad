"""The kinds of function of the state whose expectations a model can ask solvers for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.chains._moves import ByCell, Event


@dataclass(frozen=True)
class Mean:
    """Expectations of functions of the cell: `values` has a row a cell.

    `pole` is the multiplicity of their pole at load 1, if known.
    """

    values: np.ndarray
    pole: int = 0


# A weight by cell, times a vector over some of the phase's components.
RewardTerm = tuple[np.ndarray | float, Mapping[int, ByCell]]


@dataclass(frozen=True)
class PhaseMean:
    """The expectation of a function of cell and phase, which is the sum of `terms`."""

    terms: Sequence[RewardTerm]
    pole: int = 0


@dataclass(frozen=True)
class Flux:
    """The rate of an event at each of the first `queues` counters, or with `summed` at them all.

    It is counted from the labels of the moves. Admissions are counted at a time scale of 1.
    """

    event: Event
    queues: int
    summed: bool = False


@dataclass(frozen=True)
class Histogram:
    """P(value = point), or with `tail` P(value > point), for integer `values` with a row a cell.

    It takes about `levels_each` levels of arrivals to raise a value by 1.
    """

    values: np.ndarray
    points: np.ndarray
    tail: bool = False
    levels_each: float = 1.0


Reward = Mean | PhaseMean | Flux | Histogram
