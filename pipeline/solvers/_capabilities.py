"""Which measures a model and a method can give, and the shapes of their values."""

import numpy as np

from pipeline._errors import StudyError, unknown
from pipeline._measures import AT_DIMS, LOAD_DERIVATIVE, MEASURES, Measure
from pipeline.models._base import OpenModel
from pipeline.models._kinds._queue import Queue
from pipeline.models._kinds._queue_waits import wait_measures
from pipeline.models._kinds._union import Model
from pipeline.solvers._request import Request
from pipeline.solvers.matrix_analytic._support import supported_measures

_WITHOUT_POINTS = {name for name, measure in MEASURES.items() if not set(AT_DIMS) & {*measure.dims}}


def chain_measures(model: Model) -> set[str]:
    """What the methods that work on the model's Markov chain can give."""
    if not isinstance(model, Queue):
        return set(model._measures())
    return {*OpenModel._MEASURE_NAMES, *wait_measures(model)} if model._has_phases() else set()


def _available(model: Model, method: str) -> dict[str, Measure]:
    on_chain = chain_measures(model)
    names = {name for name in on_chain if method != "matrix_analytic" or _timed(model, name)}
    if isinstance(model, Queue) and method in ("auto", "matrix_analytic"):
        names |= supported_measures(model)
    return {name: measure for name, measure in model._measures().items() if name in names}


def _timed(model: Model, name: str) -> bool:
    return name in MEASURES and MEASURES[name].transient


def layout(model: Model, request: Request) -> dict[str, Measure]:
    known, result = model._measures(), {}
    for name in request.measures:
        if name in known:
            result[name] = known[name]
        else:
            base = known[name.removesuffix(LOAD_DERIVATIVE)]
            result[name] = Measure(f"derivative by load of the {base.long_name}", base.dims)
    return result


def own_coords(model: Model, request: Request) -> dict[str, np.ndarray]:
    axes = model._axes()
    return {
        dim: request.at[dim] if dim in AT_DIMS else np.array(axes[dim], dtype=object)
        for measure in layout(model, request).values()
        for dim in measure.dims
    }


def own_shapes(model: Model, request: Request) -> dict[str, tuple[int, ...]]:
    sizes = {dim: len(labels) for dim, labels in {**model._axes(), **request.at}.items()}
    return {
        name: tuple([sizes[dim] for dim in measure.dims])
        for name, measure in layout(model, request).items()
    }


def check_request(model: Model, request: Request) -> None:
    """Refuse measures that this model, by this method, cannot give."""
    method = request.solver.method
    # A sweep of small queues spends less on solving each than the full check would take.
    if (
        isinstance(model, Queue)
        and method in ("auto", "matrix_analytic")
        and _WITHOUT_POINTS.issuperset(request.measures)
        and supported_measures(model).issuperset(request.measures)
    ):
        return
    available = _available(model, method)
    for index, name in enumerate(request.measures):
        base = name if name in available else name.removesuffix(LOAD_DERIVATIVE)
        if base not in available:
            raise _unsupported(model, method, base, index)
        if base != name:
            _check_derivative(model, request, base, index)
        for dim in available[base].dims:
            if dim in AT_DIMS and dim not in request.at:
                raise StudyError(
                    f"{name} needs points for {dim}; add `at: {{{dim}: [...]}}`", ["at"]
                )
    if request.solver.transformation == "load" and not isinstance(model, OpenModel):
        cause = f"a {model.kind} has no arrivals to scale; use auto"
        raise StudyError(cause, ["solver", "transformation"])


def _unsupported(model: Model, method: str, name: str, index: int) -> StudyError:
    available = _available(model, "auto")
    if name in available:
        scope = "this model" if isinstance(model, Queue) else f"a model of kind {model.kind}"
        cause = f"{method} cannot give {name} for {scope}; use auto"
        return StudyError(cause, ["solver", "method"])
    if name not in MEASURES:
        return StudyError(unknown("measure", name, available), ["measures", index])
    needs = " without phase-type service" if _timed(model, name) and model.kind == "queue" else ""
    cause = f"this {model.kind} model does not support {name}{needs}; it supports"
    return StudyError(f"{cause} {', '.join(available)}", ["measures", index])


def _check_derivative(model: Model, request: Request, base: str, index: int) -> None:
    if not isinstance(model, OpenModel) or base not in chain_measures(model) or _timed(model, base):
        raise StudyError(
            f"{base} has no power series in the load for this model; the sensitivity reducer "
            "gives derivatives by differences",
            ["measures", index],
        )
    for field, needed in (("method", "psa"), ("transformation", "load")):
        if getattr(request.solver, field) not in ("auto", needed):
            cause = f"derivatives by load need {needed}; use that or auto"
            raise StudyError(cause, ["solver", field])
