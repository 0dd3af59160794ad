"""Clusters of batch jobs, through dask-jobqueue."""

import importlib
import logging
import math
import shlex
import sys
from typing import Any

from distributed import Security

from pipeline._errors import StudyError
from pipeline.runtime._interrupts import signal_handlers_kept
from pipeline.runtime._job_supervisor import JobSupervisor
from pipeline.runtime._local import dashboard_options
from pipeline.runtime._settings import LOOPBACK, STAGGER_SHARE, Jobs, Tls
from pipeline.runtime._units import clock_time

# For each kind: its module and class, and its word for an account.
_BACK_ENDS = {
    "slurm": ("slurm", "SLURMCluster", "account"),
    "pbs": ("pbs", "PBSCluster", "account"),
    "sge": ("sge", "SGECluster", "project"),
    "lsf": ("lsf", "LSFCluster", "project"),
    "local_jobs": ("local", "LocalCluster", "project"),
}
# Options that belong to the cluster and not to its jobs.
_CLUSTER_OPTIONS = {"scheduler_options", "shared_temp_directory", "silence_logs", "name"}


def security_for(tls: Tls | None) -> Security | None:
    """One certificate serves every role."""
    if tls is None:
        return None
    files = {"cert": str(tls.cert), "key": tls.key and str(tls.key)}
    roles = ("client", "scheduler", "worker")
    options = {f"tls_{role}_{part}": file for role in roles for part, file in files.items()}
    return Security(tls_ca_file=str(tls.ca_file), require_encryption=True, **options)


def _cluster_class(settings: Jobs) -> Any:
    module, name, _ = _BACK_ENDS[settings.kind]
    if settings.kind == "local_jobs" and sys.platform == "win32":
        raise StudyError("dask-jobqueue cannot run jobs on Windows itself; use local", ["kind"])
    try:
        with signal_handlers_kept():
            return getattr(importlib.import_module(f"dask_jobqueue.{module}"), name)
    except ImportError:
        raise StudyError(
            f"a {settings.kind} cluster needs dask-jobqueue; install qstudy's jobqueue extra"
        ) from None


def _job_options(settings: Jobs) -> dict[str, Any]:
    given = {key: value for key, value in settings.options.items() if key not in _CLUSTER_OPTIONS}
    lifetime = settings.worker_lifetime
    arguments = ["--lifetime", f"{lifetime:g}s", "--lifetime-stagger"]
    arguments += [f"{STAGGER_SHARE * lifetime:g}s", "--dashboard-address", f"{LOOPBACK}:0"]
    walltime = clock_time(settings.walltime)
    if settings.kind == "lsf":
        walltime = clock_time(60 * math.ceil(settings.walltime / 60)).removesuffix(":00")
    options = {
        "cores": settings.threads,
        "processes": 1,
        "memory": f"{settings.memory}B",
        "walltime": walltime,
        "queue": settings.queue,
        _BACK_ENDS[settings.kind][2]: settings.account,
        "interface": settings.interface,
        "security": security_for(settings.tls),
        "protocol": settings.tls and "tls://",
        "job_name": "qstudy",
        "python": shlex.quote(sys.executable),
        **given,
        "worker_extra_args": [*arguments, *map(str, given.get("worker_extra_args") or ())],
    }
    return {key: value for key, value in options.items() if value is not None}


def job_script(settings: Jobs) -> str:
    """What each job would run. Nothing is started."""
    job_class = _cluster_class(settings).job_cls
    address = f"{'tls' if settings.tls else 'tcp'}://SCHEDULER:PORT"
    options = _job_options(settings)
    try:
        return job_class(address, name="NAME", **options).job_script()
    except (TypeError, ValueError, OSError) as error:
        raise StudyError(f"dask-jobqueue refuses these settings: {error}", ["options"]) from None


def start_jobs(settings: Jobs) -> JobSupervisor:
    job_script(settings)
    scheduler = dashboard_options(settings.dashboard)
    if host := settings.host or (LOOPBACK if settings.kind == "local_jobs" else None):
        scheduler["host"] = host
    given = {key: value for key, value in settings.options.items() if key in _CLUSTER_OPTIONS}
    scheduler |= given.pop("scheduler_options", {})
    options = {"silence_logs": logging.CRITICAL, **given, **_job_options(settings)}
    return JobSupervisor(
        settings.kind, _cluster_class(settings), scheduler_options=scheduler, **options
    )
