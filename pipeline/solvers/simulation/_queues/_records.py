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
WEIGHT, SUM, SQUARES, ZEROS, BUSY, STARTS, WAITS, COMPLETIONS, BLOCKED = NUMBER_COLUMNS = range(9)
WHOLE, LONGEST, AT_ARRIVALS, AT_DEPARTURES = NUMBER_ROWS = range(-4, 0)
# The rows of `durations`, whose columns are the first four of `numbers`.
# The waits of those who give up count under both `WAIT` and `GAVE_UP`.
WAIT, SOJOURN, VIRTUAL_WAIT, GAVE_UP = DURATION_ROWS = range(4)
# Columns of `snapshots`, counted from the end. The queues come first.
TOTAL, OCCUPIED, HAS_FREE_SERVER = SNAPSHOT_COLUMNS = range(-3, 0)
# The customers that `fates` counts, and the columns of `class_sums`, by class and queue.
OFFERED, LOST, ABANDONED = FATES = range(3)
PRESENT, WAITING, ADMITTED, SERVED = CLASS_COLUMNS = range(4)
# What a server is doing, and what a job is.
OFF_DUTY, IDLE, AWAY, SERVING, HELD = range(5)
IN_LINE, IN_SERVICE, DONE = range(3)

BINS_AN_OCTAVE, OCTAVES = 512, 32


def _record(whole: str, real: str = "") -> np.dtype:
    return np.dtype([(n, "i8") for n in whole.split()] + [(n, "f8") for n in real.split()], True)


# What does not change in a run. The `wants_` fields switch on tallies that cost time.
SETTINGS = _record(
    "kind first_server job_margin variate_margin choices has_switchovers ends_when_empty "
    "starts_anywhere wants_bins wants_products wants_longest wants_virtual "
    "wants_probes first_station first_job",
    "lowest_edge last_probe_ends",
)
STATE = _record(
    "timers events replications needs_supplies is_running observed present "
    "jobs_in_use free_job unused_job unsettled "
    "polled allowance is_new_visit is_polling_busy is_resting was_free "
    "with_room changes_made probes is_deadlocked",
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
# The same three for the general event loop. `idle` servers are up, and are listed in `idle_slot`.
GENERAL_STATION = _record(
    "servers capacity first_server first_service choices first_phase phases lengths restart clock "
    "blocks is_delay is_sharing preempts supply least most patience up down fails_idle vacation "
    "first_staff staff on_duty present waiting busy blocked idle pool first_blocked last_blocked "
    "phase is_opening is_unsettled next_unsettled has_room next_with_room",
    "since attained",
)
GENERAL_SERVER = _record("station job activity is_down holds idle_slot slot", "up_left")
# `mate` is the next of a batch. A job in a pool is a node of a skew heap by `work`, whose children
# are `previous` and `next`. A `probe` is the snapshot whose wait a job of no class measures.
GENERAL_JOB = _record(
    "next parent tasks previous mate customer_class queue server status has_started is_restarting "
    "probe",
    "born entered work",
)
# By queue and class. The jobs from `line` to `line_end`, and those `working`, are of that rank.
BUFFER = _record("service first_route end_route rank initial present waiting line line_end working")
CUSTOMER_CLASS = _record("entrance is_closed")
# From `time` on, a stream has this factor, or a queue has so many servers.
CHANGE = _record("stream queue", "time value")
# A renewal stream has `gaps`. Any other has phases, and `gaps` of mean 1 to scale.
STREAM = _record(
    "gaps choices batch first_phase end_phase dispatch first_route end_route owner turn first_turn",
    "mean_gap first_factor factor gap_left",
)
# `population` counts the copies of a stream that are in the phase.
PHASE = _record("first_move end_move population initial", "rate")
# `threshold` cumulates the probabilities of a phase's moves, and likewise of routes.
MOVE = _record("target customers first_route end_route", "threshold")
ROUTE = _record("queue customers customer_class", "threshold")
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
    buffers: np.ndarray
    classes: np.ndarray
    changes: np.ndarray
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
    probe_bins: np.ndarray
    fates: np.ndarray
    class_sums: np.ndarray
