"""The moves of one station, state by state, for any combination of its options.

An event at a station is a timed move, followed at once by steps that the network drives: served
customers move on or are blocked, blocked ones are let in, and then each station is settled.
"""

from collections.abc import Iterator

from pipeline.models._components._arrivals import MAX_BATCH
from pipeline.models._components._schedule import Schedule
from pipeline.models._components._station import MSP
from pipeline.models._operations import _station_state as s
from pipeline.models._operations._layout import Layout
from pipeline.models._operations._station_phases import Phases, ServiceProcess, Weighted
from pipeline.models._operations._station_state import (
    NO_PHASE,
    Blocked,
    Customer,
    Server,
    StationState,
    with_line,
    with_server,
)

NOBODY = -1
# A rate or a probability, the next state, and the class of a customer who has just left, if any.
Step = tuple[float, StationState, int]


class StationRules:
    """A station that `is_endless` has so long a line that it needs no count of arrivals."""

    def __init__(self, layout: Layout, queue: int, is_endless: bool = False) -> None:
        station = layout.stations[queue]
        self.is_endless, self._is_delay = is_endless, bool(layout.is_delay[queue])
        self.is_sharing = bool(layout.is_sharing[queue]) and not is_endless
        self.ranks, self.preempts = layout.ranks[:, queue].tolist(), station._preempts
        self.least, self.most = station._batch_sizes
        self._staff = 0 if self._is_delay else station._server_count
        if isinstance(station.servers, Schedule):
            self._staff = int(station.servers.values[0])
        is_source = is_endless or (layout.is_saturated and queue == layout.entrances[0])
        # The customers that it is topped up to.
        self.supply = self._staff * self.most * is_source
        self.services, self._patience, self._vacations, self.conditions = (
            Phases() for _ in range(4)
        )
        services = [station._service_of(name) for name in layout.classes]
        self._service_start = [[] if isinstance(x, MSP) else self.services.add(x) for x in services]
        self._first_start = [] if is_endless else self.services.add(station.first_service)
        self.process = ServiceProcess(services[0]) if isinstance(services[0], MSP) else None
        self._notes_opening = bool(self._first_start or (self.process and self.process.restart))
        self._notes_opening &= not is_endless
        self.patience_start = self._patience.add(station.patience) or [(1.0, NO_PHASE)]
        self.vacation_start = self._vacations.add(station.vacation)
        self.up_start, self._down_start = [(1.0, 0)], [(1.0, 0)]
        self._first_down, self._fails_idle = float("inf"), False
        if (breakdowns := station.breakdowns) is not None:
            self.up_start = self.conditions.add_apart(breakdowns.up)
            self._first_down, self._fails_idle = len(self.conditions), breakdowns.when == "always"
            self._down_start = self.conditions.add_apart(breakdowns.down)
        # Settling brings servers on duty, and must do so at the start if their phases can differ.
        self.changes_staff = isinstance(station.servers, Schedule) or len(self.up_start) > 1

    def is_up(self, server: Server) -> bool:
        return server.condition < self._first_down

    def available(self, state: StationState) -> list[tuple[Server, int]]:
        if self._is_delay:
            return [(Server(s.ON_DEMAND), 1)]
        return [(x, n) for x, n in state.servers if x.activity == s.IDLE and self.is_up(x)]

    def free_servers(self, state: StationState) -> int:
        """Infinite ones are enough for any batch."""
        return MAX_BATCH if self._is_delay else sum(count for _, count in self.available(state))

    def abandonment_rate(self, patience: int) -> float:
        return 0.0 if patience == NO_PHASE else self._patience[patience].exit

    def completion_rate(self, state: StationState, server: Server) -> float:
        if self.process is not None:
            return sum(rate for rate, _ in self._process_moves(state, server)[1])
        return self.services[server.phase].exit * self.is_up(server)

    def starts(
        self, state: StationState, server: Server, customer: Customer
    ) -> list[tuple[float, int, int]]:
        """The chances of the server's condition and the service's phase, as a service starts."""
        if self.process is not None:
            restart = self.process.restart if state.is_opening else None
            return [(p, phase, NO_PHASE) for p, phase in restart or [(1.0, server.condition)]]
        if customer.phase != NO_PHASE:
            return [(1.0, server.condition, customer.phase)]
        start = self._first_start if state.is_opening else self._service_start[customer[0]]
        return [(chance, server.condition, phase) for chance, phase in start]

    def empty(self) -> StationState:
        """With new servers, before it is settled."""
        lines = ((),) * (max(self.ranks) + 1)
        state = StationState((), lines, self._staff, is_opening=self._notes_opening)
        if len(self.up_start) == 1:
            servers = ((Server(self.up_start[0][1]), self._staff),) * bool(self._staff)
            return state._replace(servers=servers)
        return state

    def admit(self, state: StationState, customer_class: int) -> list[tuple[float, StationState]]:
        rank = self.ranks[customer_class]
        line, state = state.lines[rank], state._replace(present=state.present + 1)
        return [
            (
                p,
                with_line(
                    state, rank, s.joined(line, ((Customer(customer_class, NO_PHASE, v), 1),))
                ),
            )
            for p, v in self.patience_start
        ]

    def _one_fewer(self, state: StationState) -> StationState:
        is_opening = state.is_opening or (self._notes_opening and state.present == 1)
        return state._replace(present=state.present - 1, is_opening=is_opening)

    def timed_moves(self, state: StationState) -> Iterator[Step]:
        for server, count in state.servers:
            for rate, new in self._server_moves(state, server):
                yield count * rate, with_server(state, server, new), NOBODY
        if state.pool:
            yield from self._pool_moves(state)
        for rank, line in enumerate(state.lines if self._patience else ()):
            for run, (customer, count) in enumerate(line):
                moves, rate = self._patience[customer.patience]
                if rate:
                    after = with_line(state, rank, s.replaced(line, run, 0, None))
                    yield count * rate, self._one_fewer(after), customer.customer_class
                for rate, phase in moves:
                    for ahead in range(count):
                        aged = s.replaced(line, run, ahead, customer._replace(patience=phase))
                        yield rate, with_line(state, rank, aged), NOBODY

    def _process_moves(self, state: StationState, server: Server) -> tuple[Weighted, Weighted]:
        assert self.process is not None
        by_length = self.process.by_length
        length = len(by_length) if self.is_endless else min(state.present, len(by_length))
        return by_length[length - 1][server.condition]

    def _server_moves(self, state: StationState, server: Server) -> Iterator[tuple[float, Server]]:
        condition, activity, phase, customers, _ = server
        is_up = self.is_up(server)
        if activity == s.SERVING and self.process is not None:
            moving, ending = self._process_moves(state, server)
            yield from ((rate, server._replace(condition=new)) for rate, new in moving)
            yield from ((rate, Server(new, s.HELD, NO_PHASE, customers)) for rate, new in ending)
        elif (activity == s.SERVING and is_up) or activity == s.AWAY:
            moves, rate = (self._vacations if activity == s.AWAY else self.services)[phase]
            yield from ((speed, server._replace(phase=new)) for speed, new in moves)
            if rate:
                yield rate, Server(condition, s.HELD if customers else s.IDLE, NO_PHASE, customers)
        is_worn = activity in (s.SERVING, s.SHARING) or self._fails_idle
        if self.conditions and (is_worn or not is_up):
            moves, rate = self.conditions[condition]
            yield from ((speed, server._replace(condition=new)) for speed, new in moves)
            after = server._replace(activity=s.IDLE) if activity == s.SHARING else server
            for chance, new in (self._down_start if is_up else self.up_start) if rate else ():
                yield rate * chance, after._replace(condition=new)

    def pool_speed(self, state: StationState) -> float:
        return sum(n for x, n in state.servers if x.activity == s.SHARING) / max(state.present, 1)

    def _pool_moves(self, state: StationState) -> Iterator[Step]:
        speed = self.pool_speed(state)
        for customer, count in state.pool if speed else ():
            moves, exit_rate = self.services[customer.phase]
            for rate, phase in moves:
                pool = s.swapped(state.pool, customer, customer._replace(phase=phase))
                yield count * speed * rate, state._replace(pool=pool), NOBODY
            if exit_rate:
                rest = state._replace(pool=s.swapped(state.pool, customer, None))
                holder = Server(s.ON_DEMAND, s.HELD, NO_PHASE, (customer.customer_class,))
                yield count * speed * exit_rate, with_server(rest, None, holder), NOBODY

    def served(self, state: StationState) -> Server | None:
        """The server whose customers have yet to be routed."""
        return next((x for x, _ in state.servers if x.activity == s.HELD and x.customers), None)

    def move_on(self, state: StationState) -> StationState:
        """The next customer to be routed leaves."""
        server = self.served(state)
        assert server is not None
        new = _unless_done(server._replace(customers=server.customers[1:]))
        return self._one_fewer(with_server(state, server, new))

    def block(self, state: StationState, target: int) -> StationState:
        """The next customer to be routed stays, as `target` is full."""
        server = self.served(state)
        assert server is not None
        rank = sum(each.target == target for x, _ in state.servers for each in x.blocked)
        blocked = tuple(sorted([*server.blocked, Blocked(target, rank, server.customers[0])]))
        new = server._replace(customers=server.customers[1:], blocked=blocked)
        return with_server(state, server, new)

    def unblock(self, state: StationState, target: int) -> Step:
        """The first who was blocked by `target` leaves."""
        after, customer_class = state, NOBODY
        for server, _ in state.servers:
            if any(each.target == target for each in server.blocked):
                moved = [x._replace(rank=x.rank - (x.target == target)) for x in server.blocked]
                customer_class = next((x[2] for x in moved if x.rank < 0), customer_class)
                new = server._replace(blocked=tuple(x for x in moved if x.rank >= 0))
                after = with_server(after, server, _unless_done(new))
        return 1.0, self._one_fewer(after), customer_class


def _unless_done(server: Server) -> Server | None:
    """The held server or, once all its customers have left, what it then is."""
    if server.customers or server.blocked:
        return server
    return None if server.condition == s.ON_DEMAND else Server(server.condition)
