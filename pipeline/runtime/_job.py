"""What every task of a run shares."""

import functools
from dataclasses import dataclass
from importlib import metadata

from pipeline.runtime._errors import RunError
from pipeline.store._claim import Claim
from pipeline.store._reuse import Donor
from pipeline.store._store import Store


@dataclass(frozen=True)
class Job:
    """The sweep travels pickled, so that only sandboxes ever load the models and solvers."""

    claim: Claim
    store: Store
    version: str
    solver_revision: int
    pickled_sweep: bytes
    curve_axis: int | None
    point_seconds: float
    time_limit: float
    donors: tuple[Donor, ...]
    not_reused: tuple[int, ...]


@functools.cache
def installed_version() -> str:
    return metadata.version("qstudy")


def require_version(version: str) -> None:
    if installed_version() != version:
        raise RunError(
            f"a worker has qstudy {installed_version()}, and this run {version}; "
            "install the same version everywhere and restart the workers"
        )
