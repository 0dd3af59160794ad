"""Errors from the last three resolutions.

Convergence is not monotone, and a value can stand still for several ranks before it moves again.
So its own changes are not enough. A queue's relative error is also at least a share of

- the changes of its distribution, whose entries do not all stand still at once;
- the errors of the queues before it;
- the Hankel singular values that were dropped from any stream on the way to it.

The last fall steadily, and show what all three resolutions have missed alike. The factors are
calibrated in `benchmarks/lines`.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pipeline.solvers._formulas import Measuring
from pipeline.solvers._method import Measured
from pipeline.solvers.departure_reduction._tree import Pass

if TYPE_CHECKING:
    from pipeline.models._queueing._queue_tree import QueueTree

PASSES_FOR_AN_ERROR = 3
ROUNDING = 1e-11
_LAST_CHANGE, _EARLIER_CHANGE = 2.0, 0.6
_INHERITED, _NEGLECTED = 0.7, 0.5
# A mean smooths over the detail that single probabilities show.
_DISTRIBUTION_IN_A_MEAN, _DISTRIBUTION_IN_A_PROBABILITY = 0.1, 2.0
_VARIANCE = 3.0
_LEAST_PROBABILITY = 1e-12


class _QueueErrors(NamedTuple):
    """By queue. `detail` is in units of the root of a probability."""

    relative: np.ndarray
    detail: np.ndarray


def change(values: Sequence[np.ndarray]) -> np.ndarray:
    """The error of the last of these values, by their own changes."""
    oldest, earlier, last = values[-PASSES_FOR_AN_ERROR:]
    return np.maximum(_LAST_CHANGE * abs(last - earlier), _EARLIER_CHANGE * abs(earlier - oldest))


def total_error(tree: "QueueTree", passes: Sequence[Pass]) -> float:
    """Of the mean number of customers."""
    parts = _queue_errors(tree, passes).relative * passes[-1].expectations["queue_mean"]
    own = change([each.expectations["total_mean"] for each in passes])
    return max(float(own), float(np.linalg.norm(parts)))


def measured_from(
    tree: "QueueTree", scale: float, measuring: Measuring, passes: Sequence[Pass]
) -> Measured:
    """The values of the last pass, with errors that are unknown until there are enough passes."""
    passes = passes[-PASSES_FOR_AN_ERROR:]
    found = [measuring(np.asarray(scale), each.expectations) for each in passes]
    values = {name: np.asarray(value) for name, value in found[-1].items()}
    if len(passes) < PASSES_FOR_AN_ERROR:
        return Measured(values, {name: np.full(v.shape, np.inf) for name, v in values.items()})
    errors = {name: change([each[name] for each in found]) for name in values}
    # Each reward is moved alone, as the errors of two could cancel in a measure.
    expectations = passes[-1].expectations
    for reward, error in _reward_errors(tree, passes).items():
        if reward in measuring.rewards:
            moved = expectations | {reward: expectations[reward] + error}
            for name, value in measuring(np.asarray(scale), moved).items():
                errors[name] = np.maximum(errors[name], abs(value - values[name]))
    return Measured(values, {k: errors[k] + ROUNDING * abs(values[k]) for k in values})


def _reward_errors(tree: "QueueTree", passes: Sequence[Pass]) -> dict[str, np.ndarray]:
    """The least that they can be."""
    (relative, detail), last = _queue_errors(tree, passes), passes[-1].expectations
    mean, pmf = last["queue_mean"], last["queue_pmf"]
    roots = _roots([each.expectations["queue_pmf"] for each in passes])
    of_probability = np.maximum(relative, _DISTRIBUTION_IN_A_PROBABILITY * detail)[:, None] * roots
    return {
        "total_mean": np.asarray(total_error(tree, passes)),
        "queue_mean": relative * mean,
        "waiting": relative * mean,
        "queue_square": relative * _VARIANCE * (last["queue_square"] - mean**2),
        # A reduced stream knows nothing of far tails, and can make them negative.
        "queue_pmf": of_probability + np.maximum(-pmf, 0) + ROUNDING,
        "utilization": relative * last["utilization"],
        "completed": relative * last["completed"],
        "admitted": relative.max() * last["admitted"],
    }


def _queue_errors(tree: "QueueTree", passes: Sequence[Pass]) -> _QueueErrors:
    means = [each.expectations["queue_mean"] for each in passes]
    distributions = [each.distributions for each in passes]
    detail = (change(distributions) / _roots(distributions)).max(axis=1)
    relative = change(means) / np.maximum(abs(means[-1]), 1e-300)
    neglected = passes[-1].neglected.copy()
    for queue in tree.queues:
        for parent, share in queue.parents:
            relative[queue.place] = max(relative[queue.place], _INHERITED * relative[parent])
            neglected[queue.place] = max(neglected[queue.place], share * neglected[parent])
    largest = np.max([relative, _NEGLECTED * neglected, _DISTRIBUTION_IN_A_MEAN * detail], axis=0)
    return _QueueErrors(largest + passes[-1].rounding + ROUNDING, detail)


def _roots(probabilities: Sequence[np.ndarray]) -> np.ndarray:
    return np.sqrt(np.abs(probabilities[-PASSES_FOR_AN_ERROR:]).max(axis=0) + _LEAST_PROBABILITY)
