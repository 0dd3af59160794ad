"""The best answers found so far for the points of a problem."""

from collections.abc import Mapping

import numpy as np

from pipeline._status import SMALLEST_SCALE
from pipeline.solvers._method import Estimate, Finding, Obstacle


def excess_of(
    values: Mapping[str, np.ndarray], errors: Mapping[str, np.ndarray], tolerance: float
) -> np.ndarray:
    """For each point, the largest ratio of an error to what the tolerance allows."""
    ratios = [
        (errors[name] / np.maximum(np.abs(value), SMALLEST_SCALE)).reshape(len(value), -1)
        for name, value in values.items()
    ]
    worst = np.concatenate(ratios, axis=1).max(axis=1) / tolerance
    finite = np.isfinite(np.concatenate([v.reshape(len(v), -1) for v in values.values()], axis=1))
    return np.where(finite.all(axis=1) & (worst >= 0), worst, np.inf)


class BestEstimates:
    """Keeps, for each point, the answer that is nearest to the tolerance."""

    def __init__(self, count: int, shapes: Mapping[str, tuple[int, ...]], tolerance: float) -> None:
        self.tolerance = tolerance
        self.values = {name: np.full((count, *own), np.nan) for name, own in shapes.items()}
        self.errors = {name: np.full((count, *own), np.nan) for name, own in shapes.items()}
        self.excess = np.full(count, np.inf)
        self.answered = np.zeros(count, dtype=bool)
        self.unstable = np.zeros(count, dtype=bool)
        self.instability: dict[int, str] = {}
        self.method = np.full(count, "", dtype=object)
        self.advice: dict[int, list[str]] = {}

    def open_points(self) -> np.ndarray:
        """Those that still need a better answer."""
        return np.flatnonzero((self.excess > 1) & ~self.unstable)

    def take(self, finding: Finding) -> None:
        if isinstance(finding, Estimate):
            self._offer(finding)
        else:
            self._note(finding)

    def _offer(self, estimate: Estimate) -> None:
        """Take the answers that are no worse than those held."""
        points, values, errors, method, excess = estimate
        if excess is None:
            excess = excess_of(values, errors, self.tolerance)
        better = excess <= self.excess[points]
        taken = points[better]
        for name in self.values:
            self.values[name][taken] = values[name][better]
            self.errors[name][taken] = errors[name][better]
        self.excess[taken], self.answered[taken], self.method[taken] = excess[better], True, method

    def _note(self, obstacle: Obstacle) -> None:
        if obstacle.is_instability:
            self.unstable[obstacle.points], self.method[obstacle.points] = True, ""
            self.instability |= dict.fromkeys(obstacle.points.tolist(), obstacle.text)
            for held in (*self.values.values(), *self.errors.values()):
                held[obstacle.points] = np.nan
            return
        for point in obstacle.points.tolist():
            given = self.advice.setdefault(point, [])
            given += [obstacle.text] * (obstacle.text not in given)
