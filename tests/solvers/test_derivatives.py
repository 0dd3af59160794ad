"""Derivatives by load, by each method, against closed forms and independent differences."""

import numpy as np
import pytest
from scipy import linalg

import pipeline
from tests.solvers.helpers import BOUND, INEXACT, assert_exact, fit, line, poisson, station


def queue(**fields):
    return {"kind": "queue", "arrivals": poisson(), "service": fit(), **fields}


def birth_and_death(load, servers, capacity):
    """The mean number and the mean wait, for a load that may be complex."""
    lengths = np.arange(capacity + 1)
    weights = np.cumprod(np.append(1, load * servers / np.minimum(lengths[1:], servers)))
    p = weights / weights.sum()
    return p @ lengths, p @ np.maximum(lengths - servers, 0) / (load * servers * (1 - p[-1]))


@pytest.mark.parametrize("method", ["auto", "direct", "matrix_analytic"])
@pytest.mark.parametrize("load", [0.4, 0.7, 0.95])
def test_fifty_servers(method, load):
    result = pipeline.solve(
        queue(servers=50, load=load), "total_mean_load_derivative", method=method
    )
    slope = birth_and_death(load + 1e-30j, 50, 2000)[0].imag * 1e30
    assert_exact(result, total_mean_load_derivative=slope)


@pytest.mark.parametrize("method", ["auto", "matrix_analytic"])
@pytest.mark.parametrize("load", [0.8, 1.0, 1.2])
def test_the_knee_of_a_call_centre(method, load):
    model = queue(servers=100, capacity=300, load=load)
    result = pipeline.solve(model, "wait_mean_load_derivative", method=method)
    slope = birth_and_death(load + 1e-30j, 100, 300)[1].imag * 1e30
    assert_exact(result, wait_mean_load_derivative=slope)
    assert method != "auto" or result.evidence == BOUND


@pytest.mark.parametrize("load", [0.1, 0.6, 0.99])
def test_service_without_phases(load):
    model = queue(service={"kind": "deterministic", "value": 2}, load=load)
    result = pipeline.solve(model, "wait_mean_load_derivative")
    assert_exact(result, wait_mean_load_derivative=1 / (1 - load) ** 2)


def test_the_distribution_of_the_wait():
    x = np.array([0, 1, 5.0])
    result = pipeline.solve(queue(load=0.7), "wait_cdf_load_derivative", {"x": x})
    assert_exact(result, wait_cdf_load_derivative=-(1 + 0.7 * x) * np.exp(-0.3 * x))


def test_a_kink_has_no_derivative():
    result = pipeline.solve(queue(load=0.5), "wait_quantile_load_derivative", {"q": [0.5]})
    assert result.status == INEXACT
    # The slope is 0 to the left and 4 to the right.
    assert result.wait_quantile_load_derivative_error.item() >= 2


def test_a_network_by_truncation():
    model = line(station(1), station(0.5), load=0.8)
    result = pipeline.solve(model, "queue_mean_load_derivative", method="direct")
    assert_exact(result, queue_mean_load_derivative=[1 / 0.2**2, 0.5 / 0.6**2])


def transient_slopes(rate, times, absorbing):
    """Of an M/M/1 queue's distribution, by the Fréchet derivative of the exponential."""
    up, down = np.eye(120, k=1), np.eye(120, k=-1)
    up[0] *= not absorbing
    up, down = (part - np.diag(part.sum(axis=1)) for part in (up, down))
    return np.array([linalg.expm_frechet(t * (rate * up + down), t * up)[1][1] for t in times])


@pytest.mark.parametrize("load", [0.6, 1.3])
def test_transients(load):
    times = [0, 0.5, 4, 25]
    names = ["transient_total_mean", "transient_total_tail", "busy_period_tail"]
    names = [f"{name}_load_derivative" for name in names]
    model = queue(load=load, initial={"customers": 1})
    result = pipeline.solve(model, names, {"time": times, "n": [0, 3]})
    slopes = transient_slopes(load, times, absorbing=False)
    tails = np.column_stack([slopes[:, 1:].sum(axis=1), slopes[:, 4:].sum(axis=1)])
    truths = slopes @ np.arange(120), tails, -transient_slopes(load, times, absorbing=True)[:, 0]
    assert_exact(result, **dict(zip(names, truths, strict=True)))
    assert result.evidence == BOUND


def test_transients_with_phases_against_differences():
    def solved(load, measure):
        arrivals = {"kind": "renewal", "interarrival": fit(1, 3)}
        model = line(station(1, 0.5), station(0.7, 2, capacity=3), arrivals=arrivals, load=load)
        return pipeline.solve(
            model, measure, {"time": [3]}, tolerance=1e-6 if "_load" in measure else 1e-11
        )

    below, above = (solved(0.7 + h, "transient_queue_mean") for h in (-1e-4, 1e-4))
    slope = (above.transient_queue_mean - below.transient_queue_mean).values / 2e-4
    found = solved(0.7, "transient_queue_mean_load_derivative")
    assert found.transient_queue_mean_load_derivative.values == pytest.approx(slope, rel=1e-6)
