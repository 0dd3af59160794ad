"""Which measures have no meaning for a model, and why.

Blocking deadlocks if the queues on a cycle can all be full at once; see Kundu and Akyildiz,
"Deadlock Free Buffer Allocation in Closed Queueing Networks", 1989.
"""

from functools import lru_cache

import numpy as np

from pipeline._linalg import reachable
from pipeline._measures import MEASURES
from pipeline.models._operations._layout import Layout

_OF_THE_START = ("p_no_delay", "wait_cdf", "wait_quantile", "wait_second_moment", "service_level")
_OF_ORDINARY_STATIONS = [name for name in MEASURES if name.startswith(("virtual_", "busy_period"))]
_OF_ARRIVALS = [name for name in MEASURES if name.startswith(("arrival_", "departure_"))]
_STEADY = [name for name, measure in MEASURES.items() if not measure.transient]


@lru_cache(maxsize=1)
def reasons_against(layout: Layout) -> dict[str, str]:
    reasons = dict.fromkeys(_OF_ORDINARY_STATIONS, "it is defined only for plain open stations")
    station = layout.stations[0]
    if layout.populations.any() or layout.is_saturated:
        reasons |= dict.fromkeys(_OF_ARRIVALS, "not all its customers come by a stream")
    if layout.ranks.any() or station.service_batch is not None:
        reasons["transient_service_level"] = "the wait depends on the class, or on who comes later"
    if layout.is_sharing[0]:
        names = [*_OF_THE_START, "transient_service_level"]
        reasons |= dict.fromkeys(names, "under processor sharing every service starts at once")
    remedy = "so it has only transient measures"
    if layout.schedules:
        reasons |= dict.fromkeys(_STEADY, f"a schedule leaves it no steady state, {remedy}")
    elif cycle := _deadlock(layout):
        names = [repr(layout.names[queue]) for queue in cycle]
        cause = f"it can deadlock, with {', '.join(names[:-1])} and {names[-1]} full and blocked"
        reasons |= dict.fromkeys(_STEADY, f"{cause} by each other, {remedy}")
    return reasons


def _deadlock(layout: Layout) -> list[int]:
    """The queues of a cycle that can fill up. With several closed classes it errs on that side."""
    # Those who wait and give up make room.
    makes_room = layout.is_impatient & (layout.limits > layout.servers)
    links = layout.blocked_by & (layout.blocks & ~makes_room)[:, None]
    customers = np.where(layout.populations > 0, layout.populations, np.inf)
    for start in np.flatnonzero(links.any(axis=1)).tolist():
        here = np.arange(len(links)) == start
        loops = reachable(links, here) & reachable(links.T, here)
        room, cycle = _smallest_cycle(links, layout.limits, start)
        if cycle and room <= customers[layout.is_visited[:, loops].any(axis=1)].sum():
            return cycle
    return []


def _smallest_cycle(links: np.ndarray, limits: np.ndarray, start: int) -> tuple[float, list[int]]:
    """The least total capacity of a cycle through `start`, and its queues; by Dijkstra's method."""
    paths, done = [(float(limits[start]), [start])], set()
    while paths:
        paths.remove(nearest := min(paths))
        room, path = nearest
        if links[path[-1], start]:
            return nearest
        if path[-1] not in done:
            done.add(path[-1])
            paths += [
                (room + limits[q], [*path, q]) for q in np.flatnonzero(links[path[-1]]).tolist()
            ]
    return np.inf, []
