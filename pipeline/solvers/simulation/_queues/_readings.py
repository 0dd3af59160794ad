"""Each measure of a queueing model, from the simulator's sums."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from pipeline.solvers.simulation._queues import _records as r
from pipeline.solvers.simulation._run import Sums, per


class Points(NamedTuple):
    """For each dimension of `at`, where its points are among the sorted ones; and the servers."""

    places: Mapping[str, np.ndarray]
    servers: np.ndarray


Reading = Callable[[Sums, Points], np.ndarray]
_QUEUES = slice(0, r.WHOLE)


def _mean(table: str, row: int | slice, column: int = r.SUM, over: int = r.WEIGHT) -> Reading:
    return lambda sums, _: per(sums[table][:, row, column], sums[table][:, row, over])


def _variance(row: int | slice) -> Reading:
    mean, square = _mean("numbers", row), _mean("numbers", row, r.SQUARES)
    return lambda sums, points: square(sums, points) - mean(sums, points) ** 2


def _pmf(row: int | slice) -> Reading:
    def read(sums: Sums, points: Points) -> np.ndarray:
        counts = sums["number_bins"][:, row][..., 2 * points.places["n"] + 1]
        return per(counts, sums["numbers"][:, row, r.WEIGHT])

    return read


def _tails(bins: np.ndarray, points: Points) -> np.ndarray:
    return np.cumsum(bins[..., ::-1], axis=-1)[..., -2 * points.places["n"] - 3]


def _cdf(row: int) -> Reading:
    def read(sums: Sums, points: Points) -> np.ndarray:
        below = np.cumsum(sums["duration_bins"][:, row], axis=-1)[:, points.places["x"]]
        return per(below, sums["durations"][:, row, r.WEIGHT])

    return read


def _covariance(sums: Sums, points: Points) -> np.ndarray:
    upper, means = sums["products"], _mean("numbers", _QUEUES)(sums, points)
    products = per(upper + np.triu(upper, 1).swapaxes(1, 2), sums["numbers"][:, 0, r.WEIGHT])
    return products - means[:, :, None] * means[:, None, :]


def _snapshot(column: int | slice) -> Reading:
    return lambda sums, points: per(
        sums["snapshots"][:, points.places["time"]][..., column], sums["replications"]
    )


def _share(fate: int) -> Reading:
    return lambda sums, _: per(sums["fates"][:, fate], sums["fates"][:, r.OFFERED])


def _service_level(sums: Sums, points: Points) -> np.ndarray:
    started = np.cumsum(
        sums["duration_bins"][:, r.WAIT] - sums["duration_bins"][:, r.GAVE_UP], axis=-1
    )
    return per(started[:, points.places["x"]], sums["fates"][:, r.OFFERED])


def _probed(sums: Sums, points: Points) -> np.ndarray:
    started = np.cumsum(sums["probe_bins"][:, points.places["time"]], axis=-1)
    return per(started[..., points.places["x"]], sums["replications"])


def _per_customer(column: int) -> Reading:
    """By Little's law. It is undefined for a class that never gets through."""
    return lambda sums, _: (
        (by_class := sums["class_sums"].sum(axis=2))[..., column] / by_class[..., r.ADMITTED]
    )


def _per_time(sums: Sums, column: int) -> np.ndarray:
    return per(sums["class_sums"][..., column], sums["numbers"][:, r.WHOLE, r.WEIGHT])


OF_CLASSES: dict[str, Reading] = {
    "class_sojourn_mean": _per_customer(r.PRESENT),
    "class_wait_mean": _per_customer(r.WAITING),
    "class_throughput": lambda sums, _: _per_time(sums, r.SERVED).sum(axis=2),
    "class_queue_mean": lambda sums, _: _per_time(sums, r.PRESENT),
}
OF_EVERY_KIND: dict[str, Reading] = {
    "total_mean": _mean("numbers", r.WHOLE),
    "total_variance": _variance(r.WHOLE),
    "p_empty": _mean("numbers", r.WHOLE, r.ZEROS),
    "total_pmf": _pmf(r.WHOLE),
    "total_tail": lambda sums, points: per(
        _tails(sums["number_bins"][:, r.WHOLE], points), sums["numbers"][:, r.WHOLE, r.WEIGHT]
    ),
    "sojourn_mean": _mean("durations", r.SOJOURN),
    "sojourn_cdf": _cdf(r.SOJOURN),
    "sojourn_quantile": lambda sums, _: sums["histograms"][:, r.SOJOURN],
    "queue_mean": _mean("numbers", _QUEUES),
    "queue_variance": _variance(_QUEUES),
    "queue_pmf": _pmf(_QUEUES),
    "queue_covariance": _covariance,
    "queue_wait_mean": _mean("numbers", _QUEUES, r.WAITS, r.STARTS),
    "throughput": _mean("numbers", _QUEUES, r.COMPLETIONS),
    "utilization": lambda sums, points: (
        _mean("numbers", _QUEUES, r.BUSY)(sums, points) / points.servers
    ),
    "p_blocked": lambda sums, points: (
        _mean("numbers", _QUEUES, r.BLOCKED)(sums, points) / points.servers
    ),
    "p_loss": _share(r.LOST),
    "p_abandon": _share(r.ABANDONED),
    "transient_total_mean": _snapshot(r.TOTAL),
    "transient_queue_mean": _snapshot(slice(0, r.TOTAL)),
    "transient_p_empty": lambda sums, points: 1 - _snapshot(r.OCCUPIED)(sums, points),
    "busy_period_tail": _snapshot(r.OCCUPIED),
    "transient_total_tail": lambda sums, points: per(
        _tails(sums["snapshot_bins"][:, points.places["time"]], points), sums["replications"]
    ),
}
BY_KIND: dict[str, dict[str, Reading]] = {
    "fork_join": {"jobs_mean": _mean("numbers", r.LONGEST)},
    "queue": {
        "wait_mean": _mean("numbers", 0, r.WAITS, r.STARTS),
        "service_level": _service_level,
        "transient_p_no_delay": _snapshot(r.HAS_FREE_SERVER),
        "transient_service_level": _probed,
        "wait_second_moment": _mean("durations", r.WAIT, r.SQUARES),
        "p_no_delay": _mean("durations", r.WAIT, r.ZEROS),
        "wait_cdf": _cdf(r.WAIT),
        "wait_quantile": lambda sums, _: sums["histograms"][:, r.WAIT],
        "virtual_wait_mean": _mean("durations", r.VIRTUAL_WAIT),
        "virtual_wait_second_moment": _mean("durations", r.VIRTUAL_WAIT, r.SQUARES),
        "virtual_wait_cdf": _cdf(r.VIRTUAL_WAIT),
        "arrival_mean": _mean("numbers", r.AT_ARRIVALS),
        "arrival_variance": _variance(r.AT_ARRIVALS),
        "arrival_pmf": _pmf(r.AT_ARRIVALS),
        "departure_mean": _mean("numbers", r.AT_DEPARTURES),
        "departure_variance": _variance(r.AT_DEPARTURES),
        "departure_pmf": _pmf(r.AT_DEPARTURES),
    },
}


def readings_of(model: Any) -> dict[str, Reading]:
    return (
        OF_EVERY_KIND
        | BY_KIND.get(model.kind, {})
        | (OF_CLASSES if getattr(model, "classes", None) else {})
    )
