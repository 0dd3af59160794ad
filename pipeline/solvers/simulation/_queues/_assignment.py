"""How the general loop pairs off a station's servers and customers, once all have moved."""

from pipeline._jit import inlined
from pipeline.solvers.simulation._queues import _records as r
from pipeline.solvers.simulation._queues._calendar import cancel, choose, draw, free_job, schedule
from pipeline.solvers.simulation._queues._lines import (
    first_in_line,
    join_line,
    leave_line,
    merged,
    rank_of,
    tally_general,
)
from pipeline.solvers.simulation._queues._records import NONE, System
from pipeline.solvers.simulation._queues._servers import (
    change_server,
    idle_server,
    most_dispensable,
    renew,
    server_timer,
)
from pipeline.solvers.simulation._queues._stations import phase_of
from pipeline.solvers.simulation._queues._tallies import tally_duration, tally_probe


@inlined
def settle(system: System, queue: int) -> None:
    station, now = system.stations[queue], system.state[0].now
    tally_general(system, queue)
    while True:
        _without_servers(system, queue)
        index, activity = _next_change(system, queue)
        if index == NONE:
            break
        server = system.servers[index]
        change_server(system, index, activity, server.is_down * (activity != r.OFF_DUTY))
        if activity == r.AWAY:
            schedule(system, server_timer(system, index) + 1, now + draw(system, station.vacation))
        elif activity != r.SERVING:
            _after_interruption(system, index)
    if station.is_sharing or station.phases:
        _set_station_timer(system, queue)


@inlined
def _after_interruption(system: System, index: int) -> None:
    server = system.servers[index]
    for timer in range(2 * (server.activity == r.OFF_DUTY)):
        cancel(system, server_timer(system, index) + timer)
    if server.job != NONE:
        system.jobs[server.job].server = NONE
        join_line(system, server.job, True)
        server.job = NONE


@inlined
def _next_change(system: System, queue: int) -> tuple[int, int]:
    """A server and what it is to do next, or NONE."""
    station, index = system.stations[queue], _change_of_shift(system, queue)
    if index != NONE:
        return index, r.IDLE if system.servers[index].activity == r.OFF_DUTY else r.OFF_DUTY
    if station.is_sharing and station.busy > station.present:
        return most_dispensable(system, queue, True), r.IDLE
    is_needed = (
        station.busy < station.present if station.is_sharing else station.waiting >= station.least
    )
    if station.idle and (is_needed or station.vacation != NONE):
        index = idle_server(system, queue)
        if is_needed and not station.is_sharing:
            _take_batch(system, queue, index)
        return index, r.SERVING if is_needed else r.AWAY
    if station.preempts and station.waiting:
        for rank in range(rank_of(system, first_in_line(system, queue)) + 1, len(system.classes)):
            if system.buffers[queue, rank].working:
                return most_dispensable(system, queue, True), r.IDLE
    return NONE, NONE


@inlined
def _change_of_shift(system: System, queue: int) -> int:
    """A server that is to come on duty or to go, or NONE."""
    station, index = system.stations[queue], NONE
    if station.on_duty < station.staff:
        index = station.first_server + station.on_duty
        while system.servers[index].activity != r.OFF_DUTY:
            index = station.first_server + (index + 1 - station.first_server) % station.servers
        renew(system, index)
        station.on_duty += 1
    elif station.on_duty > station.staff:
        index = most_dispensable(system, queue, False)
        station.on_duty -= index != NONE
    return index


@inlined
def _start(system: System, queue: int, index: int) -> None:
    job = system.jobs[index]
    leave_line(system, index)
    if system.settings[0].kind == r.SINGLE_QUEUE and not job.has_started:
        tally_duration(system, r.WAIT, system.state[0].now - job.entered)
    job.status, job.has_started, job.mate = r.IN_SERVICE, True, NONE


@inlined
def _draw_work(system: System, queue: int, index: int) -> None:
    station, job = system.stations[queue], system.jobs[index]
    if job.work < 0 and not station.phases:
        is_first = station.is_opening and station.first_service != NONE
        regular = system.buffers[queue, job.customer_class].service
        job.work = draw(system, station.first_service if is_first else regular)
        station.is_opening &= job.work == 0


@inlined
def _take_batch(system: System, queue: int, index: int) -> None:
    station, server, last = system.stations[queue], system.servers[index], NONE
    server.holds = min(station.waiting, station.most)
    for _ in range(server.holds):
        job = first_in_line(system, queue)
        _start(system, queue, job)
        system.jobs[job].server = index
        if last == NONE:
            server.job = job
        else:
            system.jobs[last].mate = job
        last = job
    _draw_work(system, queue, server.job)


@inlined
def _without_servers(system: System, queue: int) -> None:
    """Start those who need no server of their own: probes, and all at a delay or in a pool."""
    station, state = system.stations[queue], system.state[0]
    while station.is_delay or station.is_sharing or (state.probes and station.idle):
        index = first_in_line(system, queue)
        if index == NONE:
            return
        job = system.jobs[index]
        if job.probe != NONE and station.on_duty <= station.staff:
            tally_probe(system, job.probe, state.now - job.born)
            end_probe(system, index)
            continue
        if not (station.is_delay or station.is_sharing):
            return
        _start(system, queue, index)
        _draw_work(system, queue, index)
        if station.is_delay:
            schedule(system, system.settings[0].first_job + index, state.now + job.work)
        else:
            job.work, job.previous, job.next = station.attained + job.work, NONE, NONE
            station.pool = merged(system, station.pool, index)


@inlined
def end_probe(system: System, index: int) -> None:
    leave_line(system, index)
    free_job(system, index)
    system.state[0].probes -= 1


@inlined
def _set_station_timer(system: System, queue: int) -> None:
    """It ends the shortest service of a pool, or a phase of a service process."""
    station, timer = system.stations[queue], system.settings[0].first_station + queue
    if not station.busy:
        cancel(system, timer)
        return
    if station.is_sharing:
        work = max(system.jobs[station.pool].work - station.attained, 0.0)
        span = work * station.present / station.busy
    else:
        if station.is_opening and station.restart != NONE:
            restart = system.phases[station.restart]
            move = choose(
                system, system.moves, restart.first_move, restart.end_move, station.choices
            )
            station.phase = system.moves[move].target
        station.is_opening = False
        span = draw(system, station.clock) / system.phases[phase_of(system, queue)].rate
    schedule(system, timer, system.state[0].now + span)


@inlined
def station_event(system: System, queue: int) -> int:
    """The job whose service has ended, if any."""
    station = system.stations[queue]
    if station.is_sharing:
        index = station.pool
        station.pool = merged(system, system.jobs[index].previous, system.jobs[index].next)
        return index
    phase = system.phases[phase_of(system, queue)]
    move = choose(system, system.moves, phase.first_move, phase.end_move, station.choices)
    station.phase = system.moves[move].target
    return system.servers[station.first_server].job if system.moves[move].customers else NONE
