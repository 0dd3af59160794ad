"""Look for a wrong `ok` or a wrong `unstable` among models on both sides of their limits.

python -m benchmarks.verdicts --processes 2
"""

import argparse
import json
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

from benchmarks.tables import markdown_table
from benchmarks.verdicts.judge import FAMILIES, Outcome, judge


def _row(name: str, outcomes: list[Outcome]) -> tuple[object, ...]:
    stable = [each for each in outcomes if each.is_stable]
    unstable = [each for each in outcomes if each.is_stable is False]
    return (
        *(name, len(outcomes), len(stable), sum(each.status == "ok" for each in stable)),
        *(len(unstable), sum(each.status == "unstable" for each in unstable)),
        *(sum(each.compared for each in outcomes), sum(each.uncovered for each in outcomes)),
        f"{max((each.tolerances for each in outcomes), default=0):.2g}",
        sum(bool(each.fault) for each in outcomes),
    )


def _outcomes(args: argparse.Namespace) -> list[Outcome]:
    seeds = range(args.first_seed, args.first_seed + args.count)
    lines = args.log.read_text().splitlines() if args.log and args.log.exists() else []
    found = {outcome.seed: outcome for outcome in (Outcome(*json.loads(line)) for line in lines)}
    with ProcessPoolExecutor(args.processes, get_context("spawn")) as pool:
        missing = [seed for seed in seeds if seed not in found]
        for outcome in pool.map(partial(judge, budget=args.budget), missing):
            found[outcome.seed] = outcome
            if args.log:
                with args.log.open("a") as log:
                    print(json.dumps(outcome), file=log)
    return [found[seed] for seed in seeds]


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.verdicts", description=__doc__)
    parser.add_argument("--count", type=int, default=5000, help="how many models to draw")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--budget", type=float, default=2.0, help="the seconds for each model")
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--log", type=Path, help="keep each outcome, and reuse those already there")
    outcomes = _outcomes(parser.parse_args())
    rows = [_row(name, [each for each in outcomes if each.family == name]) for name in FAMILIES]
    headers = ["Family", "Models", "Stable", "Of those `ok`", "Unstable", "Of those `unstable`"]
    headers += ["Values", "Not covered", "Worst `ok`", "Faults"]
    print(markdown_table(headers, [*rows, _row("all", outcomes)]))
    for each in outcomes:
        if each.fault or each.uncovered:
            print(f"seed {each.seed}, {each.family}, {each.method}: {each.fault or 'not covered'}")
    return int(any(each.fault for each in outcomes))


if __name__ == "__main__":
    sys.exit(main())
