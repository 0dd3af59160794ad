"""The budget of one solve."""

from pipeline._clock import solver_seconds
from pipeline.solvers._request import Solver, Unsolvable


class Budget:
    """Stops a solve that has used up its processor time, or would not fit in memory."""

    def __init__(self, solver: Solver) -> None:
        self._solver = solver
        self._start = solver_seconds()

    @property
    def used(self) -> float:
        """The fraction of the time that is gone."""
        return (solver_seconds() - self._start) / self._solver.budget_seconds

    def check_time(self) -> None:
        if self.used > 1:
            raise Unsolvable(
                f"the matrix-analytic method needs more than {self._solver.budget_seconds:g} s; "
                "raise solver.budget_seconds, or use fewer phases or smaller n"
            )

    def check_memory(self, numbers: float) -> None:
        if 8e-9 * numbers > self._solver.budget_gigabytes:
            raise Unsolvable(
                f"the matrix-analytic method needs about {8e-9 * numbers:.3g} GB, and "
                f"{self._solver.budget_gigabytes:g} are allowed; raise solver.budget_gigabytes, "
                "or use fewer phases, smaller batches or smaller n"
            )
