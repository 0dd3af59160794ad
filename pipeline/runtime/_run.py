"""Running a study."""

import contextlib
import os
import tempfile
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from pipeline.runtime._clusters import Cluster
from pipeline.runtime._execute import Outcome, execute
from pipeline.runtime._progress import Progress, visible_progress
from pipeline.store._claim import claimed
from pipeline.store._folder import Folder, Location, folder_at
from pipeline.store._open import open_tree
from pipeline.store._prepare import refuse_foreign
from pipeline.study._loading import load_study
from pipeline.study._spec import Study
from pipeline.study._sweep import Sweep

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client


def run(
    study: Study | Mapping[str, Any] | str | os.PathLike[str],
    store: Location | None = None,
    cluster: "Client | str | os.PathLike[str] | None" = None,
    *,
    retry: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> "xr.DataTree":
    """Solve every point of a study on a Dask cluster, and apply its reducers.

    Args:
        study: A `Study`, a mapping in the study format, a path or a bundled study's name.
        store: The path or URL of a Zarr store. Points that it already holds are not solved
            again. Without one, the results are returned in memory and nothing is kept on disk.
        cluster: A `distributed.Client`, which is left open, a scheduler's address or the path of
            a cluster file. Without one, a local cluster starts and stops by itself.
        retry: Solve the store's failed and inexact points again.
        overwrite: Allow the loss of solved points that do not belong to this study.
        progress: Show progress on standard error.

    Returns:
        The measures at the root, and a group for each reducer. A bad point has its `status` and
        `message`; a reducer that fails gives a warning and no group.

    Raises:
        StudyError: The study is bad, or the store is in use or holds something else.
        RuntimeError, OSError: The cluster or the storage failed. The same call resumes.
    """
    sweep = Sweep(load_study(study))
    with contextlib.ExitStack() as stack:
        place = stack.enter_context(_scratch()) if store is None else store
        workers = stack.enter_context(contextlib.closing(Cluster(cluster)))
        shown = visible_progress() if progress else Progress()
        outcome = run_sweep(sweep, folder_at(place), workers, shown, retry, overwrite)
        for name, error in outcome.store.attrs.get("reducer_errors", {}).items():
            warnings.warn(f"reducer {name!r} failed: {error}", RuntimeWarning, stacklevel=2)
        return open_tree(outcome.store, load=True if store is None else None)


def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="qstudy-", ignore_cleanup_errors=True)


def run_sweep(
    sweep: Sweep, folder: Folder, cluster: Cluster, progress: Progress, retry: bool, overwrite: bool
) -> Outcome:
    refuse_foreign(folder)
    with claimed(folder) as claim:
        return execute(sweep, claim, cluster, progress, retry=retry, overwrite=overwrite)
