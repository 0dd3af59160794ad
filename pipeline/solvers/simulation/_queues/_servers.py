"""The general loop's servers: what they do, and their breakdowns.

A server's first timer ends its up or down time, and its second a vacation.
"""

from pipeline._jit import inlined
from pipeline.solvers.simulation._queues import _records as r
from pipeline.solvers.simulation._queues._calendar import cancel, draw, schedule, time_left
from pipeline.solvers.simulation._queues._lines import rank_of
from pipeline.solvers.simulation._queues._records import NONE, System


@inlined
def server_timer(system: System, index: int) -> int:
    return system.settings[0].first_server + 2 * index


@inlined
def change_server(system: System, index: int, activity: int, is_down: int) -> None:
    """Everything that follows from what a server does starts and stops here."""
    server = system.servers[index]
    station, now = system.stations[server.station], system.state[0].now
    was_up, is_up = not server.is_down, not is_down
    working = (activity == r.SERVING and is_up) - (server.activity == r.SERVING and was_up)
    idle = (activity == r.IDLE and is_up) - (server.activity == r.IDLE and was_up)
    station.blocked += (activity == r.HELD) - (server.activity == r.HELD)
    station.busy += working
    server.activity, server.is_down = activity, is_down
    if idle > 0:
        server.slot = station.first_server + station.idle
        system.servers[server.slot].idle_slot = index
    elif idle < 0:
        last = system.servers[station.first_server + station.idle - 1].idle_slot
        system.servers[last].slot, system.servers[server.slot].idle_slot = server.slot, last
    station.idle += idle
    if working and station.up != NONE and not station.fails_idle:
        server.up_left = _switch(system, server_timer(system, index), working, now + server.up_left)
    if working and server.job != NONE and not station.phases:
        job = system.jobs[server.job]
        system.buffers[server.station, rank_of(system, server.job)].working += working
        job.work = _switch(
            system, system.settings[0].first_job + server.job, working, now + job.work
        )


@inlined
def _switch(system: System, timer: int, working: int, end: float) -> float:
    """Start a timer that runs only during work, or stop it. Gives the time that is left."""
    if working > 0:
        schedule(system, timer, end)
    left = time_left(system, timer)
    if working < 0:
        cancel(system, timer)
    return left


@inlined
def renew(system: System, index: int) -> None:
    """Before a server comes on duty or back from its repair."""
    server, timer = system.servers[index], server_timer(system, index)
    station = system.stations[server.station]
    if station.up != NONE:
        server.up_left = draw(system, station.up)
        if station.fails_idle:
            schedule(system, timer, system.state[0].now + server.up_left)
        else:
            cancel(system, timer)


@inlined
def server_event(system: System, index: int, ends_vacation: int) -> None:
    server, timer = system.servers[index], server_timer(system, index)
    station = system.stations[server.station]
    activity, is_down = server.activity, server.is_down if ends_vacation else 1 - server.is_down
    if ends_vacation:
        cancel(system, timer + 1)
    elif not is_down:
        renew(system, index)
    if ends_vacation or (station.is_sharing and activity == r.SERVING):
        activity = r.IDLE
    change_server(system, index, activity, is_down)
    if is_down and not ends_vacation:
        schedule(system, timer, system.state[0].now + draw(system, station.down))


@inlined
def idle_server(system: System, queue: int) -> int:
    """One at random, where they can differ."""
    station = system.stations[queue]
    slot = station.idle - 1
    if slot and station.up != NONE:
        slot = int(draw(system, station.choices) * station.idle)
    return system.servers[station.first_server + slot].idle_slot


@inlined
def _dispensability(system: System, index: int, only_working: bool) -> int:
    server = system.servers[index]
    if server.activity == r.SERVING and not (only_working and server.is_down):
        return 1 + (0 if server.job == NONE else rank_of(system, server.job))
    is_spare = not only_working and (server.activity == r.IDLE or server.activity == r.AWAY)
    return (1 + len(system.classes)) * is_spare


@inlined
def most_dispensable(system: System, queue: int, only_working: bool) -> int:
    """One without a customer or else with the lowest priority, at random; or NONE."""
    station, highest, ties = system.stations[queue], 1, 0
    for index in range(station.first_server, station.first_server + station.servers):
        own = _dispensability(system, index, only_working)
        ties, highest = (ties if own <= highest else 0) + (own >= highest), max(highest, own)
    left = int(draw(system, station.choices) * ties) if ties > 1 else 0
    for index in range(station.first_server, station.first_server + station.servers):
        left -= _dispensability(system, index, only_working) == highest
        if left < 0:
            return index
    return NONE
