"""What the event loop adds to the sums."""

import math

import numpy as np

from pipeline._jit import inlined
from pipeline.solvers.simulation._queues import _records as r
from pipeline.solvers.simulation._queues._records import System

# Durations are differences of clock times, so one that should equal a point can miss it by this.
_CLOCK_ROUNDING = 4e-15


@inlined
def _count_below(points: np.ndarray, value: float) -> int:
    low, high = 0, len(points)
    while low < high:
        middle = (low + high) >> 1
        if points[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low


@inlined
def _number_bin(system: System, number: int) -> int:
    below = _count_below(system.counts_at, number)
    return 2 * below + (below < len(system.counts_at) and system.counts_at[below] == number)


@inlined
def tally_number(system: System, row: int, number: int, weight: float) -> None:
    numbers = system.numbers
    numbers[row, r.WEIGHT] += weight
    numbers[row, r.SUM] += weight * number
    numbers[row, r.SQUARES] += weight * number * number
    numbers[row, r.ZEROS] += weight * (number == 0)
    if system.settings[0].wants_bins:
        system.number_bins[row, _number_bin(system, number)] += weight


@inlined
def tally_station(system: System, queue: int) -> None:
    """Add the time since the station last changed. It must precede every change."""
    station, now = system.stations[queue], system.state[0].now
    if system.settings[0].wants_products:
        for index in range(len(system.stations)):
            other = system.stations[index]
            area = (now - max(station.since, other.since)) * station.present * other.present
            system.products[min(queue, index), max(queue, index)] += area
    tally_number(system, queue, station.present, now - station.since)
    system.numbers[queue, r.BUSY] += (now - station.since) * station.busy
    station.since = now


@inlined
def tally_whole(system: System, span: float) -> None:
    tally_number(system, len(system.numbers) + r.WHOLE, system.state[0].present, span)
    if system.settings[0].wants_longest:
        longest = 0
        for queue in range(len(system.stations)):
            longest = max(longest, system.stations[queue].present)
        tally_number(system, len(system.numbers) + r.LONGEST, longest, span)


@inlined
def tally_duration(system: System, row: int, duration: float) -> None:
    durations, least = system.durations, duration - _CLOCK_ROUNDING * system.state[0].now
    durations[row, r.WEIGHT] += 1
    durations[row, r.SUM] += duration
    durations[row, r.SQUARES] += duration * duration
    durations[row, r.ZEROS] += duration == 0
    if len(system.durations_at):
        system.duration_bins[row, _count_below(system.durations_at, least)] += 1
    bins = system.histograms.shape[1]
    if bins and row <= r.SOJOURN:
        octaves = math.log2(max(duration / system.settings[0].lowest_edge, 0.5))
        index = min(1 + max(math.ceil(r.BINS_AN_OCTAVE * octaves), 0), bins - 1)
        system.histograms[row, index * (duration > 0)] += 1


@inlined
def tally_virtual_waits(system: System, until: float, waited: bool) -> None:
    """Anyone who had come since the last call, up to `until`, would have started by now."""
    state, durations = system.state[0], system.durations
    span, shortest = until - state.virtual_until, (state.now - until) * waited
    if span <= 0:
        return
    state.virtual_until, longest = until, shortest + span * waited
    durations[r.VIRTUAL_WAIT, r.WEIGHT] += span
    durations[r.VIRTUAL_WAIT, r.SUM] += span * (shortest + longest) / 2
    durations[r.VIRTUAL_WAIT, r.SQUARES] += (
        span * (shortest**2 + shortest * longest + longest**2) / 3
    )
    counted = 0.0
    for index in range(_count_below(system.durations_at, shortest), len(system.durations_at)):
        within = min(system.durations_at[index] - shortest, span) if waited else span
        system.duration_bins[r.VIRTUAL_WAIT, index] += within - counted
        counted = within
        if counted == span:
            break


@inlined
def tally_probe(system: System, snapshot: int, wait: float) -> None:
    least = wait - _CLOCK_ROUNDING * system.state[0].now
    system.probe_bins[snapshot, _count_below(system.durations_at, least)] += 1


@inlined
def take_snapshot(system: System, has_free_server: bool) -> None:
    state, snapshots = system.state[0], system.snapshots
    for queue in range(len(system.stations)):
        snapshots[state.observed, queue] += system.stations[queue].present
    snapshots[state.observed, r.TOTAL] += state.present
    snapshots[state.observed, r.OCCUPIED] += state.present > 0
    snapshots[state.observed, r.HAS_FREE_SERVER] += has_free_server
    system.snapshot_bins[state.observed, _number_bin(system, state.present)] += 1
    state.observed += 1
