"""Unbounded chains and nets, whose errors rest on a drift condition."""

import numpy as np
import pytest

import pipeline
from pipeline._status import Status
from tests.study.chains import assert_solves_to, birth_death, by_function, chain


def product_form_mean(up, down, top):
    n = np.arange(top)
    logs = np.append(0, np.cumsum(np.log(up(n[:-1]) / down(n[1:]))))
    weights = np.exp(logs - logs.max())
    return weights @ n / weights.sum()


@pytest.mark.parametrize("patience", [100, 100_000])
def test_erlang_a_with_slow_abandonment(patience):
    model = birth_death(11, f"min(n, 10) + max(n - 10, 0) / {patience}")
    mean = product_form_mean(
        lambda n: 11, lambda n: np.minimum(n, 10) + np.maximum(n - 10, 0) / patience, 200_000
    )
    assert pipeline.solve(model, "mean")["mean"] == pytest.approx(mean, rel=1e-6)
    assert pipeline.solve(model, "mean").status == Status.OK


def retrials(load, retry):
    transitions = [
        {"guard": "busy == 0", "rate": load, "change": {"busy": 1}},
        {"guard": "busy == 1", "rate": load, "change": {"n": 1}},
        {"guard": "busy == 0", "rate": f"{retry} * n", "change": {"busy": 1, "n": -1}},
        {"rate": "busy", "change": {"busy": -1}},
    ]
    return chain({"n": 0, "busy": 0}, transitions, rewards={"mean": "n"})


@pytest.mark.parametrize("retry", [0.01, 5])
def test_a_retrial_queue_on_both_sides_of_its_limit(retry):
    assert_solves_to(retrials(0.95, retry), "mean", 0.95**2 * (1 + 1 / retry) / 0.05)
    assert pipeline.solve(retrials(1.01, retry), "mean").status == Status.UNSTABLE


def test_a_function_with_a_second_peak():
    def down(n):
        return 1 / (1 + (n / 100) ** 2) + 5e-4 * n

    def moves(state):
        yield state.n + 1, 0.5
        if state.n:
            yield state.n - 1, down(state.n)

    assert_solves_to(by_function(moves), "mean", product_form_mean(lambda n: 0.5, down, 5000))


def test_the_word_of_the_user_says_nothing_of_the_tail():
    model = birth_death("0.5 + 2 * (200 <= n < 400)", stable=True)
    mean = product_form_mean(lambda n: 0.5 + 2 * (n >= 200) * (n < 400), lambda n: 1, 900)
    assert mean > 300
    assert_solves_to(model, "mean", mean)


@pytest.mark.parametrize("rate", [0.5, 0.81])
def test_an_open_net_with_feedback(rate):
    transitions = {
        "come": {"out": "a", "rate": rate},
        "pass": {"in": "a", "out": "b", "rate": 2},
        "again": {"in": "b", "out": "a", "rate": 0.2},
        "go": {"in": "b", "rate": 0.8},
    }
    net = {"kind": "petri_net", "places": {"a": 0, "b": 0}, "transitions": transitions}
    loads = rate / 0.8 / np.array([2, 1])
    if loads.max() < 1:
        assert_solves_to(net, "tokens_mean", loads / (1 - loads))
    else:
        assert pipeline.solve(net, "tokens_mean").status == Status.UNSTABLE


def test_a_net_that_wanders_without_drift_is_never_ok():
    """Tokens that pair up at once leave a difference that is a symmetric random walk."""
    transitions = {
        "left": {"out": "a", "rate": 1},
        "right": {"out": "b", "rate": 1},
        "pair": {"in": ["a", "b"], "rate": 5},
    }
    net = {"kind": "petri_net", "places": {"a": 0, "b": 0}, "transitions": transitions}
    assert pipeline.solve(net, "tokens_mean", budget_seconds=2).status != Status.OK
