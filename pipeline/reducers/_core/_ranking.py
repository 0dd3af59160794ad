"""Which point is best, and whether the errors let us say so."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from pipeline.reducers._core._quantity import Quantity
from pipeline.reducers._core._summary import summarize

LONG_NAMES = {
    "best_value": "objective at the best point",
    "runner_up_value": "objective at the second-best point",
    "gap": "lead of the best point over the second",
    "decided": "no other point can be better, given the errors and the unsolved points",
    "candidates": "points that took part",
    "unsolved": "points that could have taken part but are pending, failed or invalid",
}


@dataclass(frozen=True)
class Ranking:
    """The flat indices of the best two points, NaN if there is none, and the `LONG_NAMES`.

    `slack` is how much better than the best value the true optimum could be.
    """

    best: xr.DataArray
    runner_up: xr.DataArray
    slack: xr.DataArray
    variables: dict[str, xr.DataArray]


def rank(
    objective: Quantity, over: Sequence[str], goal: str, eligible: xr.DataArray | None = None
) -> Ranking:
    """Rank the `eligible` points. Any other point with a value can still deny the decision."""
    cost = objective if goal == "minimize" else objective.negated()
    ranked = cost.known if eligible is None else cost.known & eligible
    first, second, counts = summarize(
        over,
        objective.value,
        objective.error,
        keys={"cost": cost.value.where(ranked), "low": cost.low},
        flags={"candidates": ranked, "doubtful": cost.known & ~ranked, "unsolved": cost.unsolved},
    )
    best, runner_up, lowest = first["cost"], second["cost"], first["low"]
    # The closest rival may be a distant point with a wide error, rather than the runner-up.
    rival = second["low"].key.where(lowest.position == best.position, lowest.key)
    clear = (best.key + best.error < rival) | rival.isnull()
    variables = {
        "best_value": best.value,
        "best_value_error": best.error,
        "runner_up_value": runner_up.value,
        "runner_up_value_error": runner_up.error,
        "gap": runner_up.key - best.key,
        "gap_error": best.error + runner_up.error,
        "decided": clear & best.key.notnull() & (counts["unsolved"] == 0),
        "candidates": counts["candidates"],
        "unsolved": counts["unsolved"],
        **({} if eligible is None else {"doubtful": counts["doubtful"]}),
    }
    slack = (best.key - lowest.key).where(counts["unsolved"] == 0, np.inf)
    return Ranking(best.position, runner_up.position, slack, variables)
