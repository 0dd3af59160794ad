"""How often the errors of departure reduction cover the true ones, on random lines and trees.

python -m benchmarks.lines.calibration --seed 100
"""

import argparse
import re
import sys
import time
from collections.abc import Callable, Iterator
from random import Random
from statistics import median
from typing import NamedTuple

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

import pipeline
from benchmarks.calibration.cases import read_cases
from benchmarks.calibration.judge import SMALLEST_SCALE
from benchmarks.lines import draw
from benchmarks.lines.draw import Model
from benchmarks.tables import markdown_table

MEANS = ["total_mean", "queue_mean"]
ALL = [*MEANS, "sojourn_mean", "queue_wait_mean", "queue_variance", "queue_pmf", "throughput"]
AT = {"n": [0, 2, 7]}
TOLERANCES = (1e-3, 1e-4, 1e-6)
LEAST_COVERED, OK = 0.99, 1

# Values and their errors, by measure. NaN is a value that is not known.
Truth = dict[str, tuple[np.ndarray, np.ndarray]]


class Outcome(NamedTuple):
    """Of one model. The arrays run over the values checked, at all tolerances."""

    is_ok: dict[float, bool]
    seconds: float  # at 1e-4
    errors_off: np.ndarray
    tolerances_off: np.ndarray  # 0 unless the point is ok


def _truth(result: xr.Dataset, measures: list[str]) -> Truth:
    return {name: (result[name].values, result[f"{name}_error"].values) for name in measures}


def by_chain(model: Model) -> Truth:
    """The sharper of the power series and the direct method."""
    series = pipeline.solve(model, ALL, AT, "psa", 1e-8, budget_seconds=0.8)
    if series["status"] == OK:
        return _truth(series, ALL)
    direct = pipeline.solve(model, ALL, AT, "direct", 1e-8, budget_seconds=1.2)
    return _truth(min(series, direct, key=lambda r: r["total_mean_error"].fillna(np.inf)), ALL)


def by_product_form(model: Model) -> Truth:
    servers = np.array([queue["servers"] for queue in model["queues"].values()])
    loads = np.array([queue["service"]["mean"] for queue in model["queues"].values()]) / servers
    loads *= model["load"] / loads.max()
    means = []
    for count, load in zip(servers, loads, strict=True):
        terms = np.cumprod([1, *(count * load / np.arange(1, count + 1))])
        delayed = terms[-1] / (terms[-1] + (1 - load) * terms[:-1].sum())
        means.append(count * load + delayed * load / (1 - load))
    return {"total_mean": (np.sum(means), np.zeros(())), "queue_mean": (np.array(means), 0 * loads)}


def by_interchange(model: Model) -> Truth:
    """Its two exponential stations can change places unseen by the others."""
    order = list(model["routing"]["order"])
    order[2:4] = order[3], order[2]
    other = model | {"routing": {"kind": "series", "order": order}}
    result = pipeline.solve(other, MEANS, None, "departure_reduction", 3e-6, budget_seconds=4)
    result["queue_mean"][2:4] = np.nan
    return _truth(result, MEANS)


def by_simulation(model: Model) -> Truth:
    """The tolerance is out of reach, so it stops at that many events."""
    result = pipeline.solve(model, MEANS, None, "simulation", 1e-6, simulation_events=20_000_000)
    return _truth(result, MEANS)


class Family(NamedTuple):
    draw: Callable[[Random], Model]
    count: int
    reference: Callable[[Model], Truth] | None  # None for the method itself, at a higher rank


FAMILIES = {
    "short": Family(draw.short_line, 40, by_chain),
    "options": Family(draw.line_with_options, 25, by_chain),
    "trees": Family(draw.tree, 25, by_chain),
    "batches": Family(draw.batch_line, 15, by_chain),
    "product-form": Family(draw.jackson_line, 20, by_product_form),
    "interchanged": Family(draw.with_exponential_run, 12, by_interchange),
    "simulated": Family(draw.long_line, 20, by_simulation),
    "long": Family(draw.long_line, 30, None),
    "balanced": Family(draw.balanced_line, 8, None),
    "bursty": Family(draw.bursty_line, 8, None),
    "misleading": Family(draw.misleading_line, 20, None),
}


def _rank(result: xr.Dataset) -> int:
    return int("".join(filter(str.isdigit, result["method"].item())) or 0)


def judge(model: Model, truth: Truth | None, tight_seconds: float) -> Outcome:
    """Without a truth, the tightest answer stands for it, and is taken to have no error."""
    measures, results, seconds = MEANS if truth is None else list(truth), {}, 0.0
    for tolerance in TOLERANCES if tight_seconds else TOLERANCES[:-1]:
        # Each solve finds the ranks of the one before already done, so their times add up.
        budget, began = tight_seconds if tolerance < 1e-4 else 60, time.process_time()
        results[tolerance] = pipeline.solve(
            model, measures, AT, "departure_reduction", tolerance, budget_seconds=budget
        )
        seconds += (time.process_time() - began) * (tolerance >= 1e-4)
    is_ok = {tolerance: bool(result["status"] == OK) for tolerance, result in results.items()}
    if truth is None:
        finest = max(results.values(), key=_rank)
        truth = {name: (finest[name].values, np.zeros(())) for name in measures}
        results = {key: each for key, each in results.items() if _rank(each) < _rank(finest)}
    checks = [np.empty((2, 0))]
    for tolerance, result in results.items():
        for name, (value, own_error) in truth.items():
            error = result[f"{name}_error"].values
            miss = np.maximum(np.abs(result[name].values - value) - own_error, 0)
            allowed = tolerance * np.maximum(np.abs(value), SMALLEST_SCALE)
            off = np.reshape([miss / (error + 1e-300), is_ok[tolerance] * miss / allowed], (2, -1))
            # A reference that is blunter than the answer can only count against it.
            counts = (miss > error) | (own_error <= error) & np.isfinite(value + error)
            checks.append(off[:, np.ravel(counts)])
    return Outcome(is_ok, seconds, *np.concatenate(checks, axis=1))


def stored_cases() -> Iterator[tuple[Model, Truth]]:
    """The main calibration's networks that are trees, whose answers owe nothing to qstudy."""
    for case in read_cases():
        try:
            pipeline.solve(case["model"], MEANS, None, "departure_reduction", budget_seconds=1e-9)
        except pipeline.StudyError:
            continue
        names, truth = list(case["model"]["queues"]), {}
        for measure in ("total_mean", "queue_mean", "queue_variance"):
            found = np.full((2, len(names)), np.nan)
            for row in (row for row in case["expect"] if row["measure"] == measure):
                place = names.index(row["sel"]["queue"]) if "sel" in row else 0
                found[:, place] = row["value"], row["error"]
            truth[measure] = tuple(found[:, 0] if measure == "total_mean" else found)
        yield case["model"], truth


def _outcomes(name: str, seed: int, tight_seconds: float) -> list[Outcome]:
    if name == "stored":
        return [judge(model, truth, tight_seconds) for model, truth in stored_cases()]
    family = FAMILIES[name]
    is_coarse = family.reference in (by_simulation, by_interchange)
    models = draw.drawn(family.draw, f"{name} {seed}", family.count)
    truths = (family.reference and family.reference(model) for model in models)
    return [
        judge(model, truth, 0 if is_coarse else tight_seconds)
        for model, truth in zip(models, truths, strict=True)
    ]


def _row(name: str, outcomes: list[Outcome]) -> list[object]:
    errors = np.concatenate([each.errors_off for each in outcomes])
    worst = np.concatenate([each.tolerances_off for each in outcomes]).max(initial=0)
    is_ok = ([each.is_ok[key] for each in outcomes if key in each.is_ok] for key in TOLERANCES[1:])
    return [
        *(name, len(outcomes), *(f"{np.mean(own):.0%}" if own else "" for own in is_ok)),
        *(f"{median(each.seconds for each in outcomes):.2g}", f"{len(errors):,}"),
        *(f"{np.count_nonzero(errors > 1)}", f"{errors.max(initial=0):.2g}", f"{worst:.2g}"),
    ]


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.lines.calibration", description=__doc__)
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--only", default="", help="the families whose name matches this")
    parser.add_argument("--budget", type=float, default=8, help="seconds for a tolerance of 1e-6")
    args = parser.parse_args()
    found = {}
    with threadpool_limits(1, "blas"):
        for name in filter(re.compile(args.only).search, [*FAMILIES, "stored"]):
            found[name] = _outcomes(name, args.seed, args.budget)
            print(*_row(name, found[name]), file=sys.stderr, flush=True)
    found["all"] = [each for outcomes in found.values() for each in outcomes]
    heads = ["Family", "Models", "`ok` at 1e-4", "`ok` at 1e-6", "Median s", "Values"]
    heads += ["Not covered", "Worst, in errors", "Worst `ok`, in tolerances"]
    print(markdown_table(heads, [_row(*item) for item in found.items()]))
    errors = np.concatenate([each.errors_off for each in found["all"]])
    return int(np.count_nonzero(errors > 1) > (1 - LEAST_COVERED) * len(errors))


if __name__ == "__main__":
    sys.exit(main())
