"""Solve one case through the public call, and set each value against its independent answer."""

import math
import time
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

import pipeline
from benchmarks.calibration.reference.parts import Data

SMALLEST_SCALE = 1e-3


class Check(NamedTuple):
    """One value. The last three fields are in units of the tolerance at that value."""

    measure: str
    label: str
    difference: float
    reference_error: float
    reported_error: float

    @property
    def miss(self) -> float:
        """The least that the true error can be."""
        return max(self.difference - self.reference_error, 0.0)

    @property
    def covered(self) -> bool:
        return self.miss <= self.reported_error

    @property
    def counts(self) -> bool:
        """A blunt reference, or a value that flow balance gives away, can only count against us."""
        sharp = self.reference_error <= max(0.1, self.reported_error / 10)
        return not self.covered or (sharp and self.measure != "utilization")


class Outcome(NamedTuple):
    id: str
    status: str
    method: str
    message: str
    seconds: float
    checks: list[Check]


def judge(
    case: Data, method: str = "auto", tolerance: float = 1e-6, budget_seconds: float = 60
) -> Outcome:
    """A value whose error an `inexact` point admits it does not know claims nothing to check."""
    start = time.perf_counter()
    result = pipeline.solve(
        case["model"],
        case["measures"],
        at=case.get("at"),
        method=method,
        tolerance=tolerance,
        budget_seconds=budget_seconds,
    )
    seconds = time.perf_counter() - start
    status = result["status"].attrs["flag_meanings"].split()[int(result["status"])]
    checks = []
    for row in case["expect"] if status in ("ok", "inexact") else ():
        measure, where = row["measure"], row.get("sel", {})
        value, error = (float(result[name].sel(where)) for name in (measure, f"{measure}_error"))
        unit = tolerance * max(abs(row["value"]), SMALLEST_SCALE)
        label = " ".join([measure, *map(str, where.values())])
        if math.isfinite(value + error):
            difference = abs(value - row["value"])
            checks.append(
                Check(measure, label, difference / unit, row["error"] / unit, error / unit)
            )
        elif status == "ok":
            checks.append(Check(measure, label, math.inf, 0.0, 0.0))
    used, message = (str(result[name].item()) for name in ("method", "message"))
    return Outcome(case["id"], status, used, message, seconds, checks)


def judge_or_blame(case: Data, **solver: Any) -> Outcome:
    """On one core, and a crash counts against this case only."""
    try:
        with threadpool_limits(1, "blas"):
            return judge(case, **solver)
    except Exception as error:  # noqa: BLE001
        return Outcome(case["id"], "crashed", "", f"{type(error).__name__}: {error}", 0.0, [])
