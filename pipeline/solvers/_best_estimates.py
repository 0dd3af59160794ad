"""The best answers found so far for the points of a curve, and what solvers may still spend."""

from collections.abc import Mapping

import numpy as np

from pipeline._clock import solver_seconds
from pipeline._status import SMALLEST_SCALE
from pipeline.solvers._request import Estimate

# So that even the smallest budget gives some answer.
_ALWAYS_ALLOWED = 0.01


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
        self.method = np.full(count, "", dtype=object)
        self.advice: dict[int, list[str]] = {}

    def open_points(self) -> np.ndarray:
        """Those that still need a better answer."""
        return np.flatnonzero((self.excess > 1) & ~self.unstable)

    def offer(
        self,
        points: np.ndarray,
        values: Mapping[str, np.ndarray],
        errors: Mapping[str, np.ndarray],
        method: str,
        excess: np.ndarray,
    ) -> None:
        """Take the answers that are no worse than those held."""
        better = excess <= self.excess[points]
        taken = points[better]
        for name in self.values:
            self.values[name][taken] = values[name][better]
            self.errors[name][taken] = errors[name][better]
        self.excess[taken], self.answered[taken], self.method[taken] = excess[better], True, method

    def offer_one(self, point: int, estimate: Estimate) -> float:
        values = {name: np.asarray(estimate.values[name])[None] for name in self.values}
        errors = {name: np.asarray(estimate.errors[name])[None] for name in self.values}
        if estimate.advice:
            self.advise([point], estimate.advice)
        excess = excess_of(values, errors, self.tolerance)
        self.offer(np.array([point]), values, errors, estimate.method, excess)
        return float(excess[0])

    def advise(self, points: np.ndarray | list[int], advice: str) -> None:
        for point in points:
            given = self.advice.setdefault(int(point), [])
            given += [advice] * (advice not in given)


class Budget:
    """The seconds and bytes that a method may use."""

    def __init__(self, seconds: float, max_bytes: float) -> None:
        self.bytes = max_bytes
        self._end = solver_seconds() + seconds

    @property
    def seconds(self) -> float:
        return self._end - solver_seconds()

    def part(self, share: float) -> "Budget":
        return Budget(share * self.seconds, self.bytes)

    def refusal(self, step: str, seconds: float, needed_bytes: float) -> str | None:
        """Why this step cannot be taken, if it cannot."""
        if needed_bytes > self.bytes:
            needs = f"{step} would need about {needed_bytes / 1e9:.3g} GB"
            return f"{needs}; raise solver.budget_gigabytes from {self.bytes / 1e9:.3g}"
        if seconds > max(self.seconds, _ALWAYS_ALLOWED):
            return f"{step} would run out of time; raise solver.budget_seconds"
        return None
