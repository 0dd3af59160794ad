"""Reducers turn results into decisions, with the errors carried through.

Each takes the Dataset or DataTree of a study and gives a Dataset, lazy if the results are
Dask-backed. `verdicts` puts that into sentences. The names load on first use, so that reading a
study file does not load xarray.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pipeline.reducers._apply import verdicts
    from pipeline.reducers._compare import compare
    from pipeline.reducers._crossover import crossover
    from pipeline.reducers._custom import custom
    from pipeline.reducers._insensitivity import insensitivity
    from pipeline.reducers._optimal_order import optimal_order
    from pipeline.reducers._optimum import optimum
    from pipeline.reducers._sensitivity import sensitivity
    from pipeline.reducers._settling_time import settling_time
    from pipeline.reducers._threshold import threshold

__all__ = [
    "compare",
    "crossover",
    "custom",
    "insensitivity",
    "optimal_order",
    "optimum",
    "sensitivity",
    "settling_time",
    "threshold",
    "verdicts",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'pipeline.reducers' has no attribute {name!r}")
    home = "apply" if name == "verdicts" else name
    return getattr(importlib.import_module(f"pipeline.reducers._{home}"), name)


def __dir__() -> list[str]:
    return list(__all__)
