"""Time and memory at a million points, planning a hundred million, and the scheduler's share.

python -m benchmarks.scale
"""

import contextlib
import json
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import psutil

import pipeline
from benchmarks.comparison import duration
from benchmarks.dask_processes import QSTUDY, DaskProcesses
from benchmarks.tables import markdown_table

LOADS = 1000
_TASKS = 2000


class Usage(NamedTuple):
    seconds: float
    cpu_seconds: float
    largest_bytes: int


def study(points: int, loads: int = LOADS) -> dict[str, Any]:
    """The bundled tandem, over more loads and speeds of the slow server."""
    data = pipeline.load_study("tandem-order").model_dump(
        mode="json", by_alias=True, exclude_unset=True
    )
    data["parameters"]["load"] = {"from": 0.1, "to": 0.9, "count": loads}
    data["parameters"]["slow_mean"] = {"from": 2, "to": 6, "count": points // loads // 2}
    return data


def watch(command: list[str]) -> Usage:
    """Run a command, sampling every process that it starts."""
    start, largest, cpu = time.perf_counter(), 0, {}
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as run:
        while run.poll() is None:
            with contextlib.suppress(psutil.Error, OSError):
                for process in (run, *run.children(recursive=True)):
                    largest = max(largest, _peak_bytes(process))
                    cpu[process.pid] = _cpu_seconds(process)
            time.sleep(0.1)
    assert run.returncode == 0, command
    return Usage(time.perf_counter() - start, sum(cpu.values()), largest)


def _peak_bytes(process: psutil.Process) -> int:
    """Linux keeps the peak; elsewhere the samples must do."""
    with contextlib.suppress(OSError, IndexError):
        status = Path(f"/proc/{process.pid}/status").read_text()
        return 1024 * int(status.split("VmHWM:")[1].split()[0])
    return process.memory_info().rss


def _cpu_seconds(process: psutil.Process) -> float:
    times = process.cpu_times()
    return times.user + times.system


def run_on_two_workers(folder: Path, points: int) -> Usage:
    file, store, cluster = (folder / name for name in ("study.yaml", f"{points}", "cluster.yaml"))
    file.write_text(json.dumps(study(points)))
    cluster.write_text("workers: 2")
    usage = watch([*QSTUDY, "run", str(file), "--store", str(store), "--cluster", str(cluster)])
    results = pipeline.open_results(store)
    assert int((results["status"] == 1).sum()) == points
    assert bool((results["best/best_value"] == results["total_mean"].min("order")).all())
    return usage


def cost_of_a_task(folder: Path) -> dict[str, float]:
    """CPU seconds, with chunks made tiny so that there are many."""
    with contextlib.closing(DaskProcesses(folder)) as dask:
        dask.add_workers(1)
        pipeline.run(study(8, loads=2) | {"reducers": {}}, cluster=dask.address)
        pids = {"scheduler": dask.scheduler.pid, "client": None, "worker": dask.workers[0].pid}
        processes = {name: psutil.Process(pid) for name, pid in pids.items()}
        before = {name: _cpu_seconds(process) for name, process in processes.items()}
        with mock.patch("pipeline.runtime._plan.LARGEST_CHUNK_BYTES", 600):
            pipeline.run(study(2 * _TASKS, loads=2) | {"reducers": {}}, folder / "s", dask.address)
        assert len(list((folder / "s/status").glob("c.*"))) == _TASKS
        return {name: (_cpu_seconds(p) - before[name]) / _TASKS for name, p in processes.items()}


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run_on_two_workers(folder, 4 * LOADS)
        usages = {points: run_on_two_workers(folder, points) for points in (10**5, 10**6)}
        report = watch([*QSTUDY, "report", str(folder / f"{10**6}"), "-o", str(folder / "r.html")])
        (folder / "study.yaml").write_text(json.dumps(study(10**8)))
        planning = watch([*QSTUDY, "plan", str(folder / "study.yaml")])
        costs = cost_of_a_task(folder)
    rows = {f"Run {points:,} points": usage for points, usage in usages.items()}
    rows["Report on 1,000,000 points"] = report
    rows["Plan 100,000,000 points"] = planning
    cells = [
        (what, duration(u.seconds), duration(u.cpu_seconds), f"{u.largest_bytes / 1e6:.0f} MB")
        for what, u in rows.items()
    ]
    print(markdown_table(["Work", "Wall time", "CPU time", "Largest process"], cells), end="\n\n")
    print(
        markdown_table(["Process", "CPU time a task"], [(k, duration(s)) for k, s in costs.items()])
    )


if __name__ == "__main__":
    main()
