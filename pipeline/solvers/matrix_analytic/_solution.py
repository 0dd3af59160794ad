"""What every way of solving a single queue provides, and the measures that follow from it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from pipeline.solvers._request import Request, Unsolvable
from pipeline.solvers.matrix_analytic._budget import Budget
from pipeline.solvers.matrix_analytic._laplace._inversion import Inversion, Wait
from pipeline.solvers.matrix_analytic._queue_length import Census, Counts
from pipeline.solvers.matrix_analytic._support import ALIASES, with_queue_axes


class Solution(ABC):
    """A queue in steady state.

    `noise` bounds the absolute error of the probabilities of `census` that comes from the method.
    `blur` does the same for the mean and the variance. `condition` magnifies rounding errors.
    `capacity` is the length at which customers are turned away.
    """

    followers: np.ndarray
    throughput: float
    utilization: float
    p_empty: float
    p_no_delay: float
    noise = 1e-15
    blur = (1e-15, 1e-15)
    condition = 1.0
    capacity: int | None = None

    @property
    @abstractmethod
    def moments(self) -> Census:
        """A census that is right in its first two moments."""

    @abstractmethod
    def census(self, last: int) -> Census:
        """A census that is right in its probabilities up to `last`, and in the mass beyond."""

    @property
    @abstractmethod
    def wait_mean(self) -> float: ...

    def wait(self, virtual: bool) -> Wait:
        raise Unsolvable("of this queue's waits only the mean and p_no_delay are known")

    def counts(self, epoch: str, census: Census) -> Counts:
        """The number present at any time, before a batch arrives, or after a departure."""
        if epoch == "total":
            return census.seen(np.ones((1, census.head.shape[1])))
        if epoch == "arrival":
            return census.seen(self.followers[:1]).normalised()
        # As many leave n behind as find n ahead of them.
        return census.seen(self.followers, self.capacity).normalised()


class Reader:
    """Reads measures off a solution whose times are multiples of `unit`."""

    def __init__(self, solution: Solution, unit: float, request: Request, budget: Budget) -> None:
        self._solution, self._unit, self._budget = solution, unit, budget
        self._at: Mapping[str, np.ndarray] = request.at
        self._tolerance = request.solver.tolerance
        self._inversions: dict[bool, Inversion] = {}

    @cached_property
    def _census(self) -> Census:
        return self._solution.census(int(self._at["n"].max()))

    def read(self, measure: str) -> tuple[np.ndarray, np.ndarray]:
        """The value, and the part of its error that a second solve would not show."""
        value, error = self._read(ALIASES.get(measure, measure))
        rounding = 2e-15 * self._solution.condition * np.abs(value)
        return with_queue_axes(measure, value), np.asarray(error + rounding)

    def _read(self, name: str) -> tuple[np.ndarray | float, np.ndarray | float]:
        solution, unit = self._solution, self._unit
        subject, _, statistic = name.rpartition("_")
        blur = solution.blur[statistic == "variance"]
        if name in ("p_empty", "p_no_delay", "utilization"):
            return getattr(solution, name), blur
        if name == "throughput":
            return solution.throughput / unit, blur * solution.throughput / unit
        if name == "wait_mean":
            return solution.wait_mean * unit, blur * unit
        if name == "sojourn_mean":
            return solution.counts(
                "total", solution.moments
            ).mean / solution.throughput * unit, blur * unit
        if "wait" in name:
            return self._read_wait(name.startswith("virtual"), statistic)
        if statistic in ("mean", "variance"):
            return getattr(solution.counts(subject, solution.moments), statistic), blur
        probabilities = getattr(solution.counts(subject, self._census), statistic)(self._at["n"])
        return np.clip(probabilities, 0, 1), solution.noise

    def _read_wait(
        self, virtual: bool, statistic: str
    ) -> tuple[np.ndarray | float, np.ndarray | float]:
        wait, unit = self._solution.wait(virtual), self._unit
        if statistic == "mean":
            return wait.moments()[0] * unit, 0
        if statistic == "moment":
            return wait.moments()[1] * unit**2, 0
        if virtual not in self._inversions:
            self._inversions[virtual] = Inversion(
                wait, self._solution.condition, self._tolerance, self._budget
            )
        inversion = self._inversions[virtual]
        if statistic == "cdf":
            values, errors = np.array([inversion.cdf(x / unit) for x in self._at["x"]]).T
        else:
            values, errors = unit * np.array([inversion.quantile(q) for q in self._at["q"]]).T
        return values, errors
