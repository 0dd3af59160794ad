"""The supplies of the event loop: its timers, its variates and its jobs."""

import numpy as np

from pipeline._jit import inlined
from pipeline.solvers.simulation._queues._records import NONE, System


@inlined
def _sift(system: System, place: int, owner: int, time: float) -> None:
    """Put a timer into the heap's gap at `place`."""
    calendar, places, size = system.calendar, system.places, system.state[0].timers
    while place > 0:
        parent = calendar[(place - 1) >> 1]
        if parent.time < time or (parent.time == time and parent.owner > owner):
            break
        calendar[place].time, calendar[place].owner = parent.time, parent.owner
        places[parent.owner], place = place, (place - 1) >> 1
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size:
            a, b = calendar[child], calendar[child + 1]
            child += (b.time < a.time) | ((b.time == a.time) & (b.owner > a.owner))
        first = calendar[child]
        if time < first.time or (time == first.time and owner > first.owner):
            break
        calendar[place].time, calendar[place].owner = first.time, first.owner
        places[first.owner], place = place, child
    calendar[place].time, calendar[place].owner, places[owner] = time, owner, place


@inlined
def schedule(system: System, owner: int, time: float) -> None:
    """Set a timer, whether or not it is running."""
    state, place = system.state[0], system.places[owner]
    if place == NONE:
        place = state.timers
        state.timers += 1
    _sift(system, place, owner, time)


@inlined
def cancel(system: System, owner: int) -> None:
    state, place = system.state[0], system.places[owner]
    if place != NONE:
        system.places[owner] = NONE
        state.timers -= 1
        if place < state.timers:
            last = system.calendar[state.timers]
            _sift(system, place, last.owner, last.time)


@inlined
def draw(system: System, source: int) -> float:
    record = system.sources[source]
    value = system.variates[source, record.used & (system.variates.shape[1] - 1)]
    record.used += 1
    system.deviations[source] += value - record.mean
    if record.drawn - record.used <= system.settings[0].variate_margin:
        system.state[0].needs_supplies = True
    return value


@inlined
def choose(system: System, options: np.ndarray, first: int, end: int, source: int) -> int:
    """One of these moves or routes by their thresholds, or `end` if they leave that chance."""
    if first == end or options[first].threshold >= 1:
        return first
    chance = draw(system, source)
    while first < end and options[first].threshold <= chance:
        first += 1
    return first


@inlined
def new_job(system: System, parent: int) -> int:
    state = system.state[0]
    index = state.free_job
    if index == NONE:
        index = state.unused_job
        state.unused_job += 1
    else:
        state.free_job = system.jobs[index].next
    state.jobs_in_use += 1
    if state.jobs_in_use + system.settings[0].job_margin > len(system.jobs):
        state.needs_supplies = True
    job = system.jobs[index]
    job.born, job.parent, job.tasks = state.now, parent, 0
    return index


@inlined
def free_job(system: System, index: int) -> None:
    state = system.state[0]
    system.jobs[index].next, state.free_job = state.free_job, index
    state.jobs_in_use -= 1


@inlined
def time_left(system: System, owner: int) -> float:
    return system.calendar[system.places[owner]].time - system.state[0].now


@inlined
def clear_calendar(system: System) -> None:
    """Forget all timers and jobs, and start the clock again."""
    state = system.state[0]
    for place in range(state.timers):
        system.places[system.calendar[place].owner] = NONE
    state.timers = state.observed = state.present = state.jobs_in_use = state.unused_job = 0
    state.free_job = state.unsettled = NONE
    state.now = 0.0
