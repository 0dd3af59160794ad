"""The transitions of a chain, described for many cells at once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, IntEnum
from typing import NamedTuple

import numpy as np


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


class Event(Enum):
    """What happens to customers in a move. Flows are the rates of these."""

    ADMISSION = "admission"  # they join a queue from outside
    TRANSFER = "transfer"  # they join it after a service
    COMPLETION = "completion"  # they leave it served
    ABANDONMENT = "abandonment"  # they leave it unserved

    @property
    def sign(self) -> int:
        return 1 if self in (Event.ADMISSION, Event.TRANSFER) else -1


class Label(NamedTuple):
    """An event that befalls some customers at the queue whose length is this counter."""

    event: Event
    counter: int
    customers: np.ndarray | int = 1


@dataclass(frozen=True)
class Move:
    """A kind of transition. `change` and `rate` hold for all cells, or have a row for each.

    `rate` is 0 where the move is disabled. `phases` gives matrices for the components that it
    touches. `compensation` is what happens when a solver withholds the move, such as the arrival
    process going on without its customer. `labels` must account for every change of a queue.
    """

    change: np.ndarray
    rate: np.ndarray | float
    phases: Mapping[int, ByCell] = field(default_factory=dict)
    role: Role = Role.PLAIN
    compensation: "Move | None" = None
    labels: Sequence[Label] = ()
