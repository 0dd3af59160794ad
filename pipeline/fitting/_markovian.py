"""A Markovian arrival process that is as bursty as a log, at every time scale.

Each gap is drawn from one of m Erlang branches, and a Markov chain picks the next branch: the
structure of Okamura and Dohi, "Faster Maximum Likelihood Estimation Algorithms for Markovian
Arrival Processes" (2009). Likelihood is ruled by the short gaps and says little of the slow swings
that fill a queue. So the m² parameters are found by least squares instead, on

- the Laplace transform and the second moment of a gap,
- the index of dispersion of counts, at windows that double, and
- the mean wait when the log is replayed to an exponential server, at five loads.

Each difference is divided by its tolerance, and the *misfit* is the largest of them.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.special import softmax

from pipeline.fitting._gap_statistics import Dispersion, local_stages
from pipeline.fitting._map_figures import Processes
from pipeline.fitting._replay import Replay, batch_effect

MAX_PHASES = 16
_BRANCHES, _MAX_BRANCHES = 6, 10
_FIRST_LOAD = 0.8
_LOADS = np.array([0.3, 0.5, 0.7, _FIRST_LOAD, 0.9])
_WAIT_TOLERANCES = np.array([0.04, 0.03, 0.025, 0.015, 0.06])
# In mean services. Waits far below this matter to nobody, however large their relative error.
_SMALL_WAIT = 0.05
_TRANSFORM_POINTS = 4.0 ** np.arange(-2, 4)
_BOUND = 18.0
_STEP = 1e-5
_DRAWN_STARTS = 3


class Targets:
    """What a process should share with gaps of mean 1, between batches of these `sizes`."""

    def __init__(self, gaps: np.ndarray, dispersion: Dispersion, sizes: np.ndarray) -> None:
        replay, root, squares = Replay(gaps, is_arrivals=True), math.sqrt(len(gaps)), gaps**2
        waits = np.array([replay.waits(load).mean() for load in _LOADS])
        if sizes.max() > 1:
            waits *= batch_effect(gaps, sizes, _LOADS)
        # A queue forgets its past in some 4 W / (1 − load) arrivals. A short log has few such
        # spells, and no process can follow its chance at every load, so one load comes first.
        chance = np.sqrt(4 * waits / ((1 - _LOADS) * len(gaps))) * (_LOADS != _FIRST_LOAD)
        self.size, self.windows = len(gaps), dispersion.windows
        self.values = np.concatenate(
            [
                np.log(waits + _SMALL_WAIT),
                [np.exp(-point * gaps).mean() for point in _TRANSFORM_POINTS],
                [np.log(squares.mean())],
                np.log(dispersion.indices),
            ]
        )
        self.tolerances = np.concatenate(
            [
                np.hypot(_WAIT_TOLERANCES, chance / 4),
                np.full(len(_TRANSFORM_POINTS), math.hypot(0.01, 1 / root)),
                [math.hypot(0.05, 2 * squares.std() / squares.mean() / root)],
                np.hypot(0.05, 2.5 * dispersion.noise),
            ]
        )

    def differences(self, processes: Processes) -> np.ndarray:
        with np.errstate(all="ignore"):
            figures = [
                np.log(processes.mean_waits(_LOADS) + _SMALL_WAIT),
                processes.transform(_TRANSFORM_POINTS),
                np.log(processes.second_moment()),
                np.log(processes.dispersion(self.windows)),
            ]
        scaled = (np.hstack(figures) - self.values) / self.tolerances
        return np.nan_to_num(scaled, nan=1e4, posinf=1e4, neginf=-1e4)


class Candidate(NamedTuple):
    """`logs` has the log of each branch's mean on its diagonal. Off it are the log odds of going
    to another branch against staying."""

    stages: tuple[int, ...]
    logs: np.ndarray
    squares: float = math.inf
    misfit: float = math.inf

    def process(self) -> Processes:
        return _processes(self.stages, self.logs[None])


def _processes(stages: tuple[int, ...], logs: np.ndarray) -> Processes:
    ends, size = np.cumsum(stages), sum(stages)
    rates = np.array(stages) * np.exp(-np.diagonal(logs, axis1=1, axis2=2))
    switching = softmax(logs * (1 - np.eye(len(stages))), axis=2)
    onward = np.eye(size, k=1)
    onward[ends - 1] = 0
    D0 = np.repeat(rates, stages, axis=1)[:, :, None] * (onward - np.eye(size))
    D1 = np.zeros_like(D0)
    D1[:, (ends - 1)[:, None], ends - stages] = rates[:, :, None] * switching
    return Processes(D0, D1)


def _improved(start: Candidate, targets: Targets, steps: int) -> Candidate:
    shape = start.logs.shape

    def differences(rows: np.ndarray) -> np.ndarray:
        return targets.differences(_processes(start.stages, rows.reshape(-1, *shape)))

    def slopes(logs: np.ndarray) -> np.ndarray:
        moved = differences(np.vstack([logs, logs + _STEP * np.eye(logs.size)]))
        return (moved[1:] - moved[0]).T / _STEP

    try:
        found = least_squares(
            lambda logs: differences(logs)[0],
            start.logs.ravel().clip(1e-3 - _BOUND, _BOUND - 1e-3),
            slopes,
            bounds=(-_BOUND, _BOUND),
            max_nfev=steps,
            ftol=1e-3,
        )
    except np.linalg.LinAlgError:
        return start
    return Candidate(start.stages, found.x.reshape(shape), found.cost, np.abs(found.fun).max())


def _drawn(stages: tuple[int, ...], size: int, random: np.random.Generator) -> Candidate:
    """Branches from fast to slow, each left after its own number of arrivals."""
    count = len(stages)
    logs = -random.uniform(0, max(math.log(size / 50), 1), (count, 1))
    logs = logs + random.normal(-1, 1, (count, count))
    np.fill_diagonal(logs, np.linspace(-1, 1, count) * random.uniform(0.3, 2.5))
    return Candidate(stages, logs)


def _split(old: Candidate, branch: int, random: np.random.Generator) -> Candidate:
    """Nearly the same process, with one branch as two."""
    copied = [*range(len(old.stages)), branch]
    logs = old.logs[np.ix_(copied, copied)]
    logs[:, [branch, -1]] -= math.log(2)
    logs[branch, -1] = logs[-1, branch] = random.uniform(-6, 0)
    means = np.diagonal(old.logs)[copied]
    means[[branch, -1]] += (-0.3, 0.3)
    np.fill_diagonal(logs, means)
    return Candidate((*old.stages, old.stages[branch]), logs)


def growing_processes(
    gaps: np.ndarray, targets: Targets, max_phases: int | None
) -> Iterator[Candidate]:
    """The best process that is found with 2, 3, ... branches."""
    random, limit = np.random.default_rng(0), min(max_phases or MAX_PHASES, MAX_PHASES)
    regular = max(1, math.ceil(local_stages(gaps) - 0.15))
    best: Candidate | None = None
    for count in range(2, min(limit, _MAX_BRANCHES if max_phases else _BRANCHES) + 1):
        # Either all branches are as regular as neighbouring gaps are, or only the fastest is.
        shapes = {
            (min(regular, limit // count),) * count,
            (min(regular, limit - count + 1, MAX_PHASES // 2),) + (1,) * (count - 1),
        }
        starts = [
            _drawn(stages, targets.size, random)
            for stages in sorted(shapes)
            for _ in range(_DRAWN_STARTS)
        ]
        if best is not None:
            starts += [_split(best, branch, random) for branch in range(count - 1)]
        tried = [_improved(start, targets, 12) for start in starts if sum(start.stages) <= limit]
        best = _improved(min(tried, key=lambda candidate: candidate.squares), targets, 50)
        yield best
