"""What happens when a stream's timer runs out."""

from pipeline._jit import inlined
from pipeline.solvers.simulation._queues import _records as r
from pipeline.solvers.simulation._queues._calendar import choose, draw, free_job, new_job, schedule
from pipeline.solvers.simulation._queues._records import NONE, System
from pipeline.solvers.simulation._queues._stations import admit
from pipeline.solvers.simulation._queues._tallies import tally_number


@inlined
def next_gap(system: System, index: int) -> float:
    stream = system.streams[index]
    if stream.first_phase < stream.end_phase:
        rate = 0.0
        for phase in range(stream.first_phase, stream.end_phase):
            rate += system.phases[phase].population * system.phases[phase].rate
        stream.mean_gap = 1 / rate
    return stream.mean_gap * draw(system, stream.gaps)


@inlined
def schedule_stream(system: System, index: int) -> None:
    schedule(system, r.FIRST_STREAM + index, system.state[0].now + next_gap(system, index))


@inlined
def _change_phase(system: System, index: int) -> int:
    """The move that one of the stream's copies makes."""
    stream, phases = system.streams[index], system.phases
    left, chosen = draw(system, stream.choices) / stream.mean_gap, NONE
    for phase in range(stream.first_phase, stream.end_phase):
        if phases[phase].population:
            chosen, left = phase, left - phases[phase].population * phases[phase].rate
            if left < 0:
                break
    old = phases[chosen]
    move = choose(system, system.moves, old.first_move, old.end_move, stream.choices)
    old.population -= 1
    phases[stream.first_phase + system.moves[move].target].population += 1
    return move


@inlined
def shortest_queue(system: System) -> int:
    """Of those with room, if any has."""
    chance, least, ties, chosen = draw(system, system.settings[0].choices), 0, 0, 0
    for queue in range(len(system.stations)):
        station = system.stations[queue]
        if station.present < station.capacity:
            if not ties or station.present < least:
                least, ties = station.present, 0
            ties += station.present == least
    rank = int(chance * ties)
    for queue in range(len(system.stations)):
        station = system.stations[queue]
        if station.present == least and least < station.capacity:
            chosen = queue if rank == 0 else chosen
            rank -= 1
    return chosen


@inlined
def next_batch(system: System, index: int) -> tuple[int, int, int]:
    """How many times the stream now sends customers along the routes from a first to an end."""
    stream, kind = system.streams[index], system.settings[0].kind
    size, first, end = 1, stream.first_route, stream.end_route
    if stream.first_phase < stream.end_phase:
        move = system.moves[_change_phase(system, index)]
        size = move.customers
        if move.first_route < move.end_route:
            first, end = move.first_route, move.end_route
    if not size:
        return 0, first, end
    if stream.batch != NONE:
        arrivals, size = size, 0
        for _ in range(arrivals):
            size += int(draw(system, stream.batch))
    if kind == r.SHORTEST_QUEUE:
        first += shortest_queue(system)
        end = first + 1
    elif stream.dispatch == r.AT_RANDOM:
        first = choose(system, system.routes, first, end, stream.choices)
        end = first + 1
    elif stream.dispatch == r.IN_TURN:
        owner = system.streams[stream.owner]
        first, owner.turn = first + owner.turn, (owner.turn + 1) % (end - first)
        end = first + 1
    if kind == r.SINGLE_QUEUE:
        tally_number(system, len(system.numbers) + r.AT_ARRIVALS, system.state[0].present, 1.0)
    return size, first, end


@inlined
def arrive(system: System, index: int) -> None:
    size, first, end = next_batch(system, index)
    schedule_stream(system, index)
    for _ in range(size):
        _send(system, first, end)


@inlined
def _send(system: System, first_route: int, end_route: int) -> None:
    parent = new_job(system, NONE) if system.settings[0].kind == r.FORK_JOIN else NONE
    for route in range(first_route, end_route):
        for _ in range(system.routes[route].customers):
            job = new_job(system, parent)
            system.fates[r.OFFERED] += 1
            if not admit(system, system.routes[route].queue, job):
                system.fates[r.LOST] += 1
                free_job(system, job)
            elif parent != NONE:
                system.jobs[parent].tasks += 1
    if parent != NONE and not system.jobs[parent].tasks:
        free_job(system, parent)
