"""The general loop's lines, and the pool of those who share servers."""

from pipeline._jit import inlined
from pipeline.solvers.simulation._queues import _records as r
from pipeline.solvers.simulation._queues._calendar import cancel, draw, schedule
from pipeline.solvers.simulation._queues._records import NONE, System
from pipeline.solvers.simulation._queues._tallies import tally_station


@inlined
def tally_general(system: System, queue: int) -> None:
    """Add the time since the station last changed. It must precede every change."""
    station = system.stations[queue]
    span = system.state[0].now - station.since
    if span > 0:
        # Those who share servers are held up for the rest of their time.
        speed = station.busy / max(station.present, 1)
        station.attained = (station.attained + span * speed) * (station.pool != NONE)
        for index in range(len(system.classes)):
            buffer = system.buffers[queue, index]
            waiting = buffer.present * (1 - speed) if station.is_sharing else buffer.waiting
            system.class_sums[index, queue, r.PRESENT] += span * buffer.present
            system.class_sums[index, queue, r.WAITING] += span * waiting
            system.numbers[queue, r.WAITS] += span * waiting
        system.numbers[queue, r.BLOCKED] += span * station.blocked
        tally_station(system, queue)


@inlined
def rank_of(system: System, index: int) -> int:
    job = system.jobs[index]
    return system.buffers[job.queue, job.customer_class].rank


@inlined
def join_line(system: System, index: int, at_head: bool) -> None:
    job = system.jobs[index]
    station, line = system.stations[job.queue], system.buffers[job.queue, rank_of(system, index)]
    job.previous, job.next = (NONE, line.line) if at_head else (line.line_end, NONE)
    job.status = r.IN_LINE
    _link(system, index, index, index)
    _count(system, index, 1)
    if station.patience != NONE:
        gives_up = system.state[0].now + draw(system, station.patience)
        schedule(system, system.settings[0].first_job + index, gives_up)


@inlined
def leave_line(system: System, index: int) -> None:
    job = system.jobs[index]
    _link(system, index, job.next, job.previous)
    _count(system, index, -1)
    cancel(system, system.settings[0].first_job + index)


@inlined
def _link(system: System, index: int, after_previous: int, before_next: int) -> None:
    job = system.jobs[index]
    line = system.buffers[job.queue, rank_of(system, index)]
    if job.previous == NONE:
        line.line = after_previous
    else:
        system.jobs[job.previous].next = after_previous
    if job.next == NONE:
        line.line_end = before_next
    else:
        system.jobs[job.next].previous = before_next


@inlined
def _count(system: System, index: int, change: int) -> None:
    job = system.jobs[index]
    if job.probe == NONE:
        system.stations[job.queue].waiting += change
        system.buffers[job.queue, job.customer_class].waiting += change


@inlined
def first_in_line(system: System, queue: int) -> int:
    for rank in range(len(system.classes)):
        if system.buffers[queue, rank].line != NONE:
            return system.buffers[queue, rank].line
    return NONE


@inlined
def merged(system: System, first: int, second: int) -> int:
    """The root of one skew heap from two; see Sleator and Tarjan, "Self-Adjusting Heaps", 1986."""
    jobs, root, last = system.jobs, NONE, NONE
    while first != NONE or second != NONE:
        if first == NONE or (second != NONE and jobs[second].work < jobs[first].work):
            first, second = second, first
        if last == NONE:
            root = first
        else:
            jobs[last].previous = first
        if second == NONE:
            break
        last, first = first, jobs[first].next
        jobs[last].next = jobs[last].previous
    return root
