"""The quick way for many small queues: moments with one server and single arrivals."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from pipeline._status import SMALLEST_SCALE, Status
from pipeline.models._components._arrivals import Poisson, arrival_process
from pipeline.models._components._distributions import is_phase_type, phase_form
from pipeline.models._components._phase_type import PhaseForm
from pipeline.models._kinds._queue import Queue
from pipeline.models._kinds._union import Model
from pipeline.solvers._request import Answers, Curve, Request
from pipeline.solvers.matrix_analytic._batched._qbd import BatchSolution, exits, solve_batch
from pipeline.solvers.matrix_analytic._support import ALIASES, METHOD

_MOST_STATES = 20
# The entries of a matrix over the whole batch: few enough to stay in the processor's cache.
_ENTRIES = 8192
_ROUNDING = 256 * np.finfo(float).eps
_FIGURES = {
    "utilization": "load",
    "throughput": "rate",
    "p_empty": "any_time.empty",
    "total_mean": "any_time.mean",
    "sojourn_mean": "any_time.mean",
    "total_variance": "any_time.variance",
    "virtual_wait_mean": "any_time.wait",
    "virtual_wait_second_moment": "any_time.wait_square",
    "p_no_delay": "arrivals.empty",
    "arrival_mean": "arrivals.mean",
    "departure_mean": "arrivals.mean",
    "arrival_variance": "arrivals.variance",
    "departure_variance": "arrivals.variance",
    "wait_mean": "arrivals.wait",
    "wait_second_moment": "arrivals.wait_square",
}
_FIGURES |= {alias: _FIGURES[name] for alias, name in ALIASES.items() if name in _FIGURES}


def solve_small_queues(
    curves: Sequence[Curve], request: Request, answers: Answers
) -> Iterator[tuple[Curve, slice]]:
    """Answer the points that can be made `ok` this way. Gives the rest, with their places."""
    starts = np.cumsum([0, *map(len, curves)])
    if _is_wanted(request) and isinstance(curves[0].model, Queue):
        _answer(curves, starts.tolist(), request, answers)
    left = np.add.reduceat(answers.status != Status.OK, starts[:-1], dtype=np.int64)
    for index in np.flatnonzero(left).tolist():
        curve, start, stop = curves[index], int(starts[index]), int(starts[index + 1])
        if left[index] == stop - start:
            yield curve, slice(start, stop)
            continue
        for point in np.flatnonzero(answers.status[start:stop] != Status.OK).tolist():
            loads, rates = (
                v if v is None else v[point : point + 1] for v in (curve.loads, curve.rates)
            )
            yield Curve(curve.model, loads, rates), slice(start + point, start + point + 1)


def is_small(model: Model, request: Request) -> bool:
    """Whether the quick way will be tried on this model."""
    return _is_wanted(request) and _matrices(model) is not None


def _is_wanted(request: Request) -> bool:
    return request.solver.method in ("auto", METHOD) and _FIGURES.keys() >= set(request.measures)


def _matrices(
    model: Model, form_of: Callable[[Any], PhaseForm] = phase_form
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray] | None:
    """D0, D1, α and T, if the queue is small and plain. For renewal arrivals D1 is a vector."""
    if not isinstance(model, Queue) or model.servers > 1 or model.capacity or model.first_service:
        return None
    service, stream = model.service, model.arrivals[0]
    if service.kind == "msp" or not is_phase_type(service) or service._can_be_zero():
        return None
    plain = len(model.arrivals) == 1 and stream.batch is None and stream.copies == 1
    if plain and stream.kind == "renewal":
        D1, D0 = form_of(stream.interarrival)
    else:
        process = arrival_process(model.arrivals, ("queue",), "queue")
        if [counts for counts, _ in process.batches] != [(1,)]:
            return None
        D0, D1 = process.D0, process.batches[0][1]
    alpha, T = form_of(service)
    return (D0, D1, alpha, T) if len(D0) * len(T) <= _MOST_STATES else None


def _factors(curve: Curve) -> tuple[bool, list[float]]:
    """Whether the curve's points are given by load, and their loads or else time scales."""
    model = curve.model
    assert isinstance(model, Queue)
    if curve.rates is not None:
        assert isinstance(model.arrivals[0], Poisson)
        return False, (curve.rates / model.arrivals[0].rate).tolist()
    if curve.loads is not None:
        return True, curve.loads.tolist()
    return model.load is not None, [model.load or 1.0]


def _answer(curves: Sequence[Curve], starts: list[int], request: Request, answers: Answers) -> None:
    groups = defaultdict(list)
    forms: dict[int, PhaseForm] = {}

    def form_of(time: Any) -> PhaseForm:
        # The points of a grid share their typed parts, which `curves` keeps alive.
        if id(time) not in forms:
            forms[id(time)] = phase_form(time)
        return forms[id(time)]

    for start, curve in zip(starts, curves, strict=False):
        if (matrices := _matrices(curve.model, form_of)) is not None:
            by_load, factors = _factors(curve)
            for place, factor in enumerate(factors, start):
                groups[matrices[1].shape, len(matrices[3]), by_load].append(
                    (place, factor, *matrices)
                )
    for (shape, stages, by_load), points in groups.items():
        members = _ENTRIES // (shape[0] * stages) ** 2
        for first in range(0, len(points), members):
            places, values, *parts = map(
                np.array, zip(*points[first : first + members], strict=True)
            )
            D0, D1, alpha, T = (np.moveaxis(part, 0, -1).copy() for part in parts)
            with np.errstate(all="ignore"):
                D1 = exits(D0) * D1 if len(shape) == 1 else D1
                _record(
                    solve_batch(D0, D1, alpha[None], T, values, by_load), places, request, answers
                )


def _record(results: BatchSolution, places: np.ndarray, request: Request, answers: Answers) -> None:
    found, good = {}, np.isfinite(results.rate)
    for name in request.measures:
        value = size = attrgetter(_FIGURES[name])(results)
        if name == "sojourn_mean":
            value = size = value / results.rate
        elif name.endswith("variance"):
            size = value + 2 * attrgetter(_FIGURES[name].replace("variance", "mean"))(results) ** 2
        error = _ROUNDING * results.condition * size
        good &= error <= request.solver.tolerance * np.maximum(value, SMALLEST_SCALE)
        good &= np.isfinite(value) & (value >= 0)
        found[name] = value, error
    for name, (value, error) in found.items():
        shape = (-1, *answers.values[name].shape[1:])
        answers.values[name][places[good]] = value[good].reshape(shape)
        answers.errors[name][places[good]] = error[good].reshape(shape)
    answers.status[places[good]], answers.method[places[good]] = Status.OK, METHOD
