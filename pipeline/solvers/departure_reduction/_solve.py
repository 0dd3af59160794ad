"""Solving a tree at rising resolutions, until the changes are within the tolerance."""

from collections.abc import Iterator, Sequence

import numpy as np

from pipeline.solvers._budget import Budget
from pipeline.solvers._formulas import Measuring
from pipeline.solvers._method import Measured
from pipeline.solvers._problem import Problem
from pipeline.solvers._request import Request, Unsolvable
from pipeline.solvers._tolerance import Tolerance
from pipeline.solvers.departure_reduction._error_estimate import (
    PASSES_FOR_AN_ERROR,
    ROUNDING,
    change,
    measured_from,
)
from pipeline.solvers.departure_reduction._first_passage import Breakdown
from pipeline.solvers.departure_reduction._queue import Overloaded
from pipeline.solvers.departure_reduction._resolution import RESOLUTIONS
from pipeline.solvers.departure_reduction._tree import Pass, solve_tree

# Of a pass's time, from one resolution to the next.
_GROWTH = 2.5
HIGHEST_RANK = "the highest rank is not enough; loosen solver.tolerance"


def solve_by_reduction(
    problem: Problem, scale: float, request: Request, budget: Budget
) -> Iterator[tuple[int, Measured]]:
    """Each rank with its answer. Raises `Unsolvable` if the last is not within the tolerance."""
    tree, tolerance = problem.queue_tree, Tolerance.of(problem, request)
    assert not isinstance(tree, str)
    wants_counts = any("n" in problem.measure(name).dims for name in request.measures)
    counts = tuple(map(int, request.at["n"])) if wants_counts else ()
    measuring = Measuring.of(problem, request.measures)
    passes: list[Pass] = []
    seconds, overloads = 0.0, 0
    for resolution in RESOLUTIONS:
        if reason := budget.refusal(f"rank {resolution.rank}", _GROWTH * seconds, 0):
            raise Unsolvable(reason)
        left = budget.seconds
        try:
            passes.append(solve_tree(tree, scale, resolution, counts, budget))
        except Breakdown:
            continue
        except Overloaded as queue:
            if (overloads := overloads + 1) < PASSES_FOR_AN_ERROR:
                continue
            cause = f"the load at queue {queue.args[0]!r} seems to reach 1"
            raise Unsolvable(f"the model may be unstable, as {cause}; lower it") from None
        finally:
            seconds = left - budget.seconds
        measured = measured_from(tree, scale, measuring, passes)
        yield resolution.rank, measured
        if tolerance.excess_at(measured.values, measured.errors) <= 1:
            return
        if len(passes) >= PASSES_FOR_AN_ERROR and _is_settled(passes):
            raise Unsolvable("rounding errors set the limit; loosen solver.tolerance")
    raise Unsolvable(HIGHEST_RANK if passes else "every reduced stream was unstable; use auto")


def _is_settled(passes: Sequence[Pass]) -> bool:
    """Whether all that still changes is rounding."""
    return passes[-1].neglected.max() <= ROUNDING and all(
        np.all(change([each.expectations[name] for each in passes]) <= ROUNDING * np.abs(value))
        for name, value in passes[-1].expectations.items()
    )
