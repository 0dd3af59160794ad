"""One model, drawn from its seed, solved and set against its reference."""

import time
from collections.abc import Callable
from functools import partial
from random import Random
from typing import NamedTuple

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

import pipeline
from benchmarks.calibration.draw_parts import pick
from benchmarks.calibration.judge import SMALLEST_SCALE
from benchmarks.verdicts import chains, queues
from benchmarks.verdicts.trial import Trial

_KINDS = ("network", "shortest_queue", "coupled_processors", "fork_join")
FAMILIES: dict[str, Callable[[Random], Trial]] = {
    "queue": queues.one_queue,
    **{kind: partial(queues.two_queues, kind=kind) for kind in _KINDS},
    "polling": queues.polling,
    "own chain": chains.own_chain,
    "retrials": chains.retrials,
    "net": chains.net,
}
_IN_TURN = [*FAMILIES, "network", "own chain", "own chain"]
_BOUND = 3


class Outcome(NamedTuple):
    seed: int
    family: str
    is_stable: bool | None
    status: str
    method: str
    compared: int  # values
    uncovered: int  # of those, how many are further off than their error
    tolerances: float  # the most that an `ok` value is off
    fault: str
    seconds: float


def draw(seed: int) -> tuple[str, Trial, str, float]:
    """The family, the trial, the method and the tolerance."""
    random, family = Random(seed), _IN_TURN[seed % len(_IN_TURN)]
    method, tolerance = pick(random, auto=4, psa=1, direct=1), random.choice([1e-3, 1e-6, 1e-6])
    return family, FAMILIES[family](random), method, tolerance


def judge(seed: int, budget: float) -> Outcome:
    with threadpool_limits(1, "blas"):
        family, trial, method, tolerance = draw(seed)
        began = time.process_time()
        result = pipeline.solve(
            trial.model, trial.measures, None, method, tolerance, budget_seconds=budget
        )
    status = result["status"].attrs["flag_meanings"].split()[result["status"].item()]
    miss, error, size = _differences(trial, result)
    tolerances = float(np.max(miss / tolerance / size, initial=0)) if status == "ok" else 0.0
    faults = {
        "ok, but unstable": status == "ok" and trial.is_stable is False,
        "ok, but off": tolerances > 1,
        "unstable, but stable": status == "unstable" and trial.is_stable,
        "a bound does not hold": result["evidence"] == _BOUND and (miss > error).any(),
        "a value is negative": any((result[name] < 0).any() for name in trial.measures),
        "it broke": status == "invalid" or "solver broke" in result["message"].item(),
    }
    return Outcome(
        *(seed, family, trial.is_stable, status, result["method"].item()),
        *(int(np.isfinite(error).sum()), int((miss > error).sum()), tolerances),
        "; ".join(fault for fault, is_found in faults.items() if is_found),
        time.process_time() - began,
    )


def _differences(trial: Trial, result: xr.Dataset) -> np.ndarray:
    """For each known value: the least that the result is off, its error, and its size."""
    rows = []
    for (name, *labels), known in trial.known.items():
        if name in trial.measures and trial.is_stable:
            value, error = (
                result[key].loc[tuple(labels)].item() for key in (name, f"{name}_error")
            )
            miss = max(abs(value - known.value) - known.error, 0)
            rows.append((miss, error, max(abs(known.value), SMALLEST_SCALE)))
    return np.reshape(rows, (-1, 3)).T
