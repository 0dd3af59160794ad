"""Logs from known processes, and a replay that shares no code with the fit."""

import heapq
from collections.abc import Callable

import numpy as np

Draw = Callable[[np.random.Generator, int], np.ndarray]


def _first(times: np.ndarray, count: int) -> np.ndarray:
    assert len(times) >= count
    return np.sort(times)[:count]


def _poisson_within(
    random: np.random.Generator, spans: np.ndarray, rates: np.ndarray
) -> np.ndarray:
    counts = random.poisson(spans * rates)
    starts = np.repeat(np.cumsum(spans) - spans, counts)
    return starts + np.repeat(spans, counts) * random.random(counts.sum())


def cyclic(rates: list[float], stays: list[float]) -> Draw:
    """A modulated Poisson process that visits its phases in turn."""

    def draw(random: np.random.Generator, count: int) -> np.ndarray:
        cycles = int(2 * count / np.dot(rates, stays)) + 50
        spans = random.exponential(np.tile(stays, cycles))
        return _first(_poisson_within(random, spans, np.tile(rates, cycles)), count)

    return draw


def merged(*sources: Draw) -> Draw:
    def draw(random: np.random.Generator, count: int) -> np.ndarray:
        return _first(np.concatenate([source(random, count) for source in sources]), count)

    return draw


def pareto_bursts(random: np.random.Generator, count: int) -> np.ndarray:
    """On and off, with heavy-tailed times on."""
    spans = np.column_stack([5 * random.pareto(2.2, count), random.exponential(8, count)]).ravel()
    return _first(_poisson_within(random, spans, np.tile([2.5, 0.2], count)), count)


def clusters(random: np.random.Generator, count: int) -> np.ndarray:
    """Hawkes's process: each arrival brings 0.7 others, some 3 units of time later."""
    generations = [np.cumsum(random.exponential(1 / 0.3, count))]
    while len(generations[-1]):
        parents = np.repeat(generations[-1], random.poisson(0.7, len(generations[-1])))
        generations.append(parents + random.exponential(3, len(parents)))
    return _first(np.concatenate(generations), count)


def trains(random: np.random.Generator, count: int) -> np.ndarray:
    """Runs of some 20 nearly regular gaps, with a pause after each."""
    pauses = random.exponential(12, count) * (random.random(count) < 0.05)
    return np.cumsum(random.gamma(4, 0.1, count) + pauses)


def batches(random: np.random.Generator, count: int) -> np.ndarray:
    return np.repeat(cyclic([2, 0.4], [20, 40])(random, count), random.geometric(0.5, count))[
        :count
    ]


PROCESSES: dict[str, Draw] = {
    "Two rates": cyclic([3, 0.4], [30, 100]),
    "On and off": cyclic([5, 0], [4, 16]),
    "Three rates": cyclic([6, 1, 0.2], [5, 60, 40]),
    "Three time scales": merged(
        cyclic([2, 0], [1, 4]), cyclic([1, 0], [20, 40]), cyclic([0.5, 0.1], [400, 600])
    ),
    "Pareto bursts": pareto_bursts,
    "Hawkes clusters": clusters,
    "Regular trains": trains,
    "Modulated batches": batches,
    "Lognormal gaps": lambda random, count: np.cumsum(random.lognormal(0, 1.4, count)),
}


def replayed_wait(gaps: np.ndarray, services: np.ndarray, servers: int = 1) -> float:
    """The mean wait, first come, first served, from an empty start."""
    if servers == 1:
        backlog = np.append(0, np.cumsum(services - gaps))
        return float(np.mean(backlog - np.minimum.accumulate(backlog)))
    free, total = [0.0] * servers, 0.0
    for arrival, service in zip(np.cumsum(gaps).tolist(), services.tolist(), strict=True):
        start = max(arrival, free[0])
        total += start - arrival
        heapq.heapreplace(free, start + service)
    return total / len(gaps)
