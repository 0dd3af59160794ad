"""What a measure is: its unit and dimensions, and how the methods get at it."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple

from pipeline._formulas import FLOWS, Formula, mean


class Observation(NamedTuple):
    """A statistic of a single queue, over all time or over its arrivals or departures.

    The number at an arrival is what its batch finds, and the wait over time is the virtual wait.
    An offer is an arrival, let in or not. What cannot happen at such a queue is `nothing`.
    """

    quantity: Literal["number", "wait", "sojourn", "busy_share", "completions", "loss", "nothing"]
    epoch: Literal["time", "arrival", "departure", "offer"]
    statistic: Literal[
        "mean", "variance", "second_moment", "p_zero", "pmf", "tail", "cdf", "quantile"
    ]


class Unit(NamedTuple):
    """The power of time that a value is measured in, and the range that it must lie in."""

    time_power: int = 0
    lowest: float = 0.0
    highest: float = math.inf
    can_be_infinite: bool = False


PROBABILITY = Unit(highest=1.0)
NUMBER = Unit()
SIGNED_NUMBER = Unit(lowest=-math.inf)
TIME = Unit(1)
SQUARED_TIME = Unit(2)
RATE = Unit(-1)


@dataclass(frozen=True)
class Measure:
    """With the dimension `time`, or as one of passage, it is transient and needs no steady state.

    `trend` is 1 if it cannot fall along its last dimension, and -1 if it cannot rise.
    """

    long_name: str
    unit: Unit
    dims: tuple[str, ...] = ()
    formula: Formula | None = field(default=None, compare=False)
    observation: Observation | None = field(default=None, compare=False)
    trend: int = 0
    is_derivative: bool = False
    integral_of: str | None = None  # a reward, from time 0
    passage: Literal["mean", "probability", "cdf"] | None = None

    @property
    def transient(self) -> bool:
        return "time" in self.dims or self.passage is not None

    @cached_property
    def rewards(self) -> frozenset[str] | None:
        """Those that a model's chain must offer; None if no chain gives the measure."""
        return None if self.formula is None else frozenset(self.formula.rewards())

    @property
    def mean_of(self) -> str | None:
        """The reward whose plain mean this is, if it is one."""
        reward = self.formula.inputs[0] if self.formula and self.formula.inputs else ""
        return reward if self.formula == mean(reward) and reward not in FLOWS else None

    def by_load(self) -> "Measure":
        long_name = f"derivative by load of the {self.long_name}"
        unit = Unit(self.unit.time_power, -math.inf)
        return replace(self, long_name=long_name, unit=unit, trend=0, is_derivative=True)
