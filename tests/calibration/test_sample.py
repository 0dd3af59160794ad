"""A small sample of the calibration benchmark, and the arithmetic of its figures."""

import pytest

from benchmarks.calibration.cases import FAMILIES, read_cases
from benchmarks.calibration.judge import Check, Outcome, judge
from benchmarks.calibration.report import figures, report, targets

CASES = {case["id"]: case for case in read_cases()}
EASY = [f"{family}/001" for family in FAMILIES if family not in ("two-series", "two-parallel")]
HARD = ["two-series/001", "two-parallel/001", "three/000", "four/000", "shortest-queue/000"]


def uncovered(outcome):
    return [check for check in outcome.checks if not check.covered]


@pytest.mark.parametrize("case_id", [*EASY, "two-series/002", "two-parallel/002"])
def test_ok_values_are_within_their_errors(case_id):
    outcome = judge(CASES[case_id])
    assert outcome.status == "ok", outcome.message
    assert len(outcome.checks) == len(CASES[case_id]["expect"]) > 0
    assert uncovered(outcome) == []
    assert figures([outcome]).worst_ok_miss <= 1


@pytest.mark.parametrize("case_id", HARD)
def test_errors_hold_when_time_runs_out(case_id):
    """How far a hard model gets in a second depends on the machine; honesty must not."""
    outcome = judge(CASES[case_id], budget_seconds=1)
    assert outcome.status in ("ok", "inexact"), outcome.message
    assert uncovered(outcome) == []


def test_a_wrong_value_is_caught_and_named():
    case = CASES["two-series/000"]
    first, *others = case["expect"]
    wrong = case | {"expect": [first | {"value": first["value"] * (1 + 5e-5)}, *others]}
    outcome = judge(wrong)
    assert outcome.status == "ok"
    assert figures([outcome]).worst_ok_miss == pytest.approx(50, abs=1)
    assert [met for *_, met in targets([outcome])] == [False, False, True]
    assert "two-series/000" in report([wrong], [outcome], worst=5)


def test_easy_values_cannot_flatter_the_coverage():
    checks = [
        Check("p_empty", "covered", difference=0.2, reference_error=0.01, reported_error=0.5),
        Check("p_empty", "not covered", difference=0.9, reference_error=0.01, reported_error=0.5),
        Check("p_empty", "blunt", difference=20, reference_error=50, reported_error=0.5),
        Check("utilization", "given away", difference=0, reference_error=0, reported_error=0.5),
    ]
    found = figures([Outcome("three/000", "ok", "psa", "", 0.0, checks)])
    assert (found.values, found.coverage) == (2, 0.5)
