"""Stored values are reused while `SOLVER_REVISION` stays the same, so it must rise when they move.

After raising it, record the new values with `python -m tests.solvers.test_revision`.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import pipeline
from pipeline.solvers._request import SOLVER_REVISION
from tests.solvers.helpers import reference_cases

RECORD = Path(__file__).with_name("revision.json")
CASES = reference_cases("series", "network", "chains", "single")
SLOW = ("ring", "jackson", "petri", "polling/exh", "bmap-ph-1/table3")
# Loose enough for a change of method or of stopping rule to show far above the rounding.
TOLERANCE = 1e-4


def answers(name):
    case = CASES[name]
    measures = sorted({row["measure"] for row in case["expect"]}) or ["total_mean"]
    result = pipeline.solve(case["model"], measures, case.get("at"), tolerance=TOLERANCE)
    sums = [float(np.nansum(result[measure])) for measure in measures]
    return {"status": int(result.status), "sums": sums}


def recorded():
    return json.loads(RECORD.read_text())


def test_the_record_is_of_this_revision():
    assert recorded()["revision"] == SOLVER_REVISION, "run python -m tests.solvers.test_revision"


@pytest.mark.parametrize("name", [name for name in CASES if not name.startswith(SLOW)])
def test_values_move_only_with_the_revision(name):
    then, now = recorded()["cases"][name], answers(name)
    assert now["status"] == then["status"], "raise SOLVER_REVISION"
    assert now["sums"] == pytest.approx(then["sums"], rel=1e-9), "raise SOLVER_REVISION"


if __name__ == "__main__":
    if RECORD.exists() and recorded()["revision"] >= SOLVER_REVISION:
        raise SystemExit("This revision is recorded already; raise SOLVER_REVISION first.")
    cases = {name: answers(name) for name in CASES if not name.startswith(SLOW)}
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(found)}" for name, found in cases.items())
    RECORD.write_text(f'{{"revision": {SOLVER_REVISION}, "cases": {{\n{lines}\n}}}}\n')
