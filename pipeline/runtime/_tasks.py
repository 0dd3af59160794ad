"""The functions of a run's graph, which run on workers."""

import contextlib
import functools
import math
import sys
from typing import Any

import numpy as np
from distributed import get_worker

from pipeline._printing import mask_credentials
from pipeline._status import Status
from pipeline.runtime._errors import RunError
from pipeline.runtime._isolation import solve_pending
from pipeline.runtime._job import Job, require_version
from pipeline.runtime._sandbox import Crashed, Lost, borrowed_sandbox, start_sandboxes
from pipeline.store._claim import Claim
from pipeline.store._grid import Region
from pipeline.store._store import STATUS, Chunk, Documents

# A batch may take this many times its estimate before it is broken up to look for a slow point.
_PATIENCE = 10
_LOAD_ATTEMPTS = 3


def check_worker(claim: Claim, version: str, dask_worker: Any) -> None:
    require_version(version)
    claim.probe()
    start_sandboxes(dask_worker.state.nthreads)


def start_job(job: Job, warm_up: bool) -> Job:
    """The graph's root. It fills Numba's cache once, before all workers would at the same time."""
    require_version(job.version)
    job.claim.probe()
    if warm_up:
        # A model that cannot be warmed up will say why at its own point.
        with contextlib.suppress(Lost):
            _call(job, "warm_up", seconds=job.time_limit)
    return job


def solve_chunk(number: int, job: Job) -> int:
    """Complete one chunk of the store; return how many of its points were reused."""
    require_version(job.version)
    cell = job.store.grid.cell(number)
    region = job.store.grid.region(cell)
    chunk = job.store.read_chunk(cell)
    if not (chunk[STATUS] == Status.PENDING).any():
        return 0
    reused = sum(donor.give(region, chunk, job.not_reused) for donor in job.donors)
    solve_pending(chunk, region, job.curve_axis, functools.partial(_solve, job))
    job.claim.check()
    job.store.write_chunk(cell, chunk)
    return reused


def apply_reducer(name: str, job: Job, _after: object) -> Documents | str:
    """Write one reducer's group; return its documents, or why there are none."""
    job.claim.check()
    # The first attempt's process may have been killed from outside.
    with contextlib.suppress(Lost):
        return _call(job, "reduce", job.store, name)
    try:
        return _call(job, "reduce", job.store, name)
    except Lost as lost:
        return mask_credentials(str(lost))


def _solve(job: Job, region: Region, wanted: np.ndarray) -> Chunk:
    others = int(wanted.sum()) - 1
    seconds = job.time_limit + _PATIENCE * job.point_seconds * others
    return _call(job, "solve", region, wanted, seconds=seconds)


def _call(job: Job, method: str, *arguments: Any, seconds: float = math.inf) -> Any:
    worker = get_worker()
    memory = (worker.memory_manager.memory_limit or math.inf) / worker.state.nthreads
    for _ in range(_LOAD_ATTEMPTS):
        with borrowed_sandbox() as sandbox:
            try:
                if sandbox.token != job.claim.token:
                    sandbox.token = None
                    sandbox.call("load", job.pickled_sweep, job.solver_revision, sys.path)
                    sandbox.token = job.claim.token
            except Crashed as crash:
                cause = crash
                continue
            except Lost as refusal:
                raise RunError(f"a worker cannot load the study: {refusal}") from None
            return sandbox.call(method, *arguments, seconds=seconds, memory=memory)
    raise RunError(f"a worker cannot load the study: {cause}")
