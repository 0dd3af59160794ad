"""The processor time and memory of long lines, of all orders of six, and of a search of ten.

python -m benchmarks.lines.speed [length] [simulation] [orders] [search]
"""

import argparse
import resource
import time
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import psutil
import xarray as xr
from threadpoolctl import threadpool_limits

import pipeline
from benchmarks.comparison import duration, figure
from benchmarks.dask_processes import local_client
from benchmarks.lines import draw
from benchmarks.lines.draw import mixed_line
from benchmarks.tables import markdown_table
from pipeline.solvers.departure_reduction._cache import SOLVED_QUEUES

T = TypeVar("T")
MEANS, TOLERANCE = ["total_mean", "queue_mean"], 1e-4


def _solved(model: draw.Model, **solver: object) -> tuple[float, xr.Dataset]:
    SOLVED_QUEUES.clear()
    began = time.process_time()
    result = pipeline.solve(model, MEANS, **{"tolerance": TOLERANCE} | solver)
    return time.process_time() - began, result


def _relative_error(result: xr.Dataset) -> float:
    return float((result["queue_mean_error"] / result["queue_mean"]).max())


def length(workers: int) -> None:
    rows = []
    for queues in (10, 20, 50, 100, 200):
        seconds, result = _solved(mixed_line(queues), budget_seconds=600)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
        times = duration(seconds), duration(seconds / queues)
        error = f"{_relative_error(result):.1e}"
        rows.append([queues, result["method"].item(), *times, error, f"{peak:.2f} GB"])
    print(markdown_table(["Queues", "Method", "Time", "A queue", "Error", "Peak memory"], rows))


def simulation(workers: int) -> None:
    """A simulation's error falls as the root of its time, so a short one tells what it needs."""
    rows = []
    _solved(mixed_line(2), method="simulation", tolerance=0.1)
    for queues in (10, 50):
        ours, exact = _solved(mixed_line(queues))
        theirs, sampled = _solved(mixed_line(queues), method="simulation", simulation_events=10**8)
        needed = theirs * (_relative_error(sampled) / _relative_error(exact)) ** 2
        errors = (f"{_relative_error(result):.1e}" for result in (exact, sampled))
        rows.append(
            [queues, duration(ours), duration(theirs), *errors, f"{figure(needed / ours)}×"]
        )
    heads = ["Queues", "Time", "Simulation's", "Error", "Simulation's", "Faster at equal error"]
    print(markdown_table(heads, rows))


def _on_cluster(work: Callable[..., T], workers: int) -> T:
    def used() -> float:
        family = [psutil.Process(), *psutil.Process().children(recursive=True)]
        return sum(sum(process.cpu_times()[:2]) for process in family)

    with local_client(workers) as client:
        pipeline.search_orders(mixed_line(3), cluster=client)
        before, began = used(), time.perf_counter()
        result = work(cluster=client)
        elapsed, seconds = time.perf_counter() - began, used() - before
        largest = max(each.memory_info().rss for each in psutil.Process().children(recursive=True))
    print(f"{duration(elapsed)} on {workers} workers, and {duration(seconds)} of processor time;")
    print(f"the largest process ends with {largest / 1e9:.2f} GB.")
    return result


def orders(workers: int) -> None:
    results = _on_cluster(partial(pipeline.run, "best-order-6"), workers)
    print(f"{int((results['status'] == 1).sum())} of {results['status'].size} orders are ok.")
    print(f"The best is {results['best']['best'].item()}.")


def search(workers: int) -> None:
    found = _on_cluster(partial(pipeline.search_orders, mixed_line(10) | {"load": 0.9}), workers)
    print(f"{found['orders_solved'].item():,} orders were solved. The usual rules lose:")
    for rule, loss in zip(found["rule"].values, found["relative_loss"].values, strict=True):
        print(f"{rule}: {loss:.2%}")


def main() -> None:
    parts = {part.__name__: part for part in (length, simulation, orders, search)}
    parser = argparse.ArgumentParser("python -m benchmarks.lines.speed", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of: {', '.join(parts)}")
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()
    if unknown := set(args.parts) - set(parts):
        parser.error(f"there is no part {min(unknown)!r}; choose from {', '.join(parts)}")
    with threadpool_limits(1, "blas"):
        _solved(mixed_line(3), method="departure_reduction")
        for name in args.parts or parts:
            parts[name](args.workers)
            print(flush=True)


if __name__ == "__main__":
    main()
