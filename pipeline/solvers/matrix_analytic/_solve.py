"""One steady state of a single queue, with errors.

Every queue is solved twice, in two units of time, so that the rounding errors of the two differ.
Service times that need quadrature get a finer rule each time. The difference, with a wide margin,
is the error. With phase-type times only rounding makes them differ, unless a transform is inverted.
"""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from pipeline._measure import Measure
from pipeline._measures import LOAD_DERIVATIVE
from pipeline._status import Evidence
from pipeline.models._components._distributions import Gamma, Lognormal, Uniform, Weibull
from pipeline.models._components._mmap import ArrivalProcess
from pipeline.models._components._service_process import station_process
from pipeline.models._components._station import Station
from pipeline.solvers._budget import Budget
from pipeline.solvers._method import Measured
from pipeline.solvers._problem import Problem
from pipeline.solvers._request import Request, Unsolvable
from pipeline.solvers._tolerance import Tolerance
from pipeline.solvers.matrix_analytic._bmap_g_1._finite import FiniteQueue
from pipeline.solvers.matrix_analytic._bmap_g_1._infinite import InfiniteQueue
from pipeline.solvers.matrix_analytic._bmap_g_1._server import Server
from pipeline.solvers.matrix_analytic._bmap_g_1._service_transforms import (
    ServiceTransform,
    service_transform,
)
from pipeline.solvers.matrix_analytic._bmap_msp_c._blocks import StationBlocks
from pipeline.solvers.matrix_analytic._bmap_msp_c._solution import PhaseStation
from pipeline.solvers.matrix_analytic._derivatives import slopes
from pipeline.solvers.matrix_analytic._matrix_polynomials import with_row_sums
from pipeline.solvers.matrix_analytic._solution import MeasureReader, Solution
from pipeline.solvers.matrix_analytic._support import needs_embedded_chain, needs_phases

# The mean time between completions in each solve; no two differ by a power of two.
_PACES = (1.0, 1.37, 1.17, 1.71, 1.53, 1.29, 1.87)
_MARGIN = 32
_ROUNDING = 64 * np.finfo(float).eps
_LARGE_CAPACITY = 2000

_Values = dict[str, tuple[np.ndarray, np.ndarray]]


def solve_queue(
    problem: Problem, scale: float, request: Request, budget: Budget, by_phases: bool = False
) -> Measured:
    """The steady-state measures of a stable queue whose arrivals run `scale` times as fast.

    `by_phases` counts the service's phases as states even where the embedded chain is quicker.
    """
    queue = problem.single_queue
    assert queue is not None
    measures = {name: problem.measure(name) for name in request.measures}
    try:
        with np.errstate(all="ignore"):
            process = queue.arrivals().scaled(scale)
            tolerance = Tolerance.of(problem, request)
            return _solve_until_settled(
                queue.station, process, measures, request, tolerance, budget, by_phases
            )
    except (np.linalg.LinAlgError, OverflowError, ZeroDivisionError):
        raise Unsolvable("the rates are too far apart for double precision") from None


def differentiate_queue(
    problem: Problem, scale: float, request: Request, budget: Budget
) -> Iterator[Measured]:
    """Ever better answers to a request for derivatives by load, until they meet its tolerance."""
    queue = problem.single_queue
    assert queue is not None
    names = tuple(name.removesuffix(LOAD_DERIVATIVE) for name in request.measures)
    # Differences lose digits.
    finer = request.solver.model_copy(update={"tolerance": 1e-4 * request.solver.tolerance})
    plain, load = Request(names, request.at, finer), scale * problem.load

    def solve(at: float) -> Measured:
        budget.check_time()
        found = solve_queue(problem, at / problem.load, plain, budget)
        values, errors = ({k + LOAD_DERIVATIVE: v for k, v in p.items()} for p in found[:2])
        return Measured(values, errors)

    # The nearest pole is at load 1, or with a capacity about its inverse away from that.
    smooth = min(load, max(abs(1 - load), 1 / (queue.station.capacity or np.inf)))
    tolerance = Tolerance.of(problem, request)
    for measured in slopes(solve, load, smooth / 16):
        yield measured
        if tolerance.excess_at(measured.values, measured.errors) <= 1:
            return


def _solve_until_settled(
    station: Station,
    process: ArrivalProcess,
    measures: Mapping[str, Measure],
    request: Request,
    tolerance: Tolerance,
    budget: Budget,
    by_phases: bool,
) -> Measured:
    rate = station._service_rate()
    load = process.queue_rates[0] / rate
    # No method can do better: the load itself is rounded.
    floor = _ROUNDING / max(abs(1 - load), 1 / (station.capacity or np.inf))

    by_phases = by_phases or needs_phases(station)
    wants_sojourn = not measures.keys().isdisjoint(["sojourn_cdf", "sojourn_quantile"])
    is_proved = not needs_embedded_chain(station)

    def read(refinement: int) -> _Values:
        nonlocal is_proved
        unit = 1 / (rate * _PACES[refinement])
        D = _batch_matrices(process, station.capacity, budget) * unit
        solution: Solution
        if by_phases:
            D = (
                np.concatenate([D, 0 * D[:1]])
                if wants_sojourn and station._server_count == 1
                else D
            )
            solution = _with_phases(station, D, unit, load, budget, request.solver.prove)
            solution.services = partial(_transforms, station, unit, refinement)
        else:
            solution = _embedded(station, D, unit, refinement, budget)
        reader = MeasureReader(solution, unit, process.queue_rates[0] * unit, request, budget)
        found = {name: reader.read(measure) for name, measure in measures.items()}
        is_proved &= not reader.has_inverted
        return found

    times = station._times().values()
    refinable = any(isinstance(time, Gamma | Lognormal | Weibull | Uniform) for time in times)
    last = read(0)
    for refinement in range(1, len(_PACES)):
        previous, last = last, read(refinement)
        estimate = _compared(last, previous, max(floor, _ROUNDING), tolerance)
        if not refinable or budget.used > 0.35 or _settled(estimate, last, tolerance):
            break
    if any(np.isnan(error).any() for error in estimate.errors.values()):
        raise Unsolvable("the rates are too far apart for double precision")
    return estimate._replace(evidence=Evidence.BOUND if is_proved else Evidence.ESTIMATE)


def _compared(last: _Values, previous: _Values, floor: float, tolerance: Tolerance) -> Measured:
    values, errors = {}, {}
    for name, (value, own) in last.items():
        other, others = previous[name]
        gap = np.maximum(np.abs(value - other) - own - others, 0)
        # Two solves can agree by luck, so the margin is wider still where that costs nothing.
        margin = np.clip(tolerance.allowed(name, value) / 100, _MARGIN * gap, _MARGIN**2 * gap)
        error = own + others + margin + floor * np.abs(value)
        values[name], errors[name] = value, np.where(np.isinf(value), 0, error)
    return Measured(values, errors)


def _settled(estimate: Measured, last: _Values, tolerance: Tolerance) -> bool:
    """Whether every error is within the tolerance, or is not one that a finer rule would lower."""
    for name, value in estimate.values.items():
        allowed = tolerance.allowed(name, value)
        if not np.all(estimate.errors[name] <= np.maximum(allowed, 4 * last[name][1])):
            return False
    return True


def _batch_matrices(process: ArrivalProcess, capacity: int | None, budget: Budget) -> np.ndarray:
    """D₀, D₁, ...; no batch brings more than fit in the queue."""
    sizes = [min(counts[0], capacity or counts[0]) for counts, _ in process.batches]
    budget.check_memory((4 * max(sizes) + 200) * process.D0.size)
    D = np.zeros((max(sizes) + 1, *process.D0.shape))
    for size, (_, rates) in zip(sizes, process.batches, strict=True):
        D[size] += rates
    D[0] = with_row_sums(process.D0, -D.sum(axis=(0, 2)))
    return D


def _transforms(
    station: Station, unit: float, refinement: int
) -> tuple[ServiceTransform, ServiceTransform]:
    """Of an ordinary and of a first service."""
    transforms = [service_transform(time, unit, refinement) for time in station._times().values()]
    return transforms[0], transforms[-1]


def _embedded(
    station: Station, D: np.ndarray, unit: float, refinement: int, budget: Budget
) -> Solution:
    server = Server(D, *_transforms(station, unit, refinement), budget)
    return (
        InfiniteQueue(server) if station.capacity is None else FiniteQueue(server, station.capacity)
    )


def _with_phases(
    station: Station, D: np.ndarray, unit: float, load: float, budget: Budget, prove: bool
) -> PhaseStation:
    process = station_process(station)
    budget.check_memory((4 * len(D) + 16) * D[0].size * process.local[-1].size)
    process = process._replace(
        local=[unit * rates for rates in process.local],
        done=[unit * rates for rates in process.done],
    )
    blocks, capacity = StationBlocks(D, process), station.capacity
    if capacity is not None and capacity > _LARGE_CAPACITY + blocks.regular and load < 0.999:
        endless = PhaseStation(blocks, station._server_count, None, budget, prove)
        if endless.ends_before(capacity):
            return endless
    return PhaseStation(blocks, station._server_count, capacity, budget, prove)
