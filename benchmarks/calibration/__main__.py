"""Solve the calibration models, and print how well the reported errors hold."""

import argparse
import json
import re
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

from benchmarks.calibration.cases import CASES, read_cases
from benchmarks.calibration.judge import Check, Outcome, judge_or_blame
from benchmarks.calibration.report import report, targets


def main() -> int:
    args = _arguments()
    matching = [case for case in read_cases(args.cases) if re.search(args.only, case["id"])]
    cases = matching[: args.first]
    if not cases:
        sys.exit(f"No case's id matches {args.only!r}.")
    outcomes = _read_log(args.log) if args.log and args.log.exists() else {}
    waiting = [case for case in cases if case["id"] not in outcomes]
    solve = partial(
        judge_or_blame, method=args.method, tolerance=args.tolerance, budget_seconds=args.budget
    )
    with ProcessPoolExecutor(args.processes, get_context("spawn")) as pool:
        for outcome in pool.map(solve, waiting):
            outcomes[outcome.id] = outcome
            print(_progress(outcome), file=sys.stderr, flush=True)
            if args.log:
                with args.log.open("a") as log:
                    print(json.dumps(outcome), file=log)
    ordered = [outcomes[case["id"]] for case in cases]
    print(report(cases, ordered, args.worst))
    return 0 if all(met for *_, met in targets(ordered)) else 1


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks.calibration", description=__doc__)
    add = parser.add_argument
    add("--cases", type=Path, default=CASES, metavar="FILE", help="models and their answers")
    add("--only", default="", metavar="REGEX", help="the cases whose id matches, such as ^two-")
    add("--first", type=int, metavar="N", help="the first N of them, which are a fair sample")
    add("--method", default="auto", choices=["auto", "psa", "direct", "simulation"])
    add("--tolerance", type=float, default=1e-6)
    add("--budget", type=float, default=10, help="seconds for each model (default: 10)")
    add("--processes", type=int, default=1)
    add("--worst", type=int, default=15, help="how many of the worst cases to list")
    add("--log", type=Path, help="append outcomes to this file, and reuse those already in it")
    return parser.parse_args()


def _read_log(path: Path) -> dict[str, Outcome]:
    rows = map(json.loads, path.read_text().splitlines())
    return {row[0]: Outcome(*row[:-1], [Check(*check) for check in row[-1]]) for row in rows}


def _progress(outcome: Outcome) -> str:
    short = sum(not check.covered for check in outcome.checks)
    warning = f", {short} NOT COVERED" if short else ""
    return f"{outcome.id}: {outcome.status}, {outcome.method}, {outcome.seconds:.2f} s{warning}"


if __name__ == "__main__":
    sys.exit(main())
