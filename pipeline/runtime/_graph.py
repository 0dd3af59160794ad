"""A run's Dask graph, and the wait for it.

    start_job -> solve_chunk (one a chunk) -> sum -> apply_reducer (one a reducer)

Values go from workers straight to the store; only counts and metadata come back.
"""

import math
import queue
import time
import uuid
import warnings
from collections.abc import Mapping, Sequence
from concurrent.futures import CancelledError
from typing import NamedTuple

from distributed import Client, Future, KilledWorker

from pipeline.runtime import _tasks
from pipeline.runtime._clusters import Cluster
from pipeline.runtime._errors import RunError
from pipeline.runtime._job import Job
from pipeline.runtime._progress import Advance, Progress
from pipeline.store._folder import StorageError
from pipeline.store._store import Documents

_TICK_SECONDS = 1.0
_TICKS_BEFORE_NOTICE = 10


class WorkersLost(RunError):
    """Dask gave up a task because too many workers died under it."""


class Harvest(NamedTuple):
    reused: int
    reduced: dict[str, Documents | str]


def check_workers(client: Client, job: Job) -> None:
    """Every worker that is already there must run this version and share the store."""
    outcomes = client.run(_tasks.check_worker, job.claim, job.version, on_error="return")
    for address, error in outcomes.items():
        if isinstance(error, ImportError):
            raise RunError(f"worker {address} cannot import qstudy: {error}; install it there")
        # A worker that has just died is the scheduler's to deal with.
        if isinstance(error, RunError | StorageError):
            raise RunError(f"worker {address}: {error}")


def compute(
    client: Client,
    cluster: Cluster,
    job: Job,
    pending: Mapping[int, int],
    reducers: Sequence[str],
    progress: Progress,
) -> Harvest:
    """Run the graph for the `pending` chunks, which map to their numbers of points."""
    name = uuid.uuid4().hex[:8]
    with warnings.catch_warnings():
        # A large table makes a large root, which is still sent only once.
        warnings.filterwarnings("ignore", "Sending large graph")
        root = client.submit(_tasks.start_job, job, len(pending) > 1, key=f"start-{name}")
    keys = [(f"solve-{name}", number) for number in pending]
    chunks = client.map(_tasks.solve_chunk, list(pending), job=root, key=keys)
    reused = client.submit(sum, chunks, key=f"collect-{name}")
    groups = {
        reducer: client.submit(
            _tasks.apply_reducer, reducer, root, reused, key=(f"reduce-{name}", k)
        )
        for k, reducer in enumerate(reducers)
    }
    points: dict[Future, int] = dict(zip(chunks, pending.values(), strict=True))
    others: list[Future] = [root, reused, *groups.values()]
    points |= dict.fromkeys(others, 0)
    _import_readers()
    total = math.prod(job.store.grid.shape)
    try:
        with progress.counting(total - sum(pending.values()), total) as advance:
            _wait(client, cluster, points, advance, progress)
        return Harvest(*client.gather([reused, groups]))
    except CancelledError:
        raise RunError("the connection to the scheduler was lost") from None
    except KilledWorker as error:
        raise WorkersLost(f"workers kept dying, the last at {error.last_worker.address}") from None
    finally:
        for future in points:
            future.release()


def _import_readers() -> None:
    """The results will be read next, and that second of imports costs nothing while we wait."""
    import dask.array  # noqa: F401
    import xarray  # noqa: F401


def _wait(
    client: Client,
    cluster: Cluster,
    points: Mapping[Future, int],
    advance: Advance,
    progress: Progress,
) -> None:
    finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
    for future in points:
        future.add_done_callback(finished.put)
    remaining, idle_ticks, next_tick = len(points), 0, time.monotonic() + _TICK_SECONDS
    while remaining:
        try:
            future = finished.get(timeout=_TICK_SECONDS)
        except queue.Empty:
            idle_ticks += 1
            if client.status != "running":
                raise CancelledError from None
            if idle_ticks == _TICKS_BEFORE_NOTICE and not client.nthreads():
                progress.say("Waiting for workers")
        else:
            if future.status in ("error", "cancelled"):
                future.result()
            advance(points[future])
            remaining, idle_ticks = remaining - 1, 0
        if time.monotonic() > next_tick:
            cluster.maintain()
            next_tick = time.monotonic() + _TICK_SECONDS
