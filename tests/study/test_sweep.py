import json
import pickle
from pathlib import Path

import numpy as np
import pytest

from pipeline._status import Status
from pipeline.models._kinds._union import parse_model
from pipeline.study._files._plain import plain
from tests.study.helpers import (
    MM1,
    curves_of,
    exponential,
    mm1_mean,
    poisson,
    queue_study,
    refusal,
    solve_all,
    sweep_of,
)

GRID = {"a": [0.1, 0.2, 0.4], "b": [1, 2]}


@pytest.mark.parametrize(
    ("fields", "curve_dim", "solves", "load"),
    [
        ({"load": "$a", "service": exponential("$b")}, "a", 2, lambda a, b: a + 0 * b),
        ({"load": "1 - $a * $b"}, "a", 1, lambda a, b: 1 - a * b),
        ({"arrivals": poisson("$a"), "service": exponential("$b")}, "a", 2, lambda a, b: a * b),
        ({"arrivals": [poisson("$a / $b")]}, "a", 1, lambda a, b: a / b),
        ({"arrivals": [poisson("$a"), poisson("$b / 10")]}, None, 6, lambda a, b: a + b / 10),
        ({"arrivals": poisson("$a"), "load": "$b / 4"}, "b", 3, lambda a, b: b / 4 + 0 * a),
        ({"load": "$a", "service": exponential("$a + $b")}, None, 6, lambda a, b: a + 0 * b),
    ],
)
def test_points_that_differ_only_in_time_scale_share_a_solve(fields, curve_dim, solves, load):
    sweep = sweep_of(queue_study(GRID, **fields))
    assert (sweep.curve_dim, sweep.solves, len(curves_of(sweep))) == (curve_dim, solves, solves)
    expected = mm1_mean(load(*np.ix_(GRID["a"], GRID["b"])))
    np.testing.assert_allclose(solve_all(sweep).values["total_mean"], expected, rtol=1e-6)


def test_a_value_does_not_depend_on_the_region_or_the_process():
    sweep = sweep_of("tandem-order", {"load": [0.3, 0.6, 0.9, 0.5]})
    whole = solve_all(sweep)
    part = pickle.loads(pickle.dumps(sweep)).solve_region(
        (slice(1, 4), slice(1, 2)), np.array([[True], [False], [True]])
    )
    assert part.status[:, 0].tolist() == [Status.OK, Status.PENDING, Status.OK]
    np.testing.assert_array_equal(
        part.values["queue_mean"][::2], whole.values["queue_mean"][1::2, 1:]
    )
    assert whole.values["total_mean"][2] == pytest.approx([7.230852, 7.218412], rel=1e-6)


def test_each_point_gets_its_own_status():
    parameters = {"load": [-1, 0.5, 1.5, 0.25, 0.75], "mean": [0, 2]}
    where = {"where": "$load != 0.25 and 1 / ($load - 0.75) < 9"}
    sweep = sweep_of(
        queue_study(parameters, sections=where, load="$load", service=exponential("$mean"))
    )
    answers = solve_all(sweep)
    invalid, skipped = Status.INVALID, Status.SKIPPED
    assert answers.status[:, 0].tolist() == [invalid, invalid, invalid, skipped, invalid]
    assert answers.status[:, 1].tolist() == [invalid, Status.OK, Status.UNSTABLE, skipped, invalid]
    assert answers.message[0, 1].startswith("model.load: ")
    assert answers.message[1, 0].startswith("model.service.mean: ")
    assert answers.message[4, 1].startswith("where: ")
    models = dict(sweep.models((slice(None), slice(1, 2))))
    assert [model and model.load for model in models.values()] == [None, 0.5, 1.5, None, None]


def test_a_study_without_dimensions_is_one_point():
    answers = solve_all(sweep_of(queue_study({"load": 0.75}, load="$load")))
    assert answers.values["total_mean"].shape == ()
    assert answers.values["total_mean"] == pytest.approx(3)


def test_where_reads_text_and_orders():
    sweep = sweep_of("tandem-order", {"load": 0.5, "where": "$order[0] == 'slow'"})
    assert solve_all(sweep).status.tolist() == [Status.SKIPPED, Status.OK]


def test_cases_may_differ_in_their_queues():
    def line(**means):
        queues = {name: {"service": exponential(mean)} for name, mean in means.items()}
        routing = {"kind": "series", "order": list(means)}
        return {"kind": "network", "arrivals": poisson(0.5), "queues": queues, "routing": routing}

    cases = {"two": line(a=1, b=0.5), "swapped": line(b=0.5, a=1), "other": line(c=1.5)}
    study = {"parameters": {"m": {"cases": cases}}, "model": "$m", "measures": ["queue_mean"]}
    sweep = sweep_of(study)
    assert sweep.own_coords["queue"].tolist() == ["a", "b", "c"]
    expected = [[1, 1 / 3, np.nan], [1, 1 / 3, np.nan], [np.nan, np.nan, 3]]
    np.testing.assert_allclose(solve_all(sweep).values["queue_mean"], expected, rtol=1e-6)


def test_a_case_that_lacks_a_measure_is_invalid():
    network = {
        "kind": "network",
        "arrivals": poisson(0.5),
        "queues": {"a": {"service": exponential(1)}},
    }
    cases = {"network": network, "queue": MM1}
    study = {"parameters": {"m": {"cases": cases}}, "model": "$m", "measures": ["departure_mean"]}
    assert solve_all(sweep_of(study)).status.tolist() == [Status.INVALID, Status.OK]


def test_remembered_parts_give_the_models_of_plain_validation():
    def model(a, b, c):
        queues = {
            "x": {"service": exponential(a), "servers": b},
            "y": {"service": {"kind": "coxian", "rates": [a, c], "proceed": [0.5]}},
            "z": {"service": exponential(1)},
        }
        return {"kind": "network", "arrivals": poisson(b), "queues": queues}

    parameters = {name: [1, 2, 3] for name in "abc"}
    study = {"parameters": parameters, "model": model("$a", "$b", "$c"), "measures": ["p_empty"]}
    for index, found in sweep_of(study).models((slice(None),) * 3):
        assert found == parse_model(model(*(at + 1 for at in index)))


def test_typed_models_survive_the_way_through_plain_data():
    for file in (Path(__file__).parents[1] / "reference").glob("*.jsonl"):
        for line in file.read_text().splitlines():
            typed = parse_model(json.loads(line)["model"])
            assert parse_model(plain(typed)) == typed


def test_a_hundred_million_points_are_planned_without_listing_them():
    axis = {"from": 0.01, "to": 1, "count": 100}
    service = {"kind": "coxian", "rates": ["$b", "$c"], "proceed": ["$d"]}
    study = queue_study(dict.fromkeys("abcd", axis), load="$a", service=service)
    sweep = sweep_of(study | {"where": "$b < $c"})
    assert (sweep.size, sweep.solves) == (10**8, 10**6)
    assert sweep.cost().seconds > 0
    assert len(sweep.fingerprint) == 64
    assert len(pickle.dumps(sweep)) < 100_000
    corner = sweep.solve_region((slice(49, 50), slice(98, 100), slice(99, 100), slice(99, 100)))
    assert corner.status.ravel().tolist() == [Status.OK, Status.SKIPPED]
    assert "limit" in refusal(study | {"parameters": dict.fromkeys("abcdef", axis)}).cause


def test_the_load_parameter_is_one_that_plays_no_other_part():
    assert sweep_of(queue_study(GRID, load="$a", servers="$b")).load_parameter == "a"
    assert sweep_of(queue_study(GRID, load="$a / 2", servers="$b")).load_parameter == ""
    both = queue_study(GRID, load="$a", service=exponential("$a * $b"))
    assert sweep_of(both).load_parameter == ""
