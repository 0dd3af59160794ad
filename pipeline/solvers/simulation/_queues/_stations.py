"""What happens at a station: customers join its line, start a service, and finish it."""

from pipeline._jit import inlined
from pipeline.solvers.simulation._queues import _records as r
from pipeline.solvers.simulation._queues._calendar import (
    cancel,
    choose,
    draw,
    free_job,
    schedule,
    time_left,
)
from pipeline.solvers.simulation._queues._records import NONE, System
from pipeline.solvers.simulation._queues._tallies import (
    tally_duration,
    tally_number,
    tally_station,
    tally_virtual_waits,
)


@inlined
def unsettle(system: System, queue: int) -> None:
    """Have the station looked at once the event's customers have all moved."""
    station, state = system.stations[queue], system.state[0]
    if not station.is_unsettled:
        station.is_unsettled, station.next_unsettled, state.unsettled = True, state.unsettled, queue


@inlined
def admit(system: System, queue: int, index: int) -> bool:
    """False if the station is full."""
    station, job, state = system.stations[queue], system.jobs[index], system.state[0]
    if station.present >= station.capacity:
        return False
    tally_station(system, queue)
    station.is_opening |= station.present == 0
    station.present += 1
    state.present += 1
    job.entered, job.next = state.now, NONE
    if station.line == NONE:
        station.line = index
    else:
        system.jobs[station.line_end].next = index
    station.line_end = index
    unsettle(system, queue)
    return True


@inlined
def start_service(system: System, queue: int) -> None:
    """An idle server takes the head of the line."""
    station, state = system.stations[queue], system.state[0]
    index, job = station.idle_server, system.jobs[station.line]
    server = system.servers[index]
    server.job, station.line, station.idle_server = station.line, job.next, server.next_idle
    station.busy += 1
    system.numbers[queue, r.STARTS] += 1
    system.numbers[queue, r.WAITS] += state.now - job.entered
    if system.settings[0].kind == r.SINGLE_QUEUE:
        tally_duration(system, r.WAIT, state.now - job.entered)
    if not station.phases:
        work = draw(system, station.first_service if station.is_opening else station.service)
        station.is_opening &= work == 0
        schedule(system, system.settings[0].first_server + index, state.now + work / state.speed)


@inlined
def serve(system: System, queue: int) -> None:
    station, state = system.stations[queue], system.state[0]
    wants_virtual = system.settings[0].wants_virtual
    while station.idle_server != NONE:
        if wants_virtual:
            until = state.now if station.line == NONE else system.jobs[station.line].entered
            tally_virtual_waits(system, until, not state.was_free)
        if station.line == NONE:
            break
        start_service(system, queue)
    state.was_free = station.idle_server != NONE
    if station.phases and station.present:
        _run_service_process(system, queue)


@inlined
def phase_of(system: System, queue: int) -> int:
    station = system.stations[queue]
    length = min(station.present, station.lengths)
    return station.first_phase + (length - 1) * station.phases + station.phase


@inlined
def _run_service_process(system: System, queue: int) -> None:
    """Its rates may have changed with the length, and it has no memory but its phase."""
    station, state = system.stations[queue], system.state[0]
    if station.is_opening and station.restart != NONE:
        restart = system.phases[station.restart]
        move = choose(system, system.moves, restart.first_move, restart.end_move, station.choices)
        station.phase = system.moves[move].target
    station.is_opening = False
    stay = draw(system, station.clock) / system.phases[phase_of(system, queue)].rate
    timer = system.settings[0].first_server + station.first_server
    schedule(system, timer, state.now + stay / state.speed)


@inlined
def end_service(system: System, index: int) -> None:
    """A server's timer has run out. In a service process that may be a mere change of phase."""
    server, state = system.servers[index], system.state[0]
    queue = server.station
    station = system.stations[queue]
    unsettle(system, queue)
    if station.phases:
        phase = system.phases[phase_of(system, queue)]
        move = choose(system, system.moves, phase.first_move, phase.end_move, station.choices)
        station.phase = system.moves[move].target
        if not system.moves[move].customers:
            return
    cancel(system, system.settings[0].first_server + index)
    tally_station(system, queue)
    system.numbers[queue, r.COMPLETIONS] += 1
    server.next_idle, station.idle_server = station.idle_server, index
    station.busy -= 1
    station.present -= 1
    state.present -= 1
    state.is_polling_busy = False
    if system.settings[0].kind == r.SINGLE_QUEUE:
        tally_number(system, len(system.numbers) + r.AT_DEPARTURES, station.present, 1.0)
    route = choose(system, system.routes, station.first_route, station.end_route, station.choices)
    if route == station.end_route or not admit(system, system.routes[route].queue, server.job):
        system.fates[r.LOST] += route != station.end_route
        _leave(system, server.job)


@inlined
def _leave(system: System, index: int) -> None:
    """A forked job leaves with the last of its tasks."""
    parent = system.jobs[index].parent
    if parent != NONE:
        free_job(system, index)
        system.jobs[parent].tasks -= 1
        if system.jobs[parent].tasks:
            return
        index = parent
    tally_duration(system, r.SOJOURN, system.state[0].now - system.jobs[index].born)
    free_job(system, index)


@inlined
def share_speed(system: System) -> None:
    """Coupled processors: the busy stations share the speed of all."""
    state, first, working = system.state[0], system.settings[0].first_server, 0
    for queue in range(len(system.stations)):
        working += system.stations[queue].present > 0
    speed = len(system.stations) / max(working, 1)
    if speed != state.speed:
        for timer in range(first, first + len(system.servers)):
            if system.places[timer] != NONE:
                work = time_left(system, timer) * state.speed
                schedule(system, timer, state.now + work / speed)
        state.speed = speed


@inlined
def poll(system: System) -> None:
    """The free server of a polling model goes on until something takes time."""
    state, settings, count = system.state[0], system.settings[0], len(system.stations)
    if state.is_resting:
        if not state.present:
            return
        state.polled, state.is_resting = int(draw(system, settings.choices) * count), False
    while True:
        station = system.stations[state.polled]
        if state.is_new_visit:
            state.allowance = station.present if station.is_gated else station.limit
        elif station.stays < 1 and draw(system, station.choices) >= station.stays:
            state.allowance = 0
        if state.allowance and station.present:
            tally_station(system, state.polled)
            start_service(system, state.polled)
            state.allowance -= 1
            state.is_new_visit, state.is_polling_busy = False, True
            return
        state.polled, state.is_new_visit = (state.polled + 1) % count, True
        if station.switchover != NONE:
            schedule(system, r.SWITCHOVER, state.now + draw(system, station.switchover))
            state.is_polling_busy = True
            return
        if not (state.present or settings.has_switchovers):
            state.is_resting = True
            return
