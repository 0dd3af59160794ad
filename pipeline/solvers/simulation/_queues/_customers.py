"""The general loop's customers: how they come, move on, are blocked and leave."""

from pipeline._jit import inlined
from pipeline.solvers.simulation._queues import _records as r
from pipeline.solvers.simulation._queues._calendar import cancel, choose, free_job, new_job
from pipeline.solvers.simulation._queues._lines import join_line, leave_line, tally_general
from pipeline.solvers.simulation._queues._records import NONE, System
from pipeline.solvers.simulation._queues._servers import change_server
from pipeline.solvers.simulation._queues._stations import unsettle
from pipeline.solvers.simulation._queues._tallies import tally_duration, tally_number


@inlined
def new_customer(system: System, queue: int, customer_class: int) -> int:
    index = new_job(system, NONE)
    job = system.jobs[index]
    job.queue, job.customer_class, job.probe, job.is_restarting = queue, customer_class, NONE, False
    return index


@inlined
def offer(system: System, queue: int, customer_class: int) -> None:
    station = system.stations[queue]
    system.fates[r.OFFERED] += 1
    if station.present >= station.capacity:
        system.fates[r.LOST] += 1
    else:
        system.class_sums[customer_class, queue, r.ADMITTED] += 1
        _enter(system, queue, new_customer(system, queue, customer_class))


@inlined
def _enter(system: System, queue: int, index: int) -> None:
    station, job, state = system.stations[queue], system.jobs[index], system.state[0]
    tally_general(system, queue)
    if job.is_restarting:
        tally_duration(system, r.SOJOURN, state.now - job.born)
        system.fates[r.OFFERED] += 1
        system.class_sums[job.customer_class, queue, r.ADMITTED] += 1
        job.born, job.is_restarting = state.now, False
    job.queue, job.entered, job.work, job.server, job.has_started = (
        queue,
        state.now,
        -1.0,
        NONE,
        False,
    )
    station.present += 1
    state.present += 1
    system.buffers[queue, job.customer_class].present += 1
    system.numbers[queue, r.STARTS] += 1
    join_line(system, index, False)
    unsettle(system, queue)


@inlined
def _move(system: System, index: int, target: int) -> None:
    """A customer leaves its station, for another or for good."""
    job, state = system.jobs[index], system.state[0]
    queue = job.queue
    station = system.stations[queue]
    tally_general(system, queue)
    station.present -= 1
    state.present -= 1
    station.is_opening |= station.present == 0
    system.buffers[queue, job.customer_class].present -= 1
    if system.settings[0].kind == r.SINGLE_QUEUE and job.status == r.DONE:
        tally_number(system, len(system.numbers) + r.AT_DEPARTURES, station.present, 1.0)
    if job.server != NONE:
        server = system.servers[job.server]
        server.holds -= 1
        if not server.holds:
            server.job = NONE
            change_server(system, job.server, r.IDLE, server.is_down)
    if station.first_blocked != NONE and not station.has_room:
        station.has_room, station.next_with_room, state.with_room = True, state.with_room, queue
    unsettle(system, queue)
    if target == NONE:
        tally_duration(system, r.SOJOURN, state.now - job.born)
        free_job(system, index)
    else:
        _enter(system, target, index)


@inlined
def _way_out(system: System, index: int) -> int:
    """A customer of a closed class starts again."""
    job = system.jobs[index]
    job.is_restarting = system.classes[job.customer_class].is_closed
    return system.classes[job.customer_class].entrance if job.is_restarting else NONE


@inlined
def _route(system: System, index: int) -> tuple[int, bool]:
    """Where a served customer goes, and whether it is blocked."""
    job = system.jobs[index]
    buffer, choices = (
        system.buffers[job.queue, job.customer_class],
        system.stations[job.queue].choices,
    )
    route = choose(system, system.routes, buffer.first_route, buffer.end_route, choices)
    system.numbers[job.queue, r.COMPLETIONS] += 1
    system.class_sums[job.customer_class, job.queue, r.SERVED] += route == buffer.end_route
    target = _way_out(system, index) if route == buffer.end_route else system.routes[route].queue
    if target == NONE or target == job.queue:
        return target, False
    station = system.stations[target]
    if station.present < station.capacity:
        return target, False
    if not station.blocks:
        system.fates[r.LOST] += 1
        return _way_out(system, index), False
    job.next = NONE
    if station.first_blocked == NONE:
        station.first_blocked = index
    else:
        system.jobs[station.last_blocked].next = index
    station.last_blocked = index
    return target, True


@inlined
def _give_up(system: System, index: int) -> None:
    job = system.jobs[index]
    leave_line(system, index)
    system.fates[r.ABANDONED] += 1
    if system.settings[0].kind == r.SINGLE_QUEUE and not job.has_started:
        for row in (r.WAIT, r.GAVE_UP):
            tally_duration(system, row, system.state[0].now - job.entered)


@inlined
def _next_unblocked(system: System) -> tuple[int, int]:
    """The first who was blocked by a station that now has room, and that station."""
    state = system.state[0]
    while state.with_room != NONE:
        station = system.stations[state.with_room]
        index = station.first_blocked
        if index != NONE and station.present < station.capacity:
            station.first_blocked = system.jobs[index].next
            return index, state.with_room
        state.with_room, station.has_room = station.next_with_room, False
    return NONE, NONE


@inlined
def job_event(system: System, index: int) -> None:
    """A customer's patience or service has ended. Its batch moves on, and then those it blocked."""
    job = system.jobs[index]
    station = system.stations[job.queue]
    tally_general(system, job.queue)
    unsettle(system, job.queue)
    if job.status == r.IN_LINE:
        _give_up(system, index)
    elif job.server != NONE:
        change_server(system, job.server, r.HELD, system.servers[job.server].is_down)
    elif station.is_delay:
        cancel(system, system.settings[0].first_job + index)
    following = index
    while True:
        index, is_blocked = following, False
        if index == NONE:
            index, target = _next_unblocked(system)
            if index == NONE:
                return
        elif system.jobs[index].status == r.IN_LINE:
            following, target = NONE, _way_out(system, index)
        else:
            following, system.jobs[index].status = system.jobs[index].mate, r.DONE
            target, is_blocked = _route(system, index)
        if not is_blocked:
            _move(system, index, target)
