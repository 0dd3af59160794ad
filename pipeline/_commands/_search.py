"""`qstudy search`."""

import contextlib
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from pipeline._commands._output import BROKEN, DONE, counted, say, say_fields
from pipeline._errors import StudyError, under
from pipeline.runtime._clusters import Cluster
from pipeline.runtime._progress import visible_progress
from pipeline.runtime._search import SEARCH_TOLERANCE, checked_goal, search_line
from pipeline.solvers._request import Solver
from pipeline.solvers.ordering._line import Line, as_line
from pipeline.study._files._fitted_fields import describe_fits
from pipeline.study._loading import load_study
from pipeline.study._sweep import Sweep

if TYPE_CHECKING:
    import xarray

_MOST_LINES = 100
_CONTENDERS_SHOWN = 3


def search(
    study: str, cluster: str | None, overrides: list[str], minimize: str, max_orders: int
) -> int:
    sweep = Sweep(load_study(study, overrides))
    solver = sweep.request.solver
    goal = checked_goal(minimize, max_orders, solver)
    if "tolerance" not in solver.model_fields_set:
        solver = solver.model_copy(update={"tolerance": SEARCH_TOLERANCE})
    try:
        lines = list(_lines(sweep, solver))
    except StudyError as error:
        raise sweep.study._origin.locate(error) from None
    say(": ".join(filter(None, [sweep.study.name, sweep.study.description])))
    if sweep.fits:
        say(describe_fits(sweep.fits))
    with contextlib.closing(Cluster(cluster)) as workers:
        for place, line in lines:
            say(f"\n{place}" if place else "")
            if line is None:
                say("Skipped by where, or invalid; qstudy run says which")
            elif line.overload:
                say(f"Unstable in every order: {line.overload}")
            else:
                _describe(search_line(line, goal, workers, visible_progress()))
    return DONE if any(line is not None for _, line in lines) else BROKEN


def _lines(sweep: Sweep, solver: Solver) -> Iterator[tuple[str, Line | None]]:
    """One for each point of the parameters, but for those that only list orders."""
    varied = {
        dim: size
        for dim, size in zip(sweep.dims, sweep.shape, strict=True)
        if dim != sweep.order_dim
    }
    if (count := math.prod(varied.values())) > _MOST_LINES:
        cause = f"these make {count:,} lines, and the limit is {_MOST_LINES}"
        raise StudyError(f"{cause}; fix some with --set", ["parameters"])
    for index, model in sweep.models(tuple(slice(varied.get(dim, 1)) for dim in sweep.dims)):
        labels = {dim: sweep.coords[dim][1][at] for dim, at in zip(sweep.dims, index, strict=True)}
        place = ", ".join(f"{dim} = {labels[dim]}" for dim in varied)
        try:
            yield place, None if model is None else as_line(model, solver)
        except StudyError as error:
            raise under(["model"], error) from None


def _describe(result: "xarray.Dataset") -> None:
    value, error = result["best_value"].item(), result["best_value_error"].item()
    fields = {
        "Best order": result["best"].item(),
        result.attrs["minimize"]: f"{value:.8g} ± {error:.2g}",
        "Verdict": _verdict(result),
    }
    if contenders := result["contender"].values.tolist():
        more = len(contenders) - _CONTENDERS_SHOWN
        shown = ", ".join(contenders[:_CONTENDERS_SHOWN])
        fields["Not told apart"] = shown + f" and {more:,} more" * (more > 0)
    for rule in result["rule"].values.tolist():
        own = result.sel(rule=rule)
        loss = f"{own['relative_loss'].item():.3%} ± {own['loss_error'].item() / value:.3%}"
        fields[rule.replace("_", " ").capitalize()] = f"loses {loss} ({own['choice'].item()})"
    say_fields(fields)


def _verdict(result: "xarray.Dataset") -> str:
    solved = counted(result["orders_solved"].item(), "distinct order")
    limit = f"; {result['message'].item()}" if result["message"].item() else ""
    if result["proved"]:
        return f"proved best of {solved}" + ", up to the tolerance" * bool(result["contender"].size)
    if result["exhaustive"]:
        return f"best found of all {solved}, but not proved{limit}"
    return f"best found among {solved}, but not proved, as there are more{limit}"
