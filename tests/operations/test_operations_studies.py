"""Allocations, schedules from files, and the bundled studies."""

import numpy as np
import pytest

import pipeline
from pipeline.study._sweep import Sweep
from tests.operations.helpers import queue
from tests.runtime.helpers import save
from tests.solvers.helpers import OK, fit, poisson

TABLE = {"table": "shifts.csv", "time": "From", "value": "agents on duty", "period": 3}


def solved(source, **overrides):
    sweep = Sweep(pipeline.load_study(source, overrides))
    answers = sweep.solve_region(tuple(slice(0, size) for size in sweep.shape))
    assert (answers.status == OK).all(), answers.message
    return sweep, answers.values


def allocating(**split):
    model = queue(service=fit("1 / (1 + $staff.a)"))
    return {
        "parameters": {"staff": {"allocations": split}},
        "model": model,
        "measures": ["total_mean"],
    }


def test_every_allocation_comes_once():
    sweep, values = solved(allocating(total=5, among=["a", "b", "c"], minimum=1))
    rows = list(zip(*(sweep.coords[name][1].tolist() for name in "abc"), strict=True))
    assert rows == [(1, 1, 3), (1, 2, 2), (1, 3, 1), (2, 1, 2), (2, 2, 1), (3, 1, 1)]
    assert values["total_mean"] == pytest.approx([0.5 / (0.5 + a) for a, _, _ in rows])
    assert solved(allocating(total=10**9, among=["a"]))[0].coords["a"][1].tolist() == [10**9]


@pytest.mark.parametrize(
    ("split", "words"),
    [
        ({"total": 1, "among": ["a", "b"], "minimum": 1}, "minimum: 2 shares"),
        ({"total": 1, "among": ["a", "a"]}, "comes twice"),
        ({"total": 10**6, "among": list("abcdef")}, "total: there are over 1,000,000"),
    ],
)
def test_bad_allocations(split, words):
    with pytest.raises(pipeline.StudyError, match=words):
        pipeline.load_study(allocating(**split))


def test_a_schedule_from_a_spreadsheet_is_part_of_the_fingerprint(tmp_path):
    table, at = tmp_path / "shifts.csv", {"time": [1, 2, 4]}
    table.write_text("From;Agents on duty;Calls\n0;1;0,5\n1,5;3;2\n", encoding="utf-8-sig")
    model = queue(servers=TABLE, arrivals=[poisson(2, profile=TABLE | {"value": "calls"})])
    study = save(
        {"model": model, "measures": ["transient_total_mean"], "at": at}, tmp_path / "a.yaml"
    )
    sweep, values = solved(study)
    listed = {"times": [0, 1.5], "period": 3}
    model = queue(
        servers=listed | {"values": [1, 3]},
        arrivals=poisson(2, profile=listed | {"values": [0.5, 2]}),
    )
    expected = pipeline.solve(model, "transient_total_mean", at).transient_total_mean
    np.testing.assert_array_equal(values["transient_total_mean"], expected)
    table.write_text("From;Agents on duty;Calls\n0;2;0,5\n1,5;3;2\n")
    assert solved(study)[0].fingerprint != sweep.fingerprint
    table.write_text("From;Agents on duty;Calls\n00:00;2;1\n01:30;3;2\n")
    with pytest.raises(pipeline.StudyError, match=r"row 1 of 'From' .* model's unit"):
        pipeline.load_study(study)


def test_a_line_gains_most_from_buffers_beside_its_weak_machine():
    sweep, values = solved(
        "buffer-allocation", buffers={"allocations": {"total": 2, "among": ["b1", "b2", "b3"]}}
    )
    assert sweep.coords["b2"][1][values["throughput"][:, -1].argmax()] > 0


def test_ten_cards_reach_nine_tenths():
    nine, ten = solved("conwip", cards=[9, 10])[1]["throughput"][:, -1]
    assert nine < 0.9 < ten


def test_a_hundred_agents_hold_the_service_level():
    fewer, enough = solved("call-centre-day", agents=[99, 100])[1]["transient_service_level"]
    assert fewer.min() < 0.8 < enough.min()


def test_the_percentile_rises_with_the_load():
    values = solved("three-tier", load=[0.3, 0.6], **{"solver.tolerance": 0.1})[1]
    assert 1.3 * values["sojourn_quantile"][0] < values["sojourn_quantile"][1] < 600


def test_urgent_patients_gain_from_each_rule():
    waits = solved("triage", doctors=[3], **{"solver.tolerance": 0.1})[1]["class_wait_mean"][:, 0]
    assert (np.diff(waits[:, 0]) < 0).all()
    assert waits[1, 1] > waits[0, 1]
