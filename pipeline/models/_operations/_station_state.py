"""The state of one station, whatever its options. Equal servers and customers are only counted."""

from collections.abc import Iterator
from typing import NamedTuple, TypeVar

T = TypeVar("T", bound=tuple[object, ...])
# Items with their counts: sorted in a multiset, and in a line by runs of equal ones.
Counted = tuple[tuple[T, int], ...]

IDLE, AWAY, SHARING, SERVING, HELD = range(5)
NO_PHASE = -1
# The condition of a server that exists only while it has a customer.
ON_DEMAND = -1


class Blocked(NamedTuple):
    """`rank` is the customer's place among those of this station who wait for that `target`."""

    target: int
    rank: int
    customer_class: int


class Server(NamedTuple):
    """`condition` is the phase of its up or down time, or of an msp.

    `phase` is that of its service or vacation. A server is `HELD` by `customers` who are served and
    have yet to be routed, which takes no time, and by those who are `blocked`.
    """

    condition: int = 0
    activity: int = IDLE
    phase: int = NO_PHASE
    customers: tuple[int, ...] = ()
    blocked: tuple[Blocked, ...] = ()


class Customer(NamedTuple):
    """One who waits has a `phase` of service only after being preempted."""

    customer_class: int
    phase: int = NO_PHASE
    patience: int = NO_PHASE


class StationState(NamedTuple):
    """`lines` are by priority, and `pool` holds those who share the servers.

    `upstream` lists the stations of the customers that this one blocks, the first blocked first.
    """

    servers: Counted[Server]
    lines: tuple[Counted[Customer], ...]
    staff: int
    pool: Counted[Customer] = ()
    upstream: tuple[int, ...] = ()
    is_opening: bool = False
    present: int = 0


def swapped(multiset: Counted[T], old: T | None, new: T | None) -> Counted[T]:
    """With one `old` fewer and one `new` more."""
    counts = dict(multiset)
    if old is not None:
        counts[old] -= 1
        if not counts[old]:
            del counts[old]
    if new is not None:
        counts[new] = counts.get(new, 0) + 1
    return tuple(sorted(counts.items()))


def joined(*parts: Counted[Customer]) -> Counted[Customer]:
    """A line from these parts, one behind the other."""
    runs: list[tuple[Customer, int]] = []
    for part in parts:
        for customer, count in part:
            if runs and runs[-1][0] == customer:
                runs[-1] = customer, runs[-1][1] + count
            elif count:
                runs.append((customer, count))
    return tuple(runs)


def replaced(
    line: Counted[Customer], run: int, ahead: int, new: Customer | None
) -> Counted[Customer]:
    """The line with `new`, or nobody, in place of the one who has `ahead` before them in a run."""
    customer, count = line[run]
    middle = (customer, ahead), (new or customer, new is not None), (customer, count - ahead - 1)
    return joined(line[:run], tuple((who, int(many)) for who, many in middle), line[run + 1 :])


def with_line(state: StationState, rank: int, line: Counted[Customer]) -> StationState:
    return state._replace(lines=(*state.lines[:rank], line, *state.lines[rank + 1 :]))


def with_server(state: StationState, old: Server | None, new: Server | None) -> StationState:
    return state._replace(servers=swapped(state.servers, old, new))


def at_random(multiset: list[tuple[T, int]]) -> Iterator[tuple[float, T]]:
    """Each item, with the chance of drawing it."""
    total = sum(count for _, count in multiset)
    return ((count / total, item) for item, count in multiset)
