"""The time and memory that a method may use."""

from pipeline._clock import solver_seconds
from pipeline.solvers._request import Solver, Unsolvable

# So that even the smallest budget gives some answer.
_ALWAYS_ALLOWED = 0.01


class Budget:
    """Seconds of this thread's processor time, from now on, and bytes."""

    def __init__(self, seconds: float, max_bytes: float) -> None:
        self.bytes = max_bytes
        self._allowed = seconds
        self._end = solver_seconds() + seconds

    @classmethod
    def of(cls, solver: Solver) -> "Budget":
        return cls(solver.budget_seconds, 1e9 * solver.budget_gigabytes)

    @property
    def seconds(self) -> float:
        """Those that are left."""
        return self._end - solver_seconds()

    @property
    def used(self) -> float:
        """The share of the time that is gone."""
        return 1 - self.seconds / max(self._allowed, 1e-300)

    def spend(self, seconds: float) -> None:
        """Count work that was done earlier, so that having its result at hand changes nothing."""
        self._end -= seconds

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

    def check_time(self) -> None:
        if self.seconds < 0:
            cause = "it ran out of time; raise solver.budget_seconds"
            raise Unsolvable(f"{cause}, or use fewer phases or smaller n")

    def check_memory(self, numbers: float) -> None:
        if reason := self.refusal("it", 0.0, 8 * numbers):
            raise Unsolvable(f"{reason}, or use fewer phases, smaller batches or smaller n")
