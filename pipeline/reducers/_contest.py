"""Which point is best, and whether the errors let us say so."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from pipeline.reducers._blocks import two_lowest
from pipeline.reducers._quantity import Quantity

LONG_NAMES = {
    "best_value": "objective at the best point",
    "runner_up_value": "objective at the second-best point",
    "gap": "lead of the best point over the second",
    "decided": "no other point can be better, given the errors and the unsolved points",
    "candidates": "points that took part",
    "unsolved": "points that could have taken part but are pending, failed or invalid",
}


@dataclass(frozen=True)
class Contest:
    """The flat indices of the best two points, NaN if there is none, and the `LONG_NAMES`.

    `slack` is how much better than the best value the true optimum could be.
    """

    best: xr.DataArray
    runner_up: xr.DataArray
    slack: xr.DataArray
    variables: dict[str, xr.DataArray]


def contest(
    objective: Quantity, over: Sequence[str], goal: str, eligible: xr.DataArray | None = None
) -> Contest:
    """Rank the `eligible` points. Any other point with a value can still deny the decision."""
    cost = objective if goal == "minimize" else objective.negated()
    key = cost.value if eligible is None else cost.value.where(eligible)
    first, second = two_lowest(key, over, objective.value, objective.error)
    # The closest rival may be a distant point with a wide error, rather than the runner-up.
    lowest, next_lowest = two_lowest(cost.low, over, objective.value, objective.error)
    rival = next_lowest["key"].where(lowest["index"] == first["index"], lowest["key"])
    unsolved = objective.unsolved.sum(over)
    clear = (first["key"] + first["error"] < rival.fillna(np.inf)) | rival.isnull()
    variables = {
        "best_value": first["value"],
        "best_value_error": first["error"],
        "runner_up_value": second["value"],
        "runner_up_value_error": second["error"],
        "gap": second["key"] - first["key"],
        "gap_error": first["error"] + second["error"],
        "decided": clear & first["index"].notnull() & (unsolved == 0),
        "candidates": key.count(over),
        "unsolved": unsolved,
    }
    slack = (first["key"] - lowest["key"]).where(unsolved == 0, np.inf)
    return Contest(first["index"], second["index"], slack, variables)
