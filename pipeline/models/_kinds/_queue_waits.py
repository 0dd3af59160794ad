"""Waiting times in a single queue, as rewards on the state that an arrival finds.

These are formulas (4.8) to (4.11) of van den Hout and Blanc, "The Power-Series Algorithm
Extended to the BMAP/PH/1 Queue", 1993. Customers' rewards are sums over those admitted per unit
time.
"""

from collections.abc import Collection, Iterator

import numpy as np

from pipeline.chains._moves import ByCell
from pipeline.chains._reward_types import RewardTerm
from pipeline.models._components._station import MSP, Station
from pipeline.models._queueing._station_network import StationDynamics

# With the multiplicity of each one's pole at load 1.
WAIT_REWARDS = {
    "p_no_delay": 0,
    "wait_second_moment": 2,
    "virtual_wait_mean": 1,
    "virtual_wait_second_moment": 2,
}


def wait_rewards(station: Station) -> Collection[str]:
    """Those that the chain of this station gives."""
    if isinstance(station.service, MSP):
        return ()
    return ("p_no_delay",) if station._server_count > 1 else WAIT_REWARDS


def wait_terms(queue: StationDynamics, name: str, lengths: np.ndarray) -> Iterator[RewardTerm]:
    if name.startswith("virtual"):
        power = 1 if name == "virtual_wait_mean" else 2
        yield from _work_terms(queue, power, lengths, [(lengths > 0, lengths - 1.0)])
        return
    for (size,), rates in queue.arrivals.batches:
        arriving = {1: ByCell([rates.sum(axis=1)])}
        admitted = np.minimum(size, queue.limits[0] - lengths)
        if name == "p_no_delay":
            yield _undelayed(queue, lengths, admitted), arriving
        else:
            places = [((lengths > 0) & (k < admitted), lengths + k - 1.0) for k in range(size)]
            for weight, phases in _work_terms(queue, 2, lengths, places):
                yield weight, {**phases, **arriving}
            own = _squared_waits_in_own_batch(queue, int(min(size, queue.limits[0])))
            yield own * (lengths == 0), arriving


def _undelayed(queue: StationDynamics, lengths: np.ndarray, admitted: np.ndarray) -> np.ndarray:
    zero = queue.processes[0].first_zero
    if zero:
        return (lengths == 0) * (1 - zero**admitted) / (1 - zero)
    return np.clip(queue.stations[0].servers - lengths, 0, admitted)


def _residuals(queue: StationDynamics) -> tuple[np.ndarray, np.ndarray, float, float]:
    """The first two moments of the rest of a service, by phase, and of a whole regular service."""
    process = queue.processes[0]
    moving = process.local[1]
    leaving = np.diag(moving.sum(axis=1) + process.done[1][:, 0]) - moving
    first = np.linalg.solve(leaving, np.ones(len(moving)))
    service = queue.stations[0]._times()["service"]
    return first, 2 * np.linalg.solve(leaving, first), service.moment(1), service.moment(2)


def _work_terms(
    queue: StationDynamics,
    power: int,
    lengths: np.ndarray,
    places: list[tuple[np.ndarray, np.ndarray]],
) -> Iterator[RewardTerm]:
    """A moment of the rest of a service plus k whole ones, summed over places (taken?, k)."""
    first, second, mean, square = _residuals(queue)
    count, whole, pairs = np.zeros((3, len(lengths)))
    for taken, ahead in places:
        count += taken
        whole += taken * ahead
        pairs += taken * ahead * (ahead - 1)

    def rest(moment: np.ndarray) -> dict[int, ByCell]:
        return {0: ByCell([np.zeros(1), moment], np.minimum(lengths, 1))}

    if power == 1:
        yield from [(count, rest(first)), (whole * mean, {})]
    else:
        yield from [(count, rest(second)), (2 * whole * mean, rest(first))]
        yield whole * square + pairs * mean**2, {}


def _squared_waits_in_own_batch(queue: StationDynamics, size: int) -> float:
    """For a batch that finds the queue empty: those after the first real service wait for it."""
    first, second, mean, square = _residuals(queue)
    start, zero = queue.processes[0].fresh(1), queue.processes[0].first_zero
    ahead = np.arange(size - 1)
    waits = start @ second + ahead * (square + 2 * mean * (start @ first) + (ahead - 1) * mean**2)
    # The place with k whole services ahead exists if at most size - 2 - k services were zero.
    return float(waits @ (1 - zero ** (size - 1 - ahead)))
