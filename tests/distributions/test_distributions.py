import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import TypeAdapter
from scipy import stats

from pipeline import StudyError
from pipeline._linalg import closed_classes, stationary
from pipeline._validation import validate
from pipeline.models import Exponential, Fit, Hyperexponential
from pipeline.models._components._distributions import Distribution, phase_form
from pipeline.models._components._matrix_fields import mend_generator

ADAPTER = TypeAdapter(Distribution)


def distribution(kind, **fields):
    return validate(ADAPTER, {"kind": kind, **fields})


@pytest.mark.parametrize(
    ("kind", "fields", "same"),
    [
        ("exponential", {"rate": 4}, stats.expon(0, 0.25)),
        (" Erlang ", {"stages": 3, "mean": "3/2"}, stats.gamma(3, 0, 0.5)),
        ("hyperexponential", {"probabilities": [0, 1], "rates": [9, 2]}, stats.expon(0, 0.5)),
        ("coxian", {"rates": [2, 2, 7], "proceed": [1, 0]}, stats.gamma(2, 0, 0.5)),
        ("phase-type", {"alpha": [0.5, 0.5], "T": [[-3, 2], [4, -5]]}, stats.expon()),
        ("fit", {"mean": 1, "scv": 1 / 3}, stats.gamma(3, 0, 1 / 3)),
        ("deterministic", {"value": 2}, stats.randint(2, 3)),
        ("discrete", {"values": [0, 1, 2], "probabilities": [0.33333] * 3}, stats.randint(0, 3)),
        ("gamma", {"mean": 1, "scv": 4}, stats.gamma(0.25, 0, 4)),
        ("lognormal", {"mean": math.e**0.5, "scv": math.e - 1}, stats.lognorm(1)),
        ("weibull", {"mean": 2, "scv": 5}, stats.weibull_min(0.5)),
        ("uniform", {"low": 1, "high": 4}, stats.uniform(1, 3)),
    ],
)
def test_every_kind_describes_itself(kind, fields, same):
    time = distribution(kind, **fields)
    moments = [1, *(same.expect(lambda x, k=k: x**k) for k in (1, 2, 3))]
    assert [time.moment(k) for k in range(4)] == pytest.approx(moments, rel=1e-7)
    assert time.mean == pytest.approx(moments[1])
    assert time.variance == pytest.approx(moments[2] - moments[1] ** 2)
    assert time.scv == pytest.approx(moments[2] / moments[1] ** 2 - 1)
    assert validate(ADAPTER, time.model_dump()) == time


@settings(derandomize=True, deadline=None)
@given(st.floats(1e-3, 1e3), st.one_of(st.floats(0.02, 1.5), st.floats(1, 1e6)))
def test_a_fit_has_its_two_moments(mean, scv):
    form = phase_form(Fit(mean=mean, scv=scv))
    assert form.mean == pytest.approx(mean, rel=1e-11)
    assert form.moment(2) == pytest.approx(mean**2 * (1 + scv), rel=1e-11)
    assert form.exit.min() >= 0


def test_balanced_branches_share_the_mean():
    form = phase_form(Hyperexponential(mean=3, scv=2))
    np.testing.assert_allclose(form.alpha / form.exit, [1.5, 1.5])


def test_worked_out_fields_are_not_stored():
    time = Exponential(rate=4)
    assert (time.mean, repr(time)) == (0.25, "Exponential(rate=4.0)")
    assert time.model_copy(update={"rate": 2}).mean == 0.5


@pytest.mark.parametrize(
    ("kind", "fields", "message"),
    [
        ("exponential", {}, "give mean, or rate"),
        ("exponential", {"mean": 1, "rate": 1}, "rate: give either .* not both"),
        ("exponential", {"mean": float("nan")}, "mean: .*finite"),
        ("exponential", {"rate": -1}, "rate: .*greater than 0"),
        ("erlang", {"stages": 10**9, "mean": 1}, "stages: .*limit is 1,000"),
        ("fit", {"mean": 1, "scv": 1e-9}, "scv: .*1,000 phases"),
        ("hyperexponential", {"mean": 1}, "scv: this field is required with mean"),
        ("hyperexponential", {"mean": 1, "scv": 0.5}, "scv: .*at least 1.*fit"),
        ("hyperexponential", {"probabilities": [0.5, 0.4], "rates": [1, 2]}, "sum to 0.9"),
        ("hyperexponential", {"probabilities": [1], "rates": [1, 2]}, "rates: expected 1"),
        ("coxian", {"rates": [1, 2], "proceed": [1, 1]}, "proceed: expected 1"),
        ("phase_type", {"alpha": [0.9, 0.2], "T": np.eye(2) * -1}, "alpha: .*at most 1"),
        ("phase_type", {"alpha": [1, 0], "T": [[-1, 2], [0, -1]]}, r"T\[0\]: this row sums to 1"),
        ("phase_type", {"alpha": [1, 0], "T": [[-1, 1], [1, -1]]}, r"T\[0\]: .*never ends"),
        ("phase_type", {"alpha": [1, 0], "T": [[-1, -1], [0, -1]]}, r"T\[0\]\[1\]: .*negative"),
        ("phase_type", {"alpha": [1, 0], "T": [[-1, 1], [-1]]}, r"T\[1\]: .*square"),
        ("discrete", {"values": [0, 1], "probabilities": [1, 0]}, "values: .*always 0"),
        ("uniform", {"low": 2, "high": 1}, "high: must be at least low"),
        ("gama", {}, "did you mean 'gamma'"),
    ],
)
def test_faults_are_named(kind, fields, message):
    with pytest.raises(StudyError, match=message):
        distribution(kind, **fields)


def test_five_decimals_are_mended_but_mistakes_in_small_rates_are_not():
    D0, D1 = mend_generator([[[-1, 0.33333], [0.14286, -0.14285]], [[0.66666, 0], [0, 0]]], "ab")
    np.testing.assert_allclose((D0 + D1).sum(axis=1), 0, atol=1e-16)
    with pytest.raises(StudyError, match=r"Q\[0\]: this row of Q sums to 4e-06"):
        mend_generator([[[-1e-6, 5e-6], [1, -1]]], ["Q"])


def test_stationary_vectors_keep_tiny_entries_and_skip_transient_states():
    ladder = np.eye(30, k=1) * 1e-5 + np.eye(30, k=-1)
    np.testing.assert_allclose(stationary(ladder), (1 - 1e-5) * 1e-5 ** np.arange(30), rtol=1e-13)
    leaking = np.array([[0, 1, 0, 1], [0, 0, 1, 0], [0, 3, 0, 0], [1, 0, 0, 0.0]])
    np.testing.assert_allclose(stationary(leaking), [0, 0.75, 0.25, 0])
    assert [states.tolist() for states in closed_classes(leaking)] == [[1, 2]]
