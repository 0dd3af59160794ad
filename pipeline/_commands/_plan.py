"""`qstudy plan`."""

import math
from typing import Any

from dask.utils import format_bytes, format_time

from pipeline._commands._output import DONE, counted, say, say_fields
from pipeline._printing import mask_settings
from pipeline.runtime._clusters import automatic_workers, cluster_class
from pipeline.runtime._execute import time_limit
from pipeline.runtime._plan import Plan, make_plan
from pipeline.runtime._settings import ByClass, Jobs, Local, Settings, WorkerRange, load_settings
from pipeline.study._files._fitted_fields import describe_fits
from pipeline.study._loading import load_study
from pipeline.study._sweep import Sweep

_FINEST_SIMULATED = 5e-4


def plan(study: str, cluster: str | None, overrides: list[str]) -> int:
    sweep = Sweep(load_study(study, overrides))
    settings = load_settings(cluster)
    planned = make_plan(sweep, settings.worker_lifetime)
    script = _job_script(settings)
    say(": ".join(filter(None, [sweep.study.name, sweep.study.description])))
    say_fields(_work(sweep, planned))
    if sweep.fits:
        say(f"\n{describe_fits(sweep.fits)}")
    say("\nCluster")
    say_fields(_effective(settings, sweep, planned))
    memory = settings.memory if isinstance(settings, Local | Jobs) else None
    if memory is not None and planned.task_bytes * settings.threads > memory:  # type: ignore[union-attr]
        say("\nA task may need more than its share of a worker's memory; its points would fail.")
    if script is not None:
        say(f"\nJob script\n{mask_settings(script).strip()}")
    return DONE


def _work(sweep: Sweep, planned: Plan) -> dict[str, str]:
    sizes = " x ".join(f"{n:,} {dim}" for dim, n in zip(sweep.dims, sweep.shape, strict=True))
    largest = counted(math.prod(planned.grid.chunks), "point")
    return {
        "Points": f"{sweep.size:,}" + f" ({sizes})" * bool(sizes),
        "Solves": _solves(sweep, planned),
        **({"Simulation": _simulation(sweep, planned)} if planned.simulated_events else {}),
        "Tasks": f"{len(planned.grid):,} of up to {largest}, then "
        + counted(len(sweep.study.reducers), "reducer"),
        "Estimated time": f"{format_time(planned.seconds)} on one core",
        "Estimated memory": f"{format_bytes(int(planned.task_bytes))} a task",
        "Results": f"{format_bytes(planned.result_bytes)} before compression",
    }


def _simulation(sweep: Sweep, planned: Plan) -> str:
    effort = f"about {float(f'{planned.simulated_events:.1g}'):,.0f} events a point"
    if (tolerance := sweep.request.solver.tolerance) >= _FINEST_SIMULATED:
        return effort
    return (
        f"{effort}. That will not meet the tolerance of {tolerance:g}, so those points will be "
        "inexact. Set solver.tolerance to 0.01 or so, or for smaller errors raise "
        "solver.simulation_events"
    )


def _solves(sweep: Sweep, planned: Plan) -> str:
    each = planned.solves_in_a_curve
    count = f"{round(sweep.solves * each):,}"
    if sweep.curve_dim is None:
        return count
    if each == 1:
        return f"{count} (each serves every {sweep.curve_dim})"
    if each == sweep.shape[sweep.dims.index(sweep.curve_dim)]:
        return f"{count} (each {sweep.curve_dim} needs its own)"
    return f"about {count} (some serve every {sweep.curve_dim})"


def _job_script(settings: Settings) -> str | None:
    if isinstance(settings, ByClass):
        cluster_class(settings)
    if not isinstance(settings, Jobs):
        return None
    from pipeline.runtime._jobs import job_script

    return job_script(settings)


def _effective(settings: Settings, sweep: Sweep, planned: Plan) -> dict[str, str]:
    """Every setting that applies, with the automatic ones worked out."""
    values: dict[str, Any] = {"kind": settings.kind} | dict(settings)
    values["time_limit"] = time_limit(sweep, settings.time_limit)
    if isinstance(settings, Jobs):
        values["lifetime"] = settings.worker_lifetime
    if isinstance(settings, Local) and settings.workers is None:
        values["workers"] = automatic_workers(settings, planned.task_bytes, len(planned.grid))
    return {
        f"  {name.removesuffix('_name')}": mask_settings(_text(name, value))
        for name, value in values.items()
        if value not in (None, {})
    }


def _text(name: str, value: Any) -> str:
    if isinstance(value, WorkerRange):
        return (
            f"{value.maximum}" if value.fixed else f"{value.minimum} to {value.maximum}, adaptive"
        )
    if name in ("time_limit", "lifetime", "walltime", "timeout"):
        return f"{value:g} s"
    if name == "memory":
        return format_bytes(value)
    if name == "tls":
        return ", ".join(f"{key} {file}" for key, file in value if file)
    # Options may hold secrets under any name.
    return ", ".join(value) if name == "options" else str(value)
