"""The power series against the direct method, on two-queue models drawn to mislead it.

python -m benchmarks.stress --count 3000 --processes 2
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from random import Random
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import pipeline
from benchmarks.calibration.draw_parts import log_uniform, pick
from benchmarks.calibration.judge import SMALLEST_SCALE
from benchmarks.calibration.reference.parts import Data
from benchmarks.tables import markdown_table

MEASURES = [
    *("total_mean", "queue_mean", "queue_variance", "p_empty", "throughput", "sojourn_mean"),
    *("queue_wait_mean", "total_tail", "total_pmf", "queue_pmf"),
]
MOST_TOLERANCES = 10


class Comparison(NamedTuple):
    seed: int
    method: str
    measure: str
    errors: float  # the least that the series can be off, in its own errors
    tolerances: float  # the same in tolerances


def _time(mean: float, scv: float = 1.0) -> Data:
    return {"kind": "fit", "mean": mean, "scv": scv}


def misleading_stream(random: Random) -> Data:
    size, rarity = random.randint(2, 8), log_uniform(random, 1e-5, 0.5)
    poisson = {"kind": "poisson", "rate": 1}
    match pick(random, poisson=2, spells=1, fixed=1, rare=1, geometric=1, renewal=1):
        case "spells":
            peak = random.uniform(1.5, 9)
            end = peak / log_uniform(random, 1, 100)
            switching = [[-end * rarity, end * rarity], [end, -end]]
            return {"kind": "mmpp", "rates": [random.choice([0, 1]), peak], "switching": switching}
        case "fixed":
            return poisson | {"batch": [0] * (size - 1) + [1]}
        case "rare":
            return poisson | {"batch": [1 - rarity] + [0] * 2 * size + [rarity]}
        case "geometric":
            weights = rarity ** (np.arange(size) / 2)
            return poisson | {"batch": weights / weights.sum()}
        case "renewal":
            return {"kind": "renewal", "interarrival": _time(1, log_uniform(random, 0.12, 6))}
    return poisson


def misleading_station(random: Random, kind: str, share: float) -> Data:
    mean = random.uniform(0.4, 1) / share
    scv = random.choice([1, log_uniform(random, 0.34, 6)])
    if kind == "polling":
        visits = ["exhaustive", {"limited": random.randint(1, 5)}, {"bernoulli": random.random()}]
        moving = random.choice([{}, {"switchover": _time(log_uniform(random, 0.01, 2))}])
        return {"service": _time(mean, scv), "discipline": random.choice(visits), **moving}
    servers = 1 if kind == "coupled_processors" else random.choice([1, 1, random.randint(2, 6)])
    station = {"service": _time(mean * servers, scv), "servers": servers}
    if random.random() < 0.25:
        station["capacity"] = servers + random.randint(0, 13)
    if random.random() < 0.12:
        station["first_service"] = _time(mean * log_uniform(random, 0.1, 30))
    return station


def draw_model(random: Random) -> Data:
    kind = pick(random, network=5, polling=2, fork_join=1, shortest_queue=1, coupled_processors=1)
    model = {"kind": kind, "load": random.uniform(0.1, 0.9), "arrivals": misleading_stream(random)}
    chance, share = random.choice([random.random(), log_uniform(random, 1e-6, 1)]), 1.0
    if kind not in ("fork_join", "shortest_queue"):
        ways = [{"split": {"a": 1 - chance, "b": chance}}, {"fork": ["a", "b"]}]
        ways += [{"round_robin": ["a", "b"]}, *["a"] * 3 * (kind == "network")]
        model["arrivals"]["to"] = to = random.choice(ways)
        # A queue that few come to can be slow enough to be the bottleneck.
        share = random.choice([1, chance]) if to == "a" or "split" in to else 1
    if kind == "network":
        back = random.choice([{}, {"a": 0.95 * random.random()}, {"b": 0.95 * random.random()}])
        model["routing"] = {"kind": "table", "next": {"a": {"b": chance}, "b": back}}
    return model | {
        "queues": {
            "a": misleading_station(random, kind, 1),
            "b": misleading_station(random, kind, share),
        }
    }


def compare(seed: int) -> Comparison | None:
    """None unless the series is `ok`, and the direct method within the tolerance too."""
    random = Random(seed)
    model, measure = draw_model(random), random.choice(MEASURES)
    if model["kind"] == "fork_join" and measure == "sojourn_mean":
        measure = "jobs_mean"
    question = (model, measure, {"n": [random.randint(0, 40)]})
    tolerance = log_uniform(random, 1e-7, 1e-3)
    transformation = pick(random, auto=2, load=1, size=1, feedback=1)
    with threadpool_limits(1, "blas"):
        series = pipeline.solve(
            *question, "psa", tolerance, transformation=transformation, budget_seconds=0.4
        )
        if series["status"] != 1:
            return None
        direct = pipeline.solve(*question, "direct", 1e-9, budget_seconds=1)
    truth, error = direct[measure].values, f"{measure}_error"
    allowed = tolerance * np.maximum(np.abs(truth), SMALLEST_SCALE)
    if not (direct[error].values < allowed).all():
        return None
    miss = np.maximum(np.abs(series[measure].values - truth) - direct[error].values, 0)
    errors = np.max(miss / (series[error].values + 1e-300))
    return Comparison(seed, series["method"].item(), measure, errors, np.max(miss / allowed))


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.stress", description=__doc__)
    parser.add_argument("--count", type=int, default=3000, help="how many models to draw")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--processes", type=int, default=1)
    args = parser.parse_args()
    with ProcessPoolExecutor(args.processes, get_context("spawn")) as pool:
        seeds = range(args.first_seed, args.first_seed + args.count)
        compared = list(filter(None, pool.map(compare, seeds, chunksize=10)))
    worst = max((found.tolerances for found in compared), default=0)
    print(
        f"{len(compared):,} of {args.count:,} compared; the worst is {worst:.2g} tolerances off\n"
    )
    rows = [(*c[:3], f"{c.errors:.2g}", f"{c.tolerances:.2g}") for c in compared if c.errors > 1]
    print(markdown_table(["Seed", "Method", "Measure", "Errors off", "Tolerances off"], rows))
    return int(worst > MOST_TOLERANCES)


if __name__ == "__main__":
    sys.exit(main())
