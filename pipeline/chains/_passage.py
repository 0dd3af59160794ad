"""What a model offers so that the time until its target can be found."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from pipeline.chains._dynamics import Dynamics
    from pipeline.chains._reachability._dynamics import ReachableDynamics

# Rewards. No reward of a user has a space in its name.
AT_TARGET, UNDER_WAY, RESTARTING = "at the target", "under way", "restart rate"


class Passage(NamedTuple):
    """`stopped` has no moves out of the target, and the reward `AT_TARGET`.

    The chain of `restarted` goes from there back to the start. Its reward `RESTARTING` is the rate
    of that, and `UNDER_WAY` is 1 in the other states that take time.
    """

    stopped: "ReachableDynamics"
    restarted: Callable[[], "Dynamics"]
