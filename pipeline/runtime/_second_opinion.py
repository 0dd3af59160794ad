"""Solving a sample of a store's points again by an independent method.

The sample is run as a study of its own, with a case for each point, on any cluster.
"""

import tempfile
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from pipeline._errors import StudyError
from pipeline._measures import AT_DIMS
from pipeline._printing import describe_place
from pipeline._status import Status
from pipeline.runtime._clusters import Cluster
from pipeline.runtime._progress import Progress
from pipeline.runtime._run import run_sweep
from pipeline.solvers._capabilities import is_given
from pipeline.solvers._request import SOLVER_REVISION
from pipeline.store._folder import folder_at
from pipeline.store._open import open_tree
from pipeline.store._store import Store
from pipeline.study._loading import load_study
from pipeline.study._restoring import restore_sweep
from pipeline.study._sweep import Sweep

# The chance that a sound store is found at fault, and that one interval misses.
_FALSE_ALARM = 1e-3
# The fewest that an interval usually has.
_DEGREES_OF_FREEDOM = 15

Index = tuple[int, ...]


class Comparison(NamedTuple):
    subject: str
    stored: float
    stored_error: float
    second: float
    second_error: float
    allowed: float = np.inf

    @property
    def disagrees(self) -> bool:
        return abs(self.stored - self.second) > self.allowed


class Opinion(NamedTuple):
    method: str
    points: int
    comparisons: list[Comparison]
    unstable: list[str]  # points that have values in the store, and no steady state
    unchecked: list[str]  # measures and points, each with the reason


class Settings(NamedTuple):
    sample: int
    tolerance: float
    budget_seconds: float
    scratch: str | None  # a folder that the workers see too


def second_opinion(
    store: Store, results: xr.Dataset, cluster: Cluster, progress: Progress, settings: Settings
) -> Opinion:
    sweep, indices = _sweep_of(store, results), _sample(store, settings.sample)
    solver = sweep.request.solver
    method = "auto" if solver.method == "simulation" else "simulation"
    models = [next(sweep.models(tuple(slice(k, k + 1) for k in index)))[1] for index in indices]
    if not indices or None in models:
        raise StudyError(
            f"{store.folder} has no solved point that its study describes; run it first"
        )
    names = [
        n for n in sweep.layout if all(is_given(model, n, method) for model in models if model)
    ]
    unchecked = [
        f"{name}: no independent method gives it" for name in sweep.layout if name not in names
    ]
    if not names:
        return Opinion(method, 0, [], [], unchecked)
    dims = {dim for name in names for dim in sweep.layout[name].dims}
    study = {
        "parameters": {"point": {"cases": {f"point {k}": model for k, model in enumerate(models)}}},
        "model": "$point",
        "measures": names,
        "at": {dim: sweep.request.at[dim] for dim in AT_DIMS if dim in dims},
        "solver": {
            "method": method,
            "seed": solver.seed ^ 1,
            "tolerance": settings.tolerance,
            "budget_seconds": settings.budget_seconds,
            "budget_gigabytes": solver.budget_gigabytes,
        },
    }
    with tempfile.TemporaryDirectory(
        prefix="qstudy-", dir=settings.scratch, ignore_cleanup_errors=True
    ) as folder:
        outcome = run_sweep(
            Sweep(load_study(study)), folder_at(folder), cluster, progress, False, False
        )
        second = open_tree(outcome.store, load=True).to_dataset()
    opinion = Opinion(method, len(indices), [], [], unchecked)
    for case, index in enumerate(indices):
        stored = results.isel(dict(zip(sweep.dims, index, strict=True))).compute()
        place = {dim: stored[dim].values for dim in sweep.dims}
        _compare_point(stored, second.isel(point=case), names, place, opinion)
    return opinion._replace(comparisons=list(_with_allowances(opinion.comparisons)))


def _sweep_of(store: Store, results: xr.Dataset) -> Sweep:
    try:
        sweep = restore_sweep(store.attrs.get("study", ""), results)
    except (StudyError, TypeError) as error:
        remedy = "it cannot hold a Python function, and its files must be found from this folder"
        raise StudyError(
            f"the study of {store.folder} cannot be rebuilt: {error}; {remedy}"
        ) from None
    is_current = store.attrs.get("versions", {}).get("solver_revision") == str(SOLVER_REVISION)
    if is_current and sweep.basis != store.attrs["basis"]:
        raise StudyError(
            f"a file of the study has changed since {store.folder} was made; restore it"
        )
    return sweep


def _sample(store: Store, count: int) -> list[Index]:
    """Of the points that have values. It is the same for the same store."""
    random = np.random.default_rng(0)
    keys, points = np.empty(0), np.empty((0, len(store.dims)), dtype=int)
    for chunk, status in store.written_statuses():
        corner = np.array([part.start for part in store.grid.region(chunk)], dtype=int)
        found = np.argwhere(np.isin(status, [Status.OK, Status.INEXACT])) + corner
        keys, points = np.append(keys, random.random(len(found))), np.vstack([points, found])
        kept = np.argsort(keys)[:count]
        keys, points = keys[kept], points[kept]
    return sorted(map(tuple, points.tolist()))


def _compare_point(
    stored: xr.Dataset,
    second: xr.Dataset,
    names: list[str],
    place: dict[str, Any],
    opinion: Opinion,
) -> None:
    point = f"the point{describe_place(place)}"
    if second["status"] == Status.UNSTABLE:
        opinion.unstable.append(f"{point}: {second['message'].item()}")
        return
    before = len(opinion.comparisons)
    for name in names:
        parts = xr.align(
            *(data[key] for data in (stored, second) for key in (name, f"{name}_error"))
        )
        for own in np.ndindex(parts[0].shape):
            labels = {
                str(dim): parts[0][dim].values[k] for dim, k in zip(parts[0].dims, own, strict=True)
            }
            numbers: list[Any] = [float(part.values[own]) for part in parts]
            if np.isfinite(numbers).all():
                opinion.comparisons.append(
                    Comparison(f"{name}{describe_place(place | labels)}", *numbers)
                )
    if len(opinion.comparisons) == before:
        opinion.unchecked.append(f"{point}: {second['message'].item() or 'its errors are unknown'}")


def _with_allowances(comparisons: list[Comparison]) -> Iterator[Comparison]:
    """Either error may be a confidence interval, and of many intervals some miss. So both are
    widened by Bonferroni's rule."""
    levels = 1 - _FALSE_ALARM / 2 / np.array([1, max(len(comparisons), 1)])
    one, joint = special.stdtrit(_DEGREES_OF_FREEDOM, levels)
    for each in comparisons:
        yield each._replace(allowed=joint / one * (each.stored_error + each.second_error))
