"""What every task of a run shares."""

from dataclasses import dataclass

from pipeline.runtime._batches import Pace
from pipeline.store._claim import Claim
from pipeline.store._reuse import ReuseSource
from pipeline.store._store import Store


@dataclass(frozen=True)
class Job:
    """The sweep travels pickled, so that only sandboxes ever load the models and solvers."""

    claim: Claim
    store: Store
    version: str
    pickled_sweep: bytes
    pace: Pace
    reuse_sources: tuple[ReuseSource, ...]
    not_reused: tuple[int, ...]
