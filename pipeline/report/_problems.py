"""How many points have each status, and the first few that need attention."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import xarray as xr

from pipeline._status import Status
from pipeline.reducers._verdicts._wording import assignments
from pipeline.report._points import blocks_of_points

ROWS_A_STATUS = 25

# Gravest first, so that a thousand unstable points never hide one that failed.
_TROUBLES = (Status.FAILED, Status.INVALID, Status.INEXACT, Status.UNSTABLE)


class Problem(NamedTuple):
    point: str
    status: str
    method: str
    message: str


class Survey(NamedTuple):
    counts: dict[str, int]
    methods: dict[str, int]
    problems: list[Problem]
    unlisted: int


def survey(data: xr.Dataset) -> Survey:
    counts = np.zeros(len(Status), dtype=int)
    methods: Counter[str] = Counter()
    rows: dict[Status, list[Problem]] = {status: [] for status in _TROUBLES}
    for block in blocks_of_points(data[["status", "method", "message"]]):
        codes = block["status"].values
        counts += np.bincount(codes.ravel(), minlength=len(Status))
        # A method's details, such as its order, follow its name in brackets.
        methods.update(text.split(" (")[0] for text in block["method"].values.ravel().tolist())
        for status, found in rows.items():
            places = np.flatnonzero(codes == status)[: ROWS_A_STATUS - len(found)]
            found += [_problem(block, place, status) for place in places]
    problems = [problem for found in rows.values() for problem in found]
    return Survey(
        {status.name.lower(): int(counts[status]) for status in Status if counts[status]},
        {method: count for method, count in methods.most_common() if method},
        problems,
        int(counts[list(_TROUBLES)].sum()) - len(problems),
    )


def _problem(block: xr.Dataset, place: np.intp, status: Status) -> Problem:
    dims = block["status"].dims
    point = block.isel(dict(zip(dims, np.unravel_index(place, block["status"].shape), strict=True)))
    names = [name for dim in dims for name, coord in block.coords.items() if coord.dims == (dim,)]
    where = assignments({name: point[name].values for name in names}) or "the only point"
    return Problem(where, status.name.lower(), point["method"].item(), point["message"].item())
