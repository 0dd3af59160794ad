"""The best answers found so far for the points of a problem."""

from collections.abc import Mapping

import numpy as np

from pipeline._status import Evidence
from pipeline.solvers._consistency import Consistency
from pipeline.solvers._method import Estimate, Finding, Obstacle
from pipeline.solvers._tolerance import Tolerance

_CONTRADICTED = "gave values that cannot all be true; try another solver.method"


class BestEstimates:
    """Keeps, for each point, the answer that is nearest to the tolerance once it is checked."""

    def __init__(
        self,
        count: int,
        shapes: Mapping[str, tuple[int, ...]],
        tolerance: Tolerance,
        check: Consistency,
    ) -> None:
        self._tolerance, self._check = tolerance, check
        self.values = {name: np.full((count, *own), np.nan) for name, own in shapes.items()}
        self.errors = {name: np.full((count, *own), np.nan) for name, own in shapes.items()}
        self.excess = np.full(count, np.inf)
        self.evidence = np.full(count, Evidence.NONE, dtype=np.int8)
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
        points, method = estimate.points, estimate.method
        values, errors, contradicted = self._check(points, estimate.values, estimate.errors)
        excess = self._tolerance.excess(values, errors)
        evidence = np.where(np.isfinite(excess), estimate.evidence, Evidence.NONE)
        better = excess <= self.excess[points]
        if not np.isfinite(excess).all():
            self._note(Obstacle(points[contradicted], f"{method.split(' (')[0]} {_CONTRADICTED}"))
            # Of answers with unknown errors, one that has all its values is the better.
            known = np.array([_known_values(values, at) for at in range(len(points))])
            held = np.array([_known_values(self.values, at) for at in points.tolist()])
            better &= np.isfinite(excess) | (known >= np.maximum(held, 1))
        taken = points[better]
        for name in self.values:
            self.values[name][taken] = values[name][better]
            self.errors[name][taken] = errors[name][better]
        self.excess[taken], self.evidence[taken] = excess[better], evidence[better]
        self.answered[taken], self.method[taken] = True, method

    def _note(self, obstacle: Obstacle) -> None:
        if obstacle.is_instability:
            self.unstable[obstacle.points], self.method[obstacle.points] = True, ""
            self.evidence[obstacle.points] = Evidence.NONE
            self.instability |= dict.fromkeys(obstacle.points.tolist(), obstacle.text)
            for held in (*self.values.values(), *self.errors.values()):
                held[obstacle.points] = np.nan
            return
        for point in obstacle.points.tolist():
            given = self.advice.setdefault(point, [])
            given += [obstacle.text] * (obstacle.text not in given)


def _known_values(values: Mapping[str, np.ndarray], point: int) -> int:
    return sum(int(np.count_nonzero(~np.isnan(value[point]))) for value in values.values())
