"""The state of a simulated system, as arrays of records that compiled code works on."""

from typing import NamedTuple

import numpy as np

NONE = -1

# Kinds of model.
NETWORK, SINGLE_QUEUE, FORK_JOIN, SHORTEST_QUEUE, COUPLED, POLLING = range(6)
# How a stream chooses among its routes.
TO_ALL, AT_RANDOM, IN_TURN = range(3)
# Timers with higher numbers go first at equal times. Streams follow these, and then servers.
OBSERVATION, SWITCHOVER, FIRST_STREAM = range(3)

# The columns of `numbers`. Its rows are the queues, and then these, counted from the end.
WEIGHT, SUM, SQUARES, ZEROS, BUSY, STARTS, WAITS, COMPLETIONS = NUMBER_COLUMNS = range(8)
WHOLE, LONGEST, AT_ARRIVALS, AT_DEPARTURES = NUMBER_ROWS = range(-4, 0)
# The rows of `durations`, whose columns are the first four of `numbers`.
WAIT, SOJOURN, VIRTUAL_WAIT = DURATION_ROWS = range(3)
# Columns of `snapshots`, counted from the end. The queues come first.
TOTAL, OCCUPIED = -2, -1

BINS_AN_OCTAVE, OCTAVES = 512, 32


def _record(whole: str, real: str = "") -> np.dtype:
    return np.dtype([(n, "i8") for n in whole.split()] + [(n, "f8") for n in real.split()], True)


# What does not change in a run. The `wants_` fields switch on tallies that cost time.
SETTINGS = _record(
    "kind first_server job_margin variate_margin choices has_switchovers ends_when_empty "
    "starts_anywhere wants_bins wants_products wants_longest wants_virtual",
    "lowest_edge",
)
STATE = _record(
    "timers events replications needs_supplies is_running observed present "
    "jobs_in_use free_job unused_job unsettled "
    "polled allowance is_new_visit is_polling_busy is_resting was_free",
    "now speed virtual_until",
)
# `service` and its like are sources of variates. `line` to `line_end` are the jobs that wait.
STATION = _record(
    "servers capacity first_server service first_service choices first_route end_route "
    "first_phase phases lengths restart clock switchover limit is_gated "
    "present busy line line_end idle_server phase is_opening is_unsettled next_unsettled initial",
    "since stays start_share",
)
SERVER = _record("station job next_idle")
JOB = _record("next parent tasks", "born entered")
# A renewal stream has `gaps`. Any other has phases, and `gaps` of mean 1 to scale.
STREAM = _record(
    "gaps choices batch first_phase end_phase dispatch first_route end_route owner turn first_turn",
    "mean_gap",
)
# `population` counts the copies of a stream that are in the phase.
PHASE = _record("first_move end_move population initial", "rate")
# `threshold` cumulates the probabilities of a phase's moves, and likewise of routes.
MOVE = _record("target customers first_route end_route", "threshold")
ROUTE = _record("queue customers", "threshold")
TIMER = _record("owner", "time")


class System(NamedTuple):
    settings: np.ndarray
    state: np.ndarray
    stations: np.ndarray
    servers: np.ndarray
    jobs: np.ndarray
    streams: np.ndarray
    phases: np.ndarray
    moves: np.ndarray
    routes: np.ndarray
    calendar: np.ndarray  # a binary heap of timers
    places: np.ndarray  # where each timer is in it, or NONE
    sources: np.ndarray
    variates: np.ndarray
    # The points of the measures, rising.
    counts_at: np.ndarray
    durations_at: np.ndarray
    times_at: np.ndarray
    # Sums, which the caller reads and clears.
    deviations: np.ndarray  # of each source's variates from their mean
    numbers: np.ndarray
    number_bins: np.ndarray  # odd bins hold `counts_at`, and even ones what lies between
    products: np.ndarray
    durations: np.ndarray
    duration_bins: np.ndarray
    histograms: np.ndarray
    snapshots: np.ndarray
    snapshot_bins: np.ndarray
