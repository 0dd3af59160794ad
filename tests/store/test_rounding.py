"""Points are found again when a longer range rounds them otherwise, and only then."""

import numpy as np
import pytest

import pipeline
from pipeline.store._rounding import snapped
from tests.runtime.helpers import assert_pollaczek_khinchine, erlang_queue, qstudy, run

SHORT, LONG = np.linspace(0.04, 0.8, 20), np.linspace(0.04, 0.84, 21)


def test_a_longer_linspace_solves_its_new_point_alone(tmp_path):
    assert (LONG[:20] != SHORT).sum() == 17
    for name in ("short", "long"):
        run(erlang_queue(SHORT.tolist(), 2), tmp_path / name)
    assert run(erlang_queue(LONG.tolist(), 2), tmp_path / "long").solved == 1
    results = pipeline.open_results(tmp_path / "long")
    assert_pollaczek_khinchine(results)
    assert (results["load"] == LONG).all()
    assert "20 in both" in qstudy("diff", tmp_path / "short", tmp_path / "long").out


def test_a_value_that_is_rounded_down_is_solved_again(tmp_path):
    study = erlang_queue(parameters={"load": 0.5, "share": [0.3, 0.5]})
    study["model"]["service"]["stages"] = "floor(10 * $share)"
    run(study, tmp_path)
    study["parameters"]["share"][0] = float(np.nextafter(0.3, 0))
    assert run(study, tmp_path).solved == 1


def test_the_edge_of_stability_is_solved_again(tmp_path):
    run(erlang_queue((0.5, 1.0), 1), tmp_path)
    assert run(erlang_queue((0.5, float(np.nextafter(1, 0))), 1), tmp_path).solved == 1


@pytest.mark.parametrize(
    ("values", "known"),
    [
        ([0.5 + 1e-12], [0.5]),
        ([1e-20, 1.0], [2e-20, 1.0]),
        ([2**53 - 1], [2**53 - 2]),
        ([0.5, 0.5 + 2**-53], [0.5]),
    ],
)
def test_numbers_that_are_meant_to_differ_are_kept_apart(values, known):
    assert snapped(np.array(values), np.array(known)).tolist() == values
