"""What every way of solving a single queue provides, and the measures that follow from it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from pipeline._measure import Measure, Observation
from pipeline._measures import AT_DIMS
from pipeline.solvers._budget import Budget
from pipeline.solvers._request import Request, Unsolvable
from pipeline.solvers.matrix_analytic._laplace._inversion import Inversion, Wait
from pipeline.solvers.matrix_analytic._queue_length import JointLengths, Lengths


class Solution(ABC):
    """A queue in steady state.

    `probability_error` bounds the method's absolute error in `joint_lengths`, and `moment_errors`
    that in the mean and the variance. `condition` magnifies rounding errors. `capacity` is the
    length at which customers are turned away.
    """

    position_rates: np.ndarray
    throughput: float
    utilization: float
    p_empty: float
    p_no_delay: float
    probability_error = 1e-15
    moment_errors = (1e-15, 1e-15)
    condition = 1.0
    capacity: int | None = None

    @property
    @abstractmethod
    def moments(self) -> JointLengths:
        """A distribution that is right in its first two moments."""

    @abstractmethod
    def joint_lengths(self, last: int) -> JointLengths:
        """A distribution that is right up to `last`, and in the mass beyond."""

    @property
    @abstractmethod
    def wait_mean(self) -> float: ...

    def wait(self, virtual: bool) -> Wait:
        raise Unsolvable("of this queue's waits only the mean and p_no_delay are known")

    def sojourn(self) -> Wait:
        raise Unsolvable("of this queue's sojourn only the mean is known")

    def counts(self, epoch: str, joint_lengths: JointLengths) -> Lengths:
        """The number present at any time, before a batch arrives, or after a departure."""
        if epoch == "time":
            return joint_lengths.seen(np.ones((1, joint_lengths.head.shape[1])))
        if epoch == "arrival":
            return joint_lengths.seen(self.position_rates[:1]).normalised()
        # As many leave n behind as find n ahead of them.
        return joint_lengths.seen(self.position_rates, self.capacity).normalised()


class MeasureReader:
    """Reads measures off a solution whose times are multiples of `unit`.

    `offered` is the rate of all arrivals, in that unit.
    """

    def __init__(
        self, solution: Solution, unit: float, offered: float, request: Request, budget: Budget
    ) -> None:
        self._admitted = 1.0 if solution.capacity is None else solution.throughput / offered
        self._solution, self._unit, self._budget = solution, unit, budget
        self._at: Mapping[str, np.ndarray] = request.at
        self._solver = request.solver
        self._inversions: dict[tuple[str, str], Inversion] = {}

    @property
    def has_inverted(self) -> bool:
        """Whether some value came from a Laplace transform, so that its error is an estimate."""
        return not all(inversion.is_proved for inversion in self._inversions.values())

    @cached_property
    def _joint(self) -> JointLengths:
        return self._solution.joint_lengths(int(self._at["n"].max()))

    def read(self, measure: Measure) -> tuple[np.ndarray, np.ndarray]:
        """The value, and the part of its error that a second solve would not show."""
        assert measure.observation is not None
        value, error = self._read(measure.observation)
        rounding = 2e-15 * self._solution.condition * np.abs(value)
        # With one queue, each dimension over the queues has the length 1.
        queue_axes = sum(dim not in AT_DIMS for dim in measure.dims)
        value = np.array(value, dtype=float, ndmin=np.ndim(value) + queue_axes)
        return value, np.asarray(error + rounding)

    def _read(self, observation: Observation) -> tuple[np.ndarray | float, np.ndarray | float]:
        solution, unit = self._solution, self._unit
        error = solution.moment_errors[observation.statistic == "variance"]
        match observation:
            case ("number", "time", "p_zero"):
                return solution.p_empty, error
            case ("number", epoch, "mean" | "variance" as statistic):
                return getattr(solution.counts(epoch, solution.moments), statistic), error
            case ("number", epoch, "pmf" | "tail" as statistic):
                found = getattr(solution.counts(epoch, self._joint), statistic)(self._at["n"])
                return np.clip(found, 0, 1), solution.probability_error
            case ("busy_share", "time", "mean"):
                return solution.utilization, error
            case ("completions", "time", "mean"):
                return solution.throughput / unit, error * solution.throughput / unit
            case ("sojourn", "arrival", "mean"):
                present = solution.counts("time", solution.moments).mean
                return present / solution.throughput * unit, error * unit
            case ("wait", "arrival", "p_zero"):
                return solution.p_no_delay, error
            case ("wait", "arrival", "mean"):
                return solution.wait_mean * unit, error * unit
            case ("wait", "time" | "arrival" as epoch, "mean" | "second_moment" as statistic):
                power = 1 if statistic == "mean" else 2
                return solution.wait(epoch == "time").moments()[power - 1] * unit**power, 0
            case ("nothing", _, _):
                return 0.0, 0.0
            case ("loss", "offer", "mean"):
                can_lose = solution.capacity is not None
                return 1 - self._admitted, can_lose * (error + 1e-14 * solution.condition)
            case ("wait", "offer", "cdf"):
                values, errors = self._read_distribution("wait", "arrival", "cdf")
                return self._admitted * values, errors + error
            case ("wait" | "sojourn", _, "cdf" | "quantile"):
                return self._read_distribution(*observation)
        raise Unsolvable(f"it has no formula for {observation}")

    def _read_distribution(
        self, quantity: str, epoch: str, statistic: str
    ) -> tuple[np.ndarray, np.ndarray]:
        solution, unit = self._solution, self._unit
        if (inversion := self._inversions.get((quantity, epoch))) is None:
            time = solution.sojourn() if quantity == "sojourn" else solution.wait(epoch == "time")
            inversion = Inversion(time, solution.condition, self._solver, self._budget)
            self._inversions[quantity, epoch] = inversion
        if statistic == "cdf":
            values, errors = np.array([inversion.cdf(x / unit) for x in self._at["x"]]).T
        else:
            values, errors = unit * np.array([inversion.quantile(q) for q in self._at["q"]]).T
        return values, errors
