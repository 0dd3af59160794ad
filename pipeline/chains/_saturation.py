"""What a model offers so that its stability can be found by saturating queues in turn."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

from pipeline._formulas import Formula

if TYPE_CHECKING:
    from pipeline.chains._dynamics import Dynamics


class InducedChain(NamedTuple):
    """The chain of the other queues while some are so long that they never empty.

    `loads` gives, for each of the long ones in turn, its inflow over its outflow.
    """

    dynamics: "Dynamics"
    loads: Formula


class Saturation(NamedTuple):
    """The queues, or groups of queues, that might be overloaded; all others surely are not.

    `induced` takes the places in `suspects` of those to saturate, in rising sequence.
    """

    suspects: Sequence[str]
    induced: Callable[[Sequence[int]], InducedChain]
