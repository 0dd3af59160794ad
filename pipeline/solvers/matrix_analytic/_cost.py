"""What one steady state of a single queue costs."""

from pipeline.models._components._single_queue import SingleQueue
from pipeline.solvers._request import Cost

# Each of these covers both of a point's solves.
_SECONDS_WITH_PHASES = 1e-2
_SECONDS_BY_QUADRATURE = 5e-2
_SECONDS_A_LEVEL = 6e-5
_SECONDS_A_CUBED_PHASE = 2e-9
# The matrix G costs as much as this many levels.
_LEVELS_OF_G = 20
# A higher capacity is seldom reached, and then left out.
_MOST_LEVELS = 20_000


def queue_cost(queue: SingleQueue) -> Cost:
    """Every listed level takes a few dense operations on its joint phases."""
    station, arrivals = queue.station, queue.arrivals()
    band = max(counts[0] for counts, _ in arrivals.batches)
    fixed = _SECONDS_WITH_PHASES if station._has_phases() else _SECONDS_BY_QUADRATURE
    phases = len(arrivals.D0) * (station._phase_count() if station._server_count > 1 else 1)
    levels = min(station.capacity or station._server_count + band, _MOST_LEVELS)
    # Levels with idle servers have fewer phases.
    full_levels = max(levels - 0.75 * station._server_count, 1) + _LEVELS_OF_G
    work = _SECONDS_A_CUBED_PHASE * band * full_levels * float(phases) ** 3
    return Cost(fixed + _SECONDS_A_LEVEL * levels + work, 1e7 + 16.0 * band * levels * phases**2)
