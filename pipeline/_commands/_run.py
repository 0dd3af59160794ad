"""`qstudy run`."""

import contextlib
import hashlib

from pipeline._commands._output import BROKEN, DONE, complain, counted, has_bad_points
from pipeline._printing import file_name
from pipeline.runtime._clusters import Cluster
from pipeline.runtime._progress import visible_progress
from pipeline.runtime._run import run_sweep
from pipeline.store._folder import folder_at
from pipeline.store._open import open_tree
from pipeline.study._loading import load_study
from pipeline.study._sweep import Sweep


def run(
    study: str,
    store: str | None,
    cluster: str | None,
    overrides: list[str],
    *,
    strict: bool,
    retry: bool,
    overwrite: bool,
) -> int:
    sweep = Sweep(load_study(study, overrides))
    folder = folder_at(_default_store(sweep.study.name, overrides) if store is None else store)
    with contextlib.closing(Cluster(cluster)) as workers:
        outcome = run_sweep(sweep, folder, workers, visible_progress(), retry, overwrite)
    kept = sweep.size - outcome.solved
    complain(f"Solved {counted(outcome.solved, 'point')}" + f", reused {kept:,}" * bool(kept))

    from pipeline._commands._show import summarise

    summarise(outcome.store, open_tree(outcome.store), outcome.counts)
    if outcome.counts["failed"] and not (retry or outcome.solved):
        complain("Failed points are kept from an earlier run; --retry solves them again.")
    failed = has_bad_points(outcome.counts, strict) or "reducer_errors" in outcome.store.attrs
    return BROKEN if failed else DONE


def _default_store(name: str, overrides: list[str]) -> str:
    """A variant made with --set gets a store of its own."""
    variant = "\n".join(overrides)
    suffix = f"-{hashlib.sha256(variant.encode()).hexdigest()[:8]}" if overrides else ""
    return f"{file_name(name)}{suffix}.zarr"
