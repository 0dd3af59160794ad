"""Which measures the matrix-analytic method gives for a queue. Light to import."""

from typing import TYPE_CHECKING

import numpy as np

from pipeline.models._components._station import MSP

if TYPE_CHECKING:
    from pipeline.models._kinds._queue import Queue

METHOD = "matrix_analytic"
# With one queue these are the measures of the whole system.
ALIASES = {
    "queue_mean": "total_mean",
    "queue_variance": "total_variance",
    "queue_covariance": "total_variance",
    "queue_pmf": "total_pmf",
    "queue_wait_mean": "wait_mean",
}
_QUEUE_AXES = dict.fromkeys([*ALIASES, "utilization", "throughput"], 1) | {"queue_covariance": 2}
_ALWAYS = frozenset(
    {
        *ALIASES,
        *("total_mean", "total_variance", "total_pmf", "total_tail", "p_empty"),
        *("utilization", "throughput", "sojourn_mean", "wait_mean", "p_no_delay"),
        *("departure_mean", "departure_variance", "departure_pmf"),
        *("arrival_mean", "arrival_variance", "arrival_pmf"),
    }
)
_WITH_WAITS = _ALWAYS | {
    *("wait_second_moment", "wait_cdf", "wait_quantile"),
    *("virtual_wait_mean", "virtual_wait_second_moment", "virtual_wait_cdf"),
}


def needs_embedded_chain(model: "Queue") -> bool:
    """Whether some service time has no phases, or can be zero."""
    return not model._has_phases() or any(time._can_be_zero() for time in model._times().values())


def supported_measures(model: "Queue") -> frozenset[str]:
    service = model.service
    if isinstance(service, MSP):
        # Rates that depend on the length make a wait depend on those who come later.
        return _ALWAYS if max(len(service.S0), len(service.S1)) > 1 else _WITH_WAITS
    return _ALWAYS if model.capacity is not None and needs_embedded_chain(model) else _WITH_WAITS


def with_queue_axes(measure: str, value: np.ndarray | float) -> np.ndarray:
    """The value with an axis of length 1 for each of the measure's queue dimensions."""
    return np.array(value, dtype=float, ndmin=np.ndim(value) + _QUEUE_AXES.get(measure, 0))
