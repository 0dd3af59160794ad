"""How points that are not `ok` are shown."""

from typing import Any

import numpy as np
import xarray as xr

from pipeline._status import Status
from pipeline.plots._canvas import GREY, RED

_POINT = {"linestyle": "none", "markersize": 6, "zorder": 4}

MARKS: dict[str, tuple[list[Status], dict[str, Any]]] = {
    "inexact": ([Status.INEXACT], {**_POINT, "marker": "o", "color": RED, "fillstyle": "none"}),
    "unstable": ([Status.UNSTABLE], {**_POINT, "marker": "x", "color": RED}),
    "not solved": (
        [Status.PENDING, Status.INVALID, Status.FAILED],
        {**_POINT, "marker": "^", "color": "#222222"},
    ),
    "skipped": ([Status.SKIPPED], {**_POINT, "marker": ".", "color": GREY}),
}


def status_like(data: xr.Dataset, name: str) -> np.ndarray:
    """The status of each value of the variable `name`."""
    status = data.get("status", xr.DataArray(int(Status.OK)))
    return status.broadcast_like(data[name]).transpose(*data[name].dims).values
