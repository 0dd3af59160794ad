import numpy as np
import pytest

from pipeline._status import Status
from tests.study.helpers import (
    exponential,
    mm1_mean,
    poisson,
    queue_study,
    refusal,
    solve_all,
    sweep_of,
)


def values_of(parameter):
    study = queue_study({"a": parameter}, sections={"where": "$a == $a"})
    return sweep_of(study).coords["a"][1]


@pytest.mark.parametrize(
    ("parameter", "expected"),
    [
        ({"from": 0.1, "to": 0.9, "count": 81}, [float(f"0.{k}") for k in range(10, 91)]),
        ({"from": 0.3, "to": -0.1, "step": 0.1}, [0.3, 0.2, 0.1, 0.0, -0.1]),
        ({"from": 1e-3, "to": 10, "count": 5, "scale": "Log"}, [0.001, 0.01, 0.1, 1, 10]),
        ({"from": 1e-30, "to": 1e30, "step": 1e30, "scale": "log"}, [1e-30, 1, 1e30]),
        (["1/4", 2], [0.25, 2]),
        (np.array([0.5, 0.25]), [0.5, 0.25]),
        (["no", "007", "2024-01"], ["no", "007", "2024-01"]),
        ({"cases": {"b": 1, 2: 3}}, ["b", "2"]),
    ],
)
def test_coordinates(parameter, expected):
    assert values_of(parameter).tolist() == expected


def test_a_range_of_whole_numbers_has_integer_labels():
    assert values_of({"from": 1, "to": 4, "step": 1}).dtype == np.int64


@pytest.mark.parametrize(
    ("parameter", "cause"),
    [
        ({"from": 0, "to": 1}, "count or step"),
        ({"from": 0, "to": 1, "step": 0.3}, "do not end at 1"),
        ({"from": 0, "to": 1, "step": 0}, "goes nowhere"),
        ({"from": 0, "to": 1, "count": 1}, "at least 2"),
        ({"from": 0, "to": 1, "count": 10**12}, "limit"),
        ({"from": 0, "to": 1, "step": 1e-300}, "limit"),
        ({"from": 0, "to": 1, "count": 3, "scale": "log"}, "above 0"),
        ({"from": 0, "to": 1, "cuont": 3}, "did you mean 'count'"),
        ({"from": 0, "to": "$b", "count": 3}, "belong in model"),
        ({"permutation": ["a"]}, "did you mean 'permutations'"),
        ({"permutations": list("abcdefghijkl")}, "limit is 9"),
        ({"permutations": ["a", "a"]}, "listed 2 times"),
        ({"sample": "sobol", "count": 4, "ranges": {"x": [2, 1]}}, "low below high"),
        ([1, 1.0], "listed 2 times"),
        ([1, float("nan")], "finite"),
        ([[1, 2], [3, 4]], "cases"),
        ([], "no value"),
        ("$a + 1", "through itself"),
    ],
)
def test_bad_parameter(parameter, cause):
    error = refusal(queue_study({"a": parameter}, load="$a"))
    assert error.path[:2] == ("parameters", "a")
    assert cause in error.cause


@pytest.mark.parametrize("name", ["total_pmf", "total_pmf_error", "status", "method", "n"])
def test_a_parameter_cannot_take_a_name_of_the_result(name):
    study = queue_study({name: [0.5]}, ["total_pmf"], {"at": {"n": 1}}, load=f"${name}")
    assert "names both a parameter and" in refusal(study).cause


@pytest.mark.parametrize("name", ["load", "status", "../up", "zarr.json", "__x"])
def test_a_reducer_needs_a_safe_name_of_its_own(name):
    reducers = {name: {"kind": "optimum", "minimize": "total_mean"}}
    study = queue_study({"load": [0.1, 0.2]}, sections={"reducers": reducers}, load="$load")
    assert refusal(study).path == ("reducers", name)


def test_constants_and_cases_may_use_other_parameters():
    erlang = {"kind": "erlang", "stages": 2, "mean": "$mean"}
    parameters = {
        "speed": [1, 2],
        "mean": "1 / $speed",
        "shape": {"cases": {"M": exponential("$mean"), "E2": erlang}},
    }
    answers = solve_all(sweep_of(queue_study(parameters, service="$shape")))
    load, scv = np.array([[0.5], [0.25]]), np.array([1, 0.5])
    expected = load + load**2 * (1 + scv) / (2 * (1 - load))
    np.testing.assert_allclose(answers.values["total_mean"], expected, rtol=1e-6)


@pytest.mark.parametrize("kind", ["sobol", "latin_hypercube"])
def test_a_sample_is_seeded_and_stratified(kind):
    def sweep(seed):
        ranges = {"rate": [0.1, 0.5], "mean": [1, 1.5]}
        sample = {"sample": kind, "count": 16, "seed": seed, "ranges": ranges}
        fields = {"arrivals": poisson("$s.rate"), "service": exponential("$s.mean")}
        return sweep_of(queue_study({"s": sample}, **fields))

    first = sweep(1)
    rate, mean = first.coords["rate"][1], first.coords["mean"][1]
    assert sorted(((rate - 0.1) / 0.4 * 16).astype(int)) == list(range(16))
    assert sweep(1).fingerprint == first.fingerprint != sweep(2).fingerprint
    np.testing.assert_allclose(solve_all(first).values["total_mean"], mm1_mean(rate * mean), 1e-6)


def test_an_unused_dimension_is_pointed_out():
    with pytest.warns(UserWarning, match=r"does not use \$load"):
        sweep = sweep_of(queue_study({"load": [0.1, 0.2]}))
    assert (solve_all(sweep).status == Status.OK).all()


def test_overrides():
    sweep = sweep_of("tandem-order", ["load=[0.5, 0.9]", "slow_mean=1/2", "solver.tolerance=1e-8"])
    assert sweep.coords["load"][1].tolist() == [0.5, 0.9]
    assert sweep.coords["slow_mean"][1] == 0.5
    assert sweep.request.solver.tolerance == 1e-8


def test_an_override_chooses_among_orders_and_the_text_records_it(tmp_path):
    sweep = sweep_of("tandem-order", {"order": "slow>fast", "load": 0.9})
    assert solve_all(sweep).values["total_mean"] == pytest.approx([7.218412], rel=1e-6)
    (tmp_path / "again.yaml").write_text(sweep.text)
    assert sweep_of(tmp_path / "again.yaml").fingerprint == sweep.fingerprint


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("laod=0.5", "did you mean 'load'"),
        ("load", "NAME=VALUE"),
        ("load=[0.5", "not valid YAML"),
        ("slow_mean=0,5", "with a point"),
        ("order=fast>fast", "expected an order"),
        ("solver.tolerance=2", "less than"),
        ("model.queues.fats.servers=2", "did you mean 'fast'"),
    ],
)
def test_bad_override(override, cause):
    error = refusal("tandem-order", [override])
    assert error.file == "--set"
    assert cause in error.cause
