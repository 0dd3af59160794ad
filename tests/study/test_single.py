import numpy as np
import pytest

import pipeline
from pipeline.models._kinds._union import parse_model
from tests.study.helpers import MM1, exponential


def test_the_result_has_the_variables_of_a_study():
    result = pipeline.solve(MM1, ["total_mean", "total_pmf"], at={"n": [3, 0, 1]})
    assert float(result.total_mean) == pytest.approx(1)
    assert result.total_pmf.values == pytest.approx([1 / 16, 1 / 2, 1 / 4])
    assert result.total_pmf_error.dims == ("n",)
    assert result.total_mean.long_name == "mean number of customers"
    assert result.status.flag_meanings.split()[int(result.status)] == "ok"
    assert result.method.item()
    assert result.message.item() == ""


def test_typed_models_and_numpy_values_are_taken():
    model = parse_model(MM1 | {"service": exponential(np.float32(1.5))})
    for points in (np.arange(3), range(3), {"from": 0, "to": 2, "step": 1}):
        result = pipeline.solve(model, "total_tail", {"n": points}, budget_seconds=10)
        assert result.total_tail.sel(n=2) == pytest.approx(0.75**3)


def test_results_share_nothing():
    first = pipeline.solve(MM1, "total_pmf", {"n": [0]})
    first.n.attrs["long_name"] = first.status.attrs["long_name"] = "changed"
    second = pipeline.solve(MM1, "total_pmf", {"n": [0]})
    assert "changed" not in (second.n.long_name, second.status.long_name)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"model": MM1 | {"load": -1}}, "model.load"),
        ({"model": MM1 | {"load": "$load"}}, "unknown parameter"),
        ({"model": "queue"}, "mapping"),
        ({"measures": []}, "measures"),
        ({"measures": ["total_maen"]}, "did you mean 'total_mean'"),
        ({"measures": ["total_pmf"]}, "at"),
        ({"at": {"t": [1]}}, "at.t"),
        ({"at": {"n": [1.5]}}, "whole numbers"),
        ({"at": {"n": [1, 1]}}, "twice"),
        ({"method": "pas"}, "did you mean 'psa'"),
        ({"tolerance": 0}, "tolerance"),
    ],
)
def test_a_bad_call_raises_a_study_error(arguments, words):
    with pytest.raises(pipeline.StudyError, match=words):
        pipeline.solve(**({"model": MM1, "measures": ["total_mean"]} | arguments))


@pytest.mark.parametrize("loads", [np.array([0.5, 0.9, 1.3]), {"from": 0.5, "to": 1.3, "count": 3}])
def test_loads_give_a_dimension(loads):
    result = pipeline.solve(MM1, "total_mean", loads=loads)
    np.testing.assert_allclose(result.total_mean, [1, 9, np.nan], rtol=1e-6)
    assert result.status.sel(load=1.3) == 3
    with pytest.raises(pipeline.StudyError, match="loads: expected loads above 0"):
        pipeline.solve(MM1, "total_mean", loads=[0, 0.5])
