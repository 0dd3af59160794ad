"""How a station's servers and customers are paired off, once an event's customers have all moved.

Where equal claims differ only in their phases, one is drawn at random.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING

from pipeline.models._operations import _station_state as s
from pipeline.models._operations._station_state import (
    Customer,
    Server,
    StationState,
    at_random,
    with_line,
    with_server,
)

if TYPE_CHECKING:
    from pipeline.models._operations._station_rules import StationRules

Outcomes = Iterable[tuple[float, StationState]]


def settled(rules: "StationRules", state: StationState, check: Callable[[], None]) -> Outcomes:
    """The states in which nothing more happens at once, with their probabilities."""
    done: dict[StationState, float] = defaultdict(float)
    waiting = {state: 1.0}
    while waiting:
        current, waiting = waiting, defaultdict(float)
        for before, chance in current.items():
            check()
            if (outcomes := _step(rules, before)) is None:
                done[before] += chance
            for share, after in outcomes or ():
                waiting[after] += chance * share
    return [(chance, after) for after, chance in done.items()]


def _step(rules: "StationRules", state: StationState) -> Outcomes | None:
    if rules.changes_staff and (outcomes := _change_shift(rules, state)):
        return outcomes
    if state.present < rules.supply:
        return rules.admit(state, 0)
    idle = rules.available(state)
    waiting = sum(count for line in state.lines for _, count in line)
    if rules.is_sharing:
        if outcomes := _share(rules, state, idle):
            return outcomes
    elif waiting >= rules.least and idle:
        return _start(rules, state, idle, min(waiting, rules.most))
    elif waiting and rules.preempts and (outcomes := _preempt(rules, state)):
        return outcomes
    if idle and rules.vacation_start:
        server = idle[0][0]
        away = ((p, server._replace(activity=s.AWAY, phase=v)) for p, v in rules.vacation_start)
        return [(chance, with_server(state, server, new)) for chance, new in away]
    return None


def _take(state: StationState) -> tuple[Customer, StationState]:
    """The first of the highest line."""
    rank = next(rank for rank, line in enumerate(state.lines) if line)
    line = state.lines[rank]
    return line[0][0], with_line(state, rank, s.replaced(line, 0, 0, None))


def _start(
    rules: "StationRules", state: StationState, idle: list[tuple[Server, int]], size: int
) -> Iterator[tuple[float, StationState]]:
    classes, rest = [], state._replace(is_opening=False)
    for _ in range(size):
        customer, rest = _take(rest)
        classes.append(customer.customer_class)
    for chance, server in at_random(idle):
        for share, condition, phase in rules.starts(state, server, customer):
            busy = Server(condition, s.SERVING, phase, tuple(classes))
            old = None if server.condition == s.ON_DEMAND else server
            yield chance * share, with_server(rest, old, busy)


def _share(rules: "StationRules", state: StationState, idle: list[tuple[Server, int]]) -> Outcomes:
    """Everyone joins the pool, and as many servers work on it as it has customers."""
    if any(state.lines):
        customer, rest = _take(state._replace(is_opening=False))
        starts = rules.starts(state, Server(), customer)
        joining = ((p, Customer(customer.customer_class, phase)) for p, _, phase in starts)
        return [(p, rest._replace(pool=s.swapped(rest.pool, None, new))) for p, new in joining]
    working = [(server, n) for server, n in state.servers if server.activity == s.SHARING]
    wanted = state.present - sum(count for _, count in working)
    choice, activity = (idle, s.SHARING) if wanted > 0 else (working, s.IDLE)
    return [
        (chance, with_server(state, server, server._replace(activity=activity)))
        for chance, server in at_random(choice if wanted else [])
    ]


def _lowest(
    rules: "StationRules", servers: Iterable[tuple[Server, int]]
) -> tuple[int, list[tuple[Server, int]]]:
    """The lowest priority that these servers are serving, and those who serve it."""
    serving = [(rules.ranks[x.customers[0]], x, n) for x, n in servers if x.activity == s.SERVING]
    lowest = max((rank for rank, _, _ in serving), default=-1)
    return lowest, [(server, count) for rank, server, count in serving if rank == lowest]


def _sent_back(rules: "StationRules", state: StationState, server: Server) -> Outcomes:
    """The server's customer returns to the head of the line, with new patience."""
    (customer_class,) = server.customers
    rank = rules.ranks[customer_class]
    for chance, patience in rules.patience_start:
        head = ((Customer(customer_class, server.phase, patience), 1),)
        yield chance, with_line(state, rank, s.joined(head, state.lines[rank]))


def _preempt(rules: "StationRules", state: StationState) -> Outcomes:
    lowest, servers = _lowest(rules, (pair for pair in state.servers if rules.is_up(pair[0])))
    if not any(state.lines[: max(lowest, 0)]):
        return []
    return [
        (chance * share, with_server(after, server, Server(server.condition)))
        for chance, server in at_random(servers)
        for share, after in _sent_back(rules, state, server)
    ]


def _change_shift(rules: "StationRules", state: StationState) -> Outcomes:
    """Servers without a customer go first. One that holds a blocked customer stays meanwhile."""
    surplus = sum(count for _, count in state.servers) - state.staff
    if surplus < 0:
        return [(p, with_server(state, None, Server(up))) for p, up in rules.up_start]
    for activities in ((s.IDLE, s.AWAY), (s.SHARING,)) if surplus else ():
        if free := [pair for pair in state.servers if pair[0].activity in activities]:
            return [
                (chance, with_server(state, server, None)) for chance, server in at_random(free)
            ]
    return [
        (chance * share, with_server(after, server, None))
        for chance, server in at_random(_lowest(rules, state.servers)[1] if surplus else [])
        for share, after in _sent_back(rules, state, server)
    ]
