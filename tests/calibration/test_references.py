"""The independent answers must themselves be right, and independent."""

import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.calibration.cases import case_ids, draw_case, read_cases
from benchmarks.calibration.rebuild import answered
from benchmarks.calibration.reference.answers import answer

ROOT = Path(__file__).parents[2]
KNOWN = {
    case["id"]: case
    for name in ("series", "network", "chains")
    for case in read_cases(ROOT / "tests" / "reference" / f"{name}.jsonl")
}
STORED = {case["id"]: case for case in read_cases()}


@pytest.mark.parametrize(
    "case_id",
    [
        "tandem/fast-first/0.9",
        "jackson-series",
        "feedback",
        "round-robin",
        "multi-server",
        "setup",
        "mmpp-batch",
        "fork_join/0.9",
        "shortest_queue/2",
        "coupled",
        "polling/gated",
        "polling/limited-1",
        "petri/10",
    ],
)
def test_reference_methods_reproduce_known_answers(case_id):
    known, overlaps = answer(KNOWN[case_id]["model"])
    for row in KNOWN[case_id]["expect"]:
        found = known[row["measure"], *row.get("sel", {}).values()]
        assert found.error < 1e-8 * max(found.value, 1)
        assert abs(found.value - row["value"]) <= found.error + row["error"]
    assert max(overlaps, default=0) <= 1


def test_the_file_holds_every_drawn_model():
    assert list(STORED) == case_ids()
    for case_id, case in STORED.items():
        drawn = draw_case(case_id)
        assert {key: case[key] for key in drawn} == drawn


@pytest.mark.parametrize("case_id", ["two-feedback/000", "three/001", "petri/001"])
def test_a_rebuild_gives_the_stored_answers(case_id):
    rebuilt, _ = answered(draw_case(case_id))
    for new, old in zip(rebuilt["expect"], STORED[case_id]["expect"], strict=True):
        assert abs(new["value"] - old["value"]) <= new["error"] + old["error"]


def test_references_import_nothing_from_the_package():
    code = "import sys, benchmarks.calibration.rebuild; sys.exit('pipeline' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=False).returncode == 0
