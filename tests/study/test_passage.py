"""Immediate transitions, times of passage and cumulative rewards."""

from random import Random

import numpy as np
import pytest

import pipeline
from tests.simulation.helpers import assert_agrees_with_exact, assert_covers, simulate
from tests.solvers.helpers import assert_exact, assert_expected, reference_cases
from tests.study.chains import birth_death, by_function, net

CASES = reference_cases("nets")
PASSAGE = ["passage_mean", "passage_probability"]


def move(source, target, **timing):
    return {"in": source, "out": target, **timing}


@pytest.mark.parametrize("name", CASES)
def test_reference_cases(name):
    case = CASES[name]
    measures = sorted({row["measure"] for row in case["expect"]})
    result = pipeline.solve(case["model"], measures, case.get("at"))
    assert result.status == 1, result.message.item()
    assert_expected(result, case["expect"])
    assert_expected(simulate(case["model"], measures, case.get("at"), events=10**6), case["expect"])


def random_net(seed):
    """A ring that tokens can always go round, with short cuts. Immediate ones mostly go forward."""
    random, places = Random(seed), "abcd"
    transitions = {
        f"t{k}": move(places[k - 1], places[k], rate=random.choice([1, 2, f"1 + {places[k]}"]))
        for k in range(4)
    }
    for index in range(3):
        source, target = sorted(random.sample(places[1:], 2))
        weight, priority = random.choice([1, 3, f"{source} / 2"]), random.randint(1, 2)
        transitions[f"i{index}"] = move(
            source, target, weight=weight, priority=priority, inhibit={target: random.randint(1, 2)}
        )
    transitions["t1"]["guard"] = "c < 2 or d > 0"
    more = {
        "capacities": {"d": 2},
        "rewards": {"gap": "a - 2 * d"},
        "target": "b + c >= 2 or a == 0",
    }
    return net({"a": 3, "b": random.randint(0, 1), "c": 0, "d": 0}, transitions) | more


@pytest.mark.parametrize("seed", range(6))
def test_the_chain_and_the_simulator_agree(seed):
    measures = [
        "tokens_mean",
        "firing_rate",
        "gap",
        "transient_tokens_mean",
        "cumulative_gap",
        "passage_cdf",
    ]
    assert_agrees_with_exact(
        random_net(seed), [*measures, *PASSAGE], {"time": [0.3, 4]}, events=2_000_000
    )


def test_a_loop_of_immediate_transitions():
    transitions = {
        "go": move("a", "b", rate=1),
        "on": move("b", "c", weight=1),
        "back": move("c", "b", weight=999),
        "out": move("c", "d", weight=1),
        "home": move("d", "a", rate=1),
    }
    model = net({"a": 1, "b": 0, "c": 0, "d": 0}, transitions) | {"rewards": {"home": "a"}}
    result = pipeline.solve(model, ["firing_rate", "transient_home"], {"time": [1]})
    assert_exact(
        result, firing_rate=[0.5, 500, 499.5, 0.5, 0.5], transient_home=(1 + np.exp(-2)) / 2
    )


def test_an_unbounded_net_with_immediate_transitions():
    transitions = {
        "come": {"out": "line", "rate": 0.5},
        "start": move(["line", "idle"], "busy", weight=1),
        "end": move("busy", "idle", rate=1),
    }
    model = net({"line": 0, "idle": 1, "busy": 0}, transitions)
    result = pipeline.solve(model, ["tokens_mean", "transient_tokens_mean"], {"time": [400]})
    assert_exact(result, tokens_mean=[0.5] * 3, transient_tokens_mean=[[0.5] * 3])


@pytest.mark.parametrize("method", ["direct", "simulation"])
@pytest.mark.parametrize("measure", ["tokens_mean", "transient_tokens_mean", "passage_mean"])
def test_a_timeless_trap_is_named(measure, method):
    transitions = {
        "go": move("a", "b", rate=1),
        "to": move("b", "c", weight=1),
        "fro": move("c", "b", weight=1),
    }
    model = net({"a": 1, "b": 0, "c": 0}, transitions) | {"target": "a > 1"}
    with pytest.raises(pipeline.StudyError, match=r"timeless trap.*'to' and 'fro'"):
        pipeline.solve(model, measure, {"time": [5]}, method)


def test_a_vanishing_marking_can_be_the_target():
    transitions = {"go": move("a", "b", rate=2), "back": move("b", "a", weight=1)}
    result = pipeline.solve(
        net({"a": 1, "b": 0}, transitions) | {"target": "b"},
        [*PASSAGE, "passage_cdf"],
        {"time": [1]},
    )
    assert_exact(result, passage_mean=0.5, passage_probability=1, passage_cdf=1 - np.exp(-2))


def test_a_rare_failure_keeps_its_digits():
    fail, mend = 1e-6, 1.0
    transitions = {
        "fail": move("up", "down", rate=fail, servers="infinite"),
        "mend": move("down", "up", rate=mend),
    }
    model = net({"up": 2, "down": 0}, transitions) | {
        "target": "up == 0",
        "rewards": {"both": "up == 2"},
    }
    result = pipeline.solve(model, ["passage_mean", "cumulative_both"], {"time": [1e7]})
    assert_exact(result, passage_mean=(3 * fail + mend) / (2 * fail**2))
    assert result.cumulative_both.item() == pytest.approx(1e7 / (1 + 2 * fail), rel=1e-7)


@pytest.mark.parametrize("method", ["auto", "simulation"])
def test_a_target_that_may_be_missed_has_an_infinite_mean(method):
    transitions = {"win": move("a", "b", rate=1), "lose": move("a", "c", rate=3)}
    model = net({"a": 1, "b": 0, "c": 0}, transitions)
    result = pipeline.solve(model | {"target": "b"}, PASSAGE, None, method, 0.02)
    assert (result.status, result.passage_mean) == (1, np.inf)
    assert result.passage_probability == pytest.approx(0.25, rel=0.02)
    result = pipeline.solve(model | {"target": "deadlock"}, PASSAGE, None, method, 0.02)
    assert result.passage_mean == pytest.approx(0.25, rel=0.02)


def test_passage_in_an_unbounded_chain():
    start = {"variables": {"n": 3}, "target": "n == 0"}
    assert_exact(
        pipeline.solve(birth_death(0.5) | start, PASSAGE), passage_mean=6, passage_probability=1
    )
    escaping = pipeline.solve(birth_death(2) | start, PASSAGE, None, "direct", budget_seconds=1)
    assert escaping.status != 1
    assert abs(escaping.passage_probability - 1 / 8) <= escaping.passage_probability_error


def test_a_chain_from_python():
    model = by_function(lambda s: [(s.n + 1, 2.0)], target=lambda s: s.n == 4)
    result = pipeline.solve(model, ["passage_mean", "cumulative_mean"], {"time": [0, 3]})
    assert_exact(result, passage_mean=2, cumulative_mean=[0, 9])
    assert_covers(simulate(model, "passage_mean", events=50_000), passage_mean=2)


def test_a_clock_runs_only_while_its_transition_stays_enabled():
    """A timeout of 1 races a reply at the rate 1."""
    transitions = {
        "timeout": move("waiting", "failed", time={"kind": "deterministic", "value": 1}),
        "reply": move("waiting", "done", rate=1),
        "again": move("done", "waiting", weight=1),
    }
    model = net({"waiting": 1, "failed": 0, "done": 0}, transitions) | {"target": "failed"}
    assert_covers(simulate(model, "passage_mean"), passage_mean=np.e - 1)


def test_a_net_of_1500_places():
    ring = {
        f"t{k}": move(f"p{k}", f"p{(k + 1) % 1500}", **{"rate" if k % 2 else "weight": 1})
        for k in range(1500)
    }
    result = pipeline.solve(net({f"p{k}": int(k == 0) for k in range(1500)}, ring), "tokens_mean")
    assert_exact(result, tokens_mean=np.arange(1500) % 2 / 750)
