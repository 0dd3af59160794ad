"""Solving curves: stability, steady state and transients, and the status of each point."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pipeline._errors import StudyError
from pipeline._measures import LOAD_DERIVATIVE
from pipeline._status import Status
from pipeline.chains._dynamics import Dynamics, Stability, TooLarge
from pipeline.models._kinds._union import Model
from pipeline.solvers._best_estimates import BestEstimates
from pipeline.solvers._capabilities import layout, own_shapes
from pipeline.solvers._request import Answers, Curve, Request, Unsolvable
from pipeline.solvers._scales import time_scales
from pipeline.solvers._selection import solve_steady
from pipeline.solvers.matrix_analytic._batched._method import solve_small_queues

logger = logging.getLogger(__name__)

_Solve = Callable[[Model, Dynamics, np.ndarray, Request, BestEstimates], None]


def solve_curves(curves: Sequence[Curve], request: Request) -> Answers:
    """Answers for the points of all the curves, in turn. A bad point only gets a status."""
    shapes = own_shapes(curves[0].model, request)
    parts = _parts(curves[0].model, request)
    answers = Answers.pending((sum(map(len, curves)),), shapes)
    for curve, where in solve_small_queues(curves, request, answers):
        try:
            with np.errstate(all="ignore"):
                _solve_curve(curve, parts, answers, where)
        except StudyError as error:
            answers.status[where], answers.message[where] = Status.INVALID, str(error)
        except (Unsolvable, TooLarge) as reason:
            answers.status[where], answers.message[where] = Status.FAILED, str(reason)
        except Exception as error:
            logger.debug("a solver broke", exc_info=True)
            cause = f"the solver broke ({type(error).__name__}: {error}); try another method"
            answers.status[where], answers.message[where] = Status.FAILED, cause
    return answers


def warm_up(model: Model, request: Request) -> None:
    """Compile or load the kernels that solving this model begins with."""
    at = {dim: np.minimum(points, 1)[:1] for dim, points in request.at.items()}
    brief = request.solver.model_copy(update={"tolerance": 0.1, "budget_seconds": 1.0})
    solve_curves([Curve(model)], Request(request.measures, at, brief))


def _parts(model: Model, request: Request) -> list[tuple[_Solve, Request]]:
    """The request in parts that are solved apart: derivatives leave no choice of method."""
    groups: tuple[list[str], ...] = ([], [], [])
    steady, derivatives, transient = groups
    for name, measure in layout(model, request).items():
        derived = name.endswith(LOAD_DERIVATIVE) and name not in model._measures()
        (transient if measure.transient else derivatives if derived else steady).append(name)
    return [
        (
            _solve_transient if names is transient else _solve_stable,
            replace(request, measures=tuple(names)),
        )
        for names in groups
        if names
    ]


def _solve_curve(
    curve: Curve, parts: list[tuple[_Solve, Request]], answers: Answers, where: slice
) -> None:
    dynamics = curve.model._dynamics()
    scales = time_scales(curve, dynamics)
    tallies = []
    for solve, request in parts:
        shapes = {name: answers.values[name].shape[1:] for name in request.measures}
        tallies.append(BestEstimates(len(scales), shapes, request.solver.tolerance))
        solve(curve.model, dynamics, scales, request, tallies[-1])
    answers.status[where] = Status.OK
    for best_estimates in tallies:
        _record(best_estimates, dynamics, scales, answers, where)


def _solve_stable(
    model: Model,
    dynamics: Dynamics,
    scales: np.ndarray,
    request: Request,
    best_estimates: BestEstimates,
) -> None:
    if dynamics.stability(scales.max()) is not Stability.STABLE:
        best_estimates.unstable[:] = [
            dynamics.stability(scale) is Stability.UNSTABLE for scale in scales
        ]
    if not best_estimates.unstable.all():
        solve_steady(model, dynamics, scales, request, best_estimates)


def _solve_transient(
    model: Model,
    dynamics: Dynamics,
    scales: np.ndarray,
    request: Request,
    best_estimates: BestEstimates,
) -> None:
    from pipeline.solvers.uniformization._solve import solve_transient

    for point, scale in enumerate(scales.tolist()):
        try:
            best_estimates.offer_one(point, solve_transient(model, scale, request))
        except (Unsolvable, TooLarge) as reason:
            best_estimates.advise([point], f"uniformization: {reason}")


def _record(
    best_estimates: BestEstimates,
    dynamics: Dynamics,
    scales: np.ndarray,
    answers: Answers,
    where: slice,
) -> None:
    """Add one part of the request. The worst status holds, and all messages."""
    for name in best_estimates.values:
        best_estimates.values[name][best_estimates.unstable] = best_estimates.errors[name][
            best_estimates.unstable
        ] = np.nan
        answers.values[name][where] = best_estimates.values[name]
        answers.errors[name][where] = best_estimates.errors[name]
    status, method, message = answers.status[where], answers.method[where], answers.message[where]
    best_estimates.method[best_estimates.unstable] = ""
    if method.any():
        method[:] = [
            _joined(*both, "; ") for both in zip(method, best_estimates.method, strict=True)
        ]
    else:
        method[:] = best_estimates.method
    for point in np.flatnonzero((best_estimates.excess > 1) | best_estimates.unstable).tolist():
        found, why = _verdict(best_estimates, point, dynamics, scales[point])
        status[point] = max(status[point], found)
        message[point] = _joined(message[point], why, ". ")


def _verdict(
    best_estimates: BestEstimates, point: int, dynamics: Dynamics, scale: float
) -> tuple[Status, str]:
    if best_estimates.unstable[point]:
        return Status.UNSTABLE, dynamics.explain_instability(scale)
    advice = best_estimates.advice.get(point, ["loosen the tolerance"])
    if not best_estimates.answered[point]:
        return Status.FAILED, ". ".join(advice)
    known = all(np.isfinite(errors[point]).all() for errors in best_estimates.errors.values())
    size = f"{best_estimates.excess[point]:.2g} times the tolerance" if known else "unknown"
    return Status.INEXACT, ". ".join([f"the error is {size}", *advice])


def _joined(first: str, second: str, separator: str) -> str:
    return (
        f"{first}{separator}{second}" if first and second and first != second else first or second
    )
