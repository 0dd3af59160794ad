"""The queue that a fit predicts, beside the one that its data give when they are replayed."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pipeline.fitting._replay import Replay
from pipeline.models._kinds._union import parse_model
from pipeline.solvers._request import Curve, Request, Solver

LOADS = (0.5, 0.8, 0.9)
QUANTILE = 0.95
_POOR = 0.1
_OTHERS = {
    "exponential": {"kind": "exponential", "mean": 1},
    "constant": {"kind": "deterministic", "value": 1},
}


class Waits(NamedTuple):
    """At one server, by load and in mean services. `other` names the times that were not fitted."""

    other: str
    measure: str
    replayed: np.ndarray
    predicted: np.ndarray


def compare_waits(spec: dict[str, Any], log: np.ndarray, is_arrivals: bool) -> list[Waits]:
    """`log` holds the durations, or each customer's gap. The first result is the mean wait."""
    if not is_arrivals:
        model = {"arrivals": {"kind": "poisson", "rate": 1}, "service": spec}
        measures = ("wait_mean", "wait_quantile")
        return _compare(model, Replay(log, False), "exponential", measures, float(log.mean()))
    steady = {key: value for key, value in spec.items() if key != "profile"}
    found = []
    for other, service in _OTHERS.items():
        model = {"arrivals": steady, "service": service}
        found += _compare(model, Replay(log, True, other), other, ("wait_mean",), 1)
    return found


def _compare(
    model: dict[str, Any], replay: Replay, other: str, measures: Sequence[str], service: float
) -> list[Waits]:
    from pipeline.solvers._solve import solve_curves

    at = {"q": np.array([QUANTILE])} if "wait_quantile" in measures else {}
    curve = Curve(parse_model({"kind": "queue", **model}), loads=np.array(LOADS))
    answers = solve_curves(
        [curve], Request(tuple(measures), at, Solver(tolerance=0.02, budget_seconds=10))
    )
    replayed: dict[str, list[float]] = {measure: [] for measure in measures}
    for waits in map(replay.waits, LOADS):
        for measure, values in replayed.items():
            values.append(waits.mean() if measure == "wait_mean" else np.quantile(waits, QUANTILE))
    return [
        Waits(other, measure, np.array(values), answers.values[measure].ravel() / service)
        for measure, values in replayed.items()
    ]


def queue_warnings(waits: Waits, kind: str, log: np.ndarray, is_arrivals: bool) -> list[str]:
    """A warning if the mean waits at load 0.8 differ by more than chance would make them."""
    replayed, predicted = waits.replayed[1], waits.predicted[1]
    if np.isnan(predicted):
        return ["a queue with this fit could not be solved, so it was not checked by a replay"]
    # A bmap was fitted to this very replay. Other kinds differ from it by the log's own chance.
    chance = 0 if kind == "bmap" else 15 * max(log.std() / log.mean(), 1)
    if abs(predicted - replayed) <= (_POOR + chance / np.sqrt(len(log))) * (replayed + 0.05):
        return []
    remedy = (
        "the fit misses some of the log's pattern, or the log is too short to show it"
        if is_arrivals
        else "the durations depend on their order in the log, which a distribution leaves out"
    )
    return [
        f"at load 0.8 the fit predicts a mean wait of {predicted:.3g} services, and the replayed "
        f"log gives {replayed:.3g}; {remedy}"
    ]
