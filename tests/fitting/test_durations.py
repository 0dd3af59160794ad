import numpy as np
import pytest
from scipy import stats

import pipeline
from pipeline.fitting._durations import survival
from pipeline.fitting._hyper_erlang import as_coxian
from pipeline.fitting._three_moments import match_three_moments
from pipeline.models import Coxian

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SIZE = 5000
SHAPES = {
    "lognormal": lambda random: random.lognormal(0, 1, SIZE),
    "narrow": lambda random: random.lognormal(3, 0.45, SIZE),
    "heavy": lambda random: 1e-6 * random.pareto(1.8, SIZE),
    "two peaks": lambda random: random.gamma(5, random.choice([0.2, 3], SIZE, p=[0.7, 0.3])),
    "rounded": lambda random: np.round(random.gamma(2, 30, SIZE)),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_a_fit_has_three_moments_and_the_shape(shape):
    data = SHAPES[shape](np.random.default_rng(0))
    time = pipeline.fit(data).model
    for k in (1, 2, 3):
        assert time.moment(k) == pytest.approx(np.mean(data**k), rel=1e-6)
    points = np.quantile(data, [0.05, 0.25, 0.5, 0.75, 0.95, 0.99])
    assert survival(time, points) == pytest.approx((data[:, None] > points).mean(axis=0), abs=0.03)


def test_three_moments_take_no_more_phases_than_their_source():
    random = np.random.default_rng(1)
    for order in random.integers(2, 8, 40):
        source = Coxian(rates=np.exp(random.normal(0, 1, order)), proceed=random.random(order - 1))
        moments = [source.moment(k) / source.mean**k for k in (1, 2, 3)]
        matched = match_three_moments(moments, 50)
        assert len(matched.rates) <= order
        assert [matched.moment(k) for k in (1, 2, 3)] == pytest.approx(moments, rel=1e-7)


def test_a_mixture_keeps_its_distribution_as_a_coxian():
    stages, shares, rates = np.array([3, 1, 2]), np.array([0.5, 0.2, 0.3]), np.array([2, 0.1, 9.0])
    points = np.geomspace(0.01, 80, 12)
    expected = stats.gamma.sf(points[:, None], stages, scale=1 / rates) @ shares
    assert survival(as_coxian(stages, shares, rates), points) == pytest.approx(expected, rel=1e-9)


def test_the_order_is_that_of_the_source():
    random = np.random.default_rng(2)
    assert pipeline.fit(random.exponential(3, 50_000))["kind"] == "exponential"
    mixed = random.exponential(random.choice([1, 20], 20_000, p=[0.8, 0.2]))
    assert len(pipeline.fit(mixed)["rates"]) == 2


@pytest.mark.parametrize(
    ("values", "options", "kind"),
    [
        ([4, 4, 4], {}, "deterministic"),
        ([7], {}, "deterministic"),
        ([99, 100, 101], {}, "gamma"),
        ([1, 2, 3], {"max_phases": 7}, "fit"),
        ([1, 2, 3], {"method": "moments"}, "coxian"),
        ([0, 0, 5], {}, "fit"),
    ],
)
def test_hard_cases_keep_two_moments(values, options, kind):
    fitted = pipeline.fit(values, **options)
    assert fitted["kind"] == kind
    assert fitted.model.mean == pytest.approx(np.mean(values))
    assert fitted.model.variance == pytest.approx(np.var(values), abs=1e-7)


def test_too_few_phases_for_the_variance_warn():
    fitted = pipeline.fit([1, 2, 3], max_phases=2)
    assert dict(fitted) == {"kind": "erlang", "mean": 2, "stages": 2}
    assert any("raise max_phases" in warning for warning in fitted.warnings)


def test_durations_that_depend_on_their_order_warn():
    random = np.random.default_rng(3)
    data = random.exponential(np.repeat(random.choice([1, 3], 100), 200))
    assert any("depend on their order" in warning for warning in pipeline.fit(data).warnings)
    assert pipeline.fit(random.permutation(data)).warnings == []
