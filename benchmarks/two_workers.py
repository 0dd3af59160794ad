"""Two workers against one, on a study that takes one worker about a minute.

    python -m benchmarks.two_workers

Both times are of `pipeline.run` on a running cluster whose workers are warm.
"""

from typing import Any

import pipeline
from benchmarks.comparison import Comparison, Side, comparison_table, once, warm
from benchmarks.dask_processes import local_client
from pipeline.study._sweep import Sweep

_SECONDS = 60


def study(speeds: int) -> dict[str, Any]:
    means = {"a": 1, "b": 1.5, "c": "$mean"}
    return {
        "parameters": {
            "mean": {"from": 2, "to": 3, "count": speeds},
            "order": {"permutations": list(means)},
            "load": {"from": 0.1, "to": 0.9, "count": 9},
        },
        "model": {
            "kind": "network",
            "load": "$load",
            "arrivals": {"kind": "poisson", "rate": 1},
            "queues": {
                name: {"service": {"kind": "erlang", "stages": 3, "mean": mean}}
                for name, mean in means.items()
            },
            "routing": {"kind": "series", "order": "$order"},
        },
        "measures": ["total_mean"],
        "reducers": {"best": {"kind": "optimal_order", "over": "order", "minimize": "total_mean"}},
    }


def compare() -> list[Comparison]:
    sample = Sweep(pipeline.load_study(study(3)))
    seconds, _ = warm(lambda: sample.solve_region((slice(None),) * 3))
    speeds = max(2, round(3 * _SECONDS / seconds))
    times, results = [], []
    for workers in (1, 2):
        with local_client(workers) as client:
            # Enough tasks to warm every worker.
            pipeline.run(study(max(2, speeds // 20)), cluster=client)
            seconds, result = once(lambda c=client: pipeline.run(study(speeds), cluster=c))
        times.append(Side(seconds))
        results.append(result)
    assert results[0].equals(results[1])
    work = f"Two workers, {results[0]['status'].size:,} points of three queues in series"
    return [Comparison(work, "One worker", *times, target=1.8)]


def main() -> None:
    print(comparison_table(compare()))


if __name__ == "__main__":
    main()
