"""All that can be learnt about a model of several queues, from the whole and from its parts."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from benchmarks.calibration.reference.parts import Arrivals, Data, phases
from benchmarks.calibration.reference.queues import Queues
from benchmarks.calibration.reference.truncation import ROUNDING, Key, Known, Law, exact, settle

TAIL_AT = 5
OF_ONE_QUEUE = ("queue_mean", "queue_variance", "utilization")
Findings = Iterator[dict[Key, Known]]


def network_findings(model: Data) -> Findings:
    queues = Queues.of(model)
    separable = queues.kind in ("network", "fork_join")
    if separable:
        yield _flow_balance(queues)
        yield _pollaczek_khinchine(queues, model)
    if _has_product_form(queues):
        yield _product_form(queues)
        return
    whole = _settle(queues)
    # Here no part can stand in for the whole, and no queue can be left uncapped.
    if ("p_empty",) not in whole and queues.kind == "shortest_queue":
        whole = _settle(replace(queues, effort=4))
    yield whole
    if separable:
        yield from _leading_queues(queues, whole)


def count_measures(names: list[str], law: Law) -> dict[Key, float]:
    total = law.counts.sum(axis=1)
    values: dict[Key, float] = {
        ("p_empty",): law.p[total == 0].sum(),
        ("total_tail", TAIL_AT): law.p[total > TAIL_AT].sum(),
        ("jobs_mean",): law.p @ law.counts.max(axis=1),
    }
    values["total_mean",], values["total_variance",] = _moments(np.bincount(total, law.p))
    for i, name in enumerate(names):
        values["queue_mean", name], values["queue_variance", name] = _moments(law.marginal(i))
    return values


def _moments(pmf: np.ndarray) -> tuple[float, float]:
    n = np.arange(len(pmf))
    return pmf @ n, pmf @ (n - pmf @ n) ** 2


def _measures(queues: Queues, law: Law) -> dict[Key, float]:
    values = count_measures(queues.names, law)
    for i, (name, station) in enumerate(zip(queues.names, queues.stations, strict=True)):
        servers = station.service.servers
        values["utilization", name] = law.p @ np.minimum(law.counts[:, i], servers) / servers
    return values


def _settle(queues: Queues) -> dict[Key, Known]:
    return settle(queues, partial(_measures, queues))


def _leading_queues(queues: Queues, whole: dict[Key, Known]) -> Findings:
    """Queues that nothing else feeds form a smaller model with the same marginals."""
    mean = whole.get(("total_mean",))
    sharp = mean is not None and mean.error < 1e-8 * mean.value
    for kept in sorted({tuple(queues.feeding(i)) for i in range(len(queues.names))}):
        if len(kept) < len(queues.names) and (len(kept) == 1 or not sharp):
            found = _settle(queues.only(list(kept)))
            yield {
                key: known._replace(source=f"leading queues, {known.source}")
                for key, known in found.items()
                if key[0] in OF_ONE_QUEUE
            }


def _flow_balance(queues: Queues) -> dict[Key, Known]:
    return {
        ("utilization", name): exact(queues.flows[i] / queues.speeds[i], "flow balance")
        for i, name in enumerate(queues.names)
        if queues.stations[i].plain and all(queues.limits[j] == np.inf for j in queues.feeding(i))
    }


def _is_poisson(queues: Queues) -> bool:
    return all(
        len(stream.D0) == 1 and all(counts.sum() <= 1 for counts, _ in stream.batches)
        for stream in queues.streams
    )


def _pollaczek_khinchine(queues: Queues, model: Data) -> dict[Key, Known]:
    known = {}
    for i, (name, spec) in enumerate(model["queues"].items()):
        ordinary = set(spec) == {"service"} and queues.stations[i].plain
        if ordinary and not queues.routing[:, i].any() and _is_poisson(queues.only([i])):
            rate, service = queues.flows[i], phases(spec["service"])
            load = rate * service.moment(1)
            mean = load + rate**2 * service.moment(2) / (2 * (1 - load))
            known["queue_mean", name] = exact(mean, "Pollaczek-Khinchine")
    return known


def _has_product_form(queues: Queues) -> bool:
    """A Jackson network, whose departures (Poisson, by Burke) may feed last queues of any kind."""
    return (
        queues.kind == "network"
        and _is_poisson(queues)
        and all(
            (station.plain and station.width == 1 and station.capacity == np.inf) or not row.any()
            for station, row in zip(queues.stations, queues.routing, strict=True)
        )
    )


def _product_form(queues: Queues) -> dict[Key, Known]:
    values: dict[Key, float] = {}
    marginals = []
    for name, station, flow in zip(queues.names, queues.stations, queues.flows, strict=True):
        poisson = Arrivals(np.array([[-flow]]), [(np.array([1]), np.array([[flow]]))])
        alone = Queues("network", [name], [station], [poisson], np.zeros((1, 1)))
        finite = station.capacity < np.inf
        law = alone.solve((int(station.capacity),), None) if finite else alone.solve((0,), 0)
        values |= _measures(alone, law)
        marginals.append(law.marginal(0))
    total = reduce(np.convolve, marginals)
    values |= count_measures([], Law(np.arange(len(total))[:, None], total))
    del values["jobs_mean",]
    return {key: exact(value, "product form", ROUNDING) for key, value in values.items()}
