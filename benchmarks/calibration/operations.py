"""Set the chain, the formulas and the simulator against each other on random combinations.

python -m benchmarks.calibration.operations --count 600
"""

import argparse
import sys
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

import pipeline
from benchmarks.calibration.draw_operations import draw
from benchmarks.tables import markdown_table
from pipeline.models._kinds._union import parse_model
from pipeline.solvers._capabilities import available_measures

AT = {"n": [0, 1, 3], "x": [0, 0.7, 3], "q": [0.5, 0.9], "time": [0, 0.6, 1, 3, 6.5]}
_OK, _LOOSE, _TIGHT = 1, 1e-3, 1e-7
_LEAST_COVERAGE = 0.99


class Outcome(NamedTuple):
    """For each value, its distance from the exact one as a share of the two errors."""

    is_solved: bool
    exact: np.ndarray
    simulated: np.ndarray


def shares(result: xr.Dataset, truth: xr.Dataset, names: list[str]) -> np.ndarray:
    parts = [
        np.ravel(abs(result[n] - truth[n]) / (result[f"{n}_error"] + truth[f"{n}_error"] + 1e-14))
        for n in names
        if np.isfinite(result[f"{n}_error"]).all()
    ]
    return np.concatenate([np.empty(0), *parts])


def judge(seed: int, is_transient: bool, budget: float, tight: float = _TIGHT) -> Outcome:
    """The chain at a tight tolerance is the truth for `auto` at a loose one, and for simulation."""
    model = parse_model(draw(seed, has_schedules=is_transient and seed % 3 > 0))
    given = available_measures(model, "direct")
    names = [name for name in given if model._measures()[name].transient == is_transient]
    truth = pipeline.solve(model, names, AT, "direct", tight, budget_seconds=budget)
    if truth["status"] != _OK:
        return Outcome(False, np.empty(0), np.empty(0))
    loose = pipeline.solve(model, names, AT, "auto", _LOOSE, budget_seconds=budget)
    simulated = pipeline.solve(model, names, AT, "simulation", 1e-9, simulation_events=300_000)
    return Outcome(True, shares(loose, truth, names), shares(simulated, truth, names))


def _rows(title: str, outcomes: list[Outcome]) -> Iterator[tuple[str, str, int, int, float, float]]:
    for method, field in (("auto", 1), ("simulation", 2)):
        found = np.concatenate([each[field] for each in outcomes])
        solved = sum(each.is_solved for each in outcomes)
        yield title, method, solved, len(found), float(np.mean(found <= 1)), float(found.max())


def main() -> int:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.calibration.operations", description=__doc__
    )
    parser.add_argument("--count", type=int, default=300, help="models of each of the two sorts")
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--budget", type=float, default=2.0, help="the seconds for each solve")
    args, rows = parser.parse_args(), []
    for title, is_transient in (("Steady state", False), ("Transient", True)):
        outcomes = []
        for seed in range(args.first_seed, args.first_seed + args.count):
            with threadpool_limits(1, "blas"):
                outcomes.append(found := judge(seed, is_transient, args.budget))
            if max(worst := [part.max(initial=0) for part in found[1:]]) > 1:
                print(f"{title}, seed {seed}: off by {np.round(worst, 2)} errors", file=sys.stderr)
        rows += _rows(title, outcomes)
    heads = ["Measures", "Method", "Models", "Values", "Covered", "Worst, in errors"]
    print(
        markdown_table(
            heads, [(*row[:3], f"{row[3]:,}", f"{row[4]:.2%}", f"{row[5]:.2g}") for row in rows]
        )
    )
    return int(any(row[4] < _LEAST_COVERAGE for row in rows))


if __name__ == "__main__":
    sys.exit(main())
