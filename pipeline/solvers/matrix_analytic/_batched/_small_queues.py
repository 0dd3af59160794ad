"""The quick way for many small queues: moments with one server and single arrivals."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from pipeline._measure import Measure
from pipeline._status import Evidence
from pipeline.models._components._distributions import is_phase_type, phase_form
from pipeline.models._components._phase_type import PhaseForm
from pipeline.solvers._method import Estimate
from pipeline.solvers._problem import Problem
from pipeline.solvers._request import Request
from pipeline.solvers.matrix_analytic._batched._qbd import BatchSolution, exits, solve_batch
from pipeline.solvers.matrix_analytic._support import METHOD_NAME

_MOST_STATES = 20
# The entries of a matrix over the whole batch: few enough to stay in the processor's cache.
_ENTRIES = 8192
_ROUNDING = 256 * np.finfo(float).eps
# Where a batch's solution holds each observation. As many leave n behind as find n ahead of them.
_READERS: dict[Any, Callable[[BatchSolution], np.ndarray]] = {
    ("busy_share", "time", "mean"): lambda found: found.load,
    ("completions", "time", "mean"): lambda found: found.rate,
    ("sojourn", "arrival", "mean"): lambda found: found.any_time.mean / found.rate,
    ("number", "time", "p_zero"): lambda found: found.any_time.empty,
    ("number", "time", "mean"): lambda found: found.any_time.mean,
    ("number", "time", "variance"): lambda found: found.any_time.variance,
    ("number", "arrival", "mean"): lambda found: found.arrivals.mean,
    ("number", "arrival", "variance"): lambda found: found.arrivals.variance,
    ("number", "departure", "mean"): lambda found: found.arrivals.mean,
    ("number", "departure", "variance"): lambda found: found.arrivals.variance,
    ("wait", "time", "mean"): lambda found: found.any_time.wait,
    ("wait", "time", "second_moment"): lambda found: found.any_time.wait_square,
    ("wait", "arrival", "p_zero"): lambda found: found.arrivals.empty,
    ("wait", "arrival", "mean"): lambda found: found.arrivals.wait,
    ("wait", "arrival", "second_moment"): lambda found: found.arrivals.wait_square,
}


def is_small(problem: Problem, request: Request) -> bool:
    """Whether the quick way will be tried on this problem."""
    return _measures(problem, request) is not None and _matrices(problem) is not None


def _measures(problem: Problem, request: Request) -> dict[str, Measure] | None:
    """None unless the quick way knows them all."""
    measures = {name: problem.measure(name) for name in request.measures}
    known = (m.observation in _READERS and not m.is_derivative for m in measures.values())
    return measures if all(known) else None


def _matrices(
    problem: Problem, form_of: Callable[[Any], PhaseForm] = phase_form
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray] | None:
    """D0, D1, α and T, if the queue is small and plain. For renewal arrivals D1 is a vector."""
    queue = problem.single_queue
    if queue is None or not queue.has_no_options:
        return None
    service, stream = queue.station._common_service, queue.streams[0]
    if service.kind == "msp" or not is_phase_type(service) or service._can_be_zero():
        return None
    plain = len(queue.streams) == 1 and stream.batch is None and stream.copies == 1
    if plain and stream.kind == "renewal":
        D1, D0 = form_of(stream.interarrival)
    else:
        process = queue.arrivals()
        if [counts for counts, _ in process.batches] != [(1,)]:
            return None
        D0, D1 = process.D0, process.batches[0][1]
    alpha, T = form_of(service)
    return (D0, D1, alpha, T) if len(D0) * len(T) <= _MOST_STATES else None


def solve_small_queues(problems: Sequence[Problem], request: Request) -> Iterator[Estimate]:
    """Estimates for those of the problems that are small."""
    if (measures := _measures(problems[0], request)) is None:
        return
    groups: dict[tuple[Any, ...], list[tuple[Any, ...]]] = defaultdict(list)
    forms: dict[int, PhaseForm] = {}

    def form_of(time: Any) -> PhaseForm:
        # The points of a grid share their typed parts, which `problems` keeps alive.
        if id(time) not in forms:
            forms[id(time)] = phase_form(time)
        return forms[id(time)]

    start = 0
    for problem in problems:
        if (matrices := _matrices(problem, form_of)) is not None:
            by_load, factors = problem.factors()
            group = groups[matrices[1].shape, len(matrices[3]), by_load]
            group += [(place, factor, *matrices) for place, factor in enumerate(factors, start)]
        start += len(problem)
    for (shape, stages, by_load), points in groups.items():
        members = _ENTRIES // (shape[0] * stages) ** 2
        for first in range(0, len(points), members):
            places, values, *parts = map(
                np.array, zip(*points[first : first + members], strict=True)
            )
            D0, D1, alpha, T = (np.moveaxis(part, 0, -1).copy() for part in parts)
            D1 = exits(D0) * D1 if len(shape) == 1 else D1
            yield _estimate(solve_batch(D0, D1, alpha[None], T, values, by_load), places, measures)


def _estimate(
    found: BatchSolution, places: np.ndarray, measures: Mapping[str, Measure]
) -> Estimate:
    values, errors = {}, {}
    for name, measure in measures.items():
        assert measure.observation is not None
        value = size = _READERS[measure.observation](found)
        if measure.observation.statistic == "variance":
            size = value + 2 * _READERS[measure.observation._replace(statistic="mean")](found) ** 2
        is_solved = np.isfinite(found.rate) & (value >= 0)
        error = np.where(is_solved, _ROUNDING * found.condition * size, np.inf)
        shape = (-1,) + (1,) * len(measure.dims)
        values[name], errors[name] = value.reshape(shape), error.reshape(shape)
    return Estimate(places, values, errors, METHOD_NAME, Evidence.BOUND)
