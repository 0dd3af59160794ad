import math

import cloudpickle
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg

import pipeline
from pipeline._expressions import parse_expression
from pipeline._status import Status
from pipeline.chains._reachability import _kernels
from pipeline.chains._reachability._bytecode import Rule, compile_rules
from pipeline.chains._reachability._enclosure import Interval, enclose
from pipeline.models import MarkovChain
from tests.study.chains import assert_solves_to, birth_death, by_function, chain
from tests.study.helpers import mm1_mean, solve_all, sweep_of

METHODS = ["auto", "psa", "direct"]


def capped_mean(load, capacity):
    weights = load ** np.arange(capacity + 1.0)
    return weights @ np.arange(capacity + 1) / weights.sum()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (birth_death(0.5), 1),
        (birth_death(2, "n"), 2),
        (birth_death("1.2 if n < 8 else 0"), capped_mean(1.2, 8)),
        (birth_death("0.9 * (n < 40)", level="n"), capped_mean(0.9, 40)),
        (birth_death(0.5) | {"variables": {"n": 7}}, 1),
    ],
)
def test_birth_and_death(model, expected, method):
    assert_solves_to(model, "mean", expected, method=method)


def test_a_long_finite_chain_is_not_taken_for_an_unstable_one():
    assert_solves_to(birth_death("2 * (n < 30000)"), "mean", 29999)


def test_mass_beyond_a_distant_threshold_is_found():
    model = birth_death("2 if 400 < n < 1000 else 0.5", stable=True)
    n = np.arange(1200)
    logs = np.cumsum(np.log(np.where((n > 401) & (n <= 1000), 2, 0.5)))
    weights = np.exp(logs - logs.max())
    for method in METHODS:
        result = pipeline.solve(model, "mean", method=method)
        if result.status == Status.OK:
            assert result["mean"] == pytest.approx(weights @ n / weights.sum(), rel=1e-6)
    assert "rewards change near" in pipeline.solve(model, "mean", method="psa").message.item()


@pytest.mark.parametrize("method", METHODS)
def test_an_interrupted_stream_agrees_with_the_built_in_queue(method):
    transitions = [
        {"rate": "1 if on else 2", "set": {"on": "1 - on"}},
        {"guard": "on", "rate": 0.6, "change": {"n": 1}},
        {"guard": "n > 0", "rate": 1, "change": {"n": -1}},
    ]
    stream = {"kind": "mmpp", "rates": [0, 0.6], "switching": [[-2, 2], [1, -1]]}
    queue = {"kind": "queue", "arrivals": stream, "service": {"kind": "exponential", "mean": 1}}
    expected = float(pipeline.solve(queue, "total_mean", tolerance=1e-12).total_mean)
    model = chain({"n": 0, "on": {"max": 1}}, transitions, rewards={"mean": "n"})
    assert_solves_to(model, "mean", expected, method=method)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(4))
def test_random_finite_chains_agree_with_dense_algebra(seed, method):
    random = np.random.default_rng(seed)
    rates = random.uniform(0.2, 2, (9, 9)) * (random.random((9, 9)) < 0.2) + np.roll(
        np.eye(9), 1, 1
    )
    rates[:, 0] = 0
    rates[8, 1] = 1
    generator = rates - np.diag(rates.sum(axis=1))
    (stationary,) = linalg.null_space(generator.T).T
    model = by_function(lambda state: enumerate(rates[state.n]))
    assert_solves_to(model, "mean", stationary @ np.arange(9) / stationary.sum(), method=method)
    if method == "auto":
        expected = [linalg.expm(generator * time)[0] @ np.arange(9) for time in (0, 0.5, 3)]
        assert_solves_to(model, "transient_mean", expected, at={"time": [0, 0.5, 3]})


def test_transients_need_no_steady_state():
    times = np.array([0.5, 2])
    assert_solves_to(birth_death(3, 0), "transient_mean", 3 * times, at={"time": times})
    dying = birth_death(0, "n") | {"variables": {"n": 5}}
    assert_solves_to(dying, "transient_mean", 5 * np.exp(-times), at={"time": times})
    filling = birth_death(4, "n")
    assert_solves_to(filling, "transient_mean", 4 - 4 * np.exp(-times), at={"time": times})


def aloha(state):
    yield state.n + 1, 0.01
    yield state.n - 1, state.n * 0.999 ** (state.n - 1)


@pytest.mark.parametrize(
    ("model", "status"),
    [
        (birth_death(1.2), Status.UNSTABLE),
        (birth_death("0.5 if n < 600 else 2"), Status.UNSTABLE),
        (birth_death(0.5, stable=False), Status.UNSTABLE),
        (birth_death(1), Status.UNSTABLE),
        (birth_death("0.5 if n < 600 else 1"), Status.UNSTABLE),
        (birth_death(0.01, "n * 0.999 ** (n - 1)"), Status.INEXACT),
        (birth_death("0.5 + 1e-7 * n"), Status.INEXACT),
        (by_function(aloha), Status.INEXACT),
    ],
)
def test_a_chain_that_is_not_positive_recurrent_is_never_ok(model, status, monkeypatch):
    # Listing states up to the real limits only takes longer.
    monkeypatch.setattr("pipeline.chains._reachability._compiled_rules.MAX_STATES", 50_000)
    monkeypatch.setattr(
        "pipeline.chains._reachability._function_rules.FunctionRules.max_states", 10_000
    )
    result = pipeline.solve(model, "mean")
    assert result.status == status
    assert math.isnan(result["mean"]) if status == Status.UNSTABLE else result.mean_error == np.inf


@pytest.mark.parametrize("method", ["direct", "psa"])
def test_a_reward_without_a_mean_is_never_ok(method):
    model = birth_death(0.6, rewards={"mean": "2 ** n"})
    assert pipeline.solve(model, "mean", method=method).status != Status.OK


TWO_WORLDS = [
    {"guard": "side == 0", "rate": 1, "set": {"side": 1}},
    {"guard": "side == 0", "rate": 1, "set": {"side": 2}},
    {"guard": "side > 0", "rate": "side / 4", "change": {"n": 1}},
    {"guard": "n > 0", "rate": 1, "change": {"n": -1}},
]


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (
            birth_death("n / 2") | {"variables": {"n": 3}},
            r"deadlock: nothing can happen in \(n=0\)",
        ),
        (chain({"n": 0, "side": 0}, TWO_WORLDS, rewards={"mean": "n"}), "side=2.*several"),
        (birth_death("3.5 - n"), r"transitions.up: in the state \(n=4\) the rate is -0.5"),
        (birth_death("1 / n"), r"\(n=0\) the rate or guard is undefined"),
        (birth_death(1) | {"variables": {"n": {"max": 3}}}, "n would become 4"),
        (birth_death(0.5, rewards={"mean": "log(n)"}), r"rewards.mean: in the state \(n=0\)"),
        (birth_death("n < 5", level="n % 3"), r"from \(n=3\) there is no way to \(n=0\).*3\.1"),
        (birth_death("n < 5", level="n / 2"), "no whole number"),
        (birth_death("m"), "transitions.up.rate: unknown variable 'm'"),
        (birth_death("n +"), "cannot read"),
        (birth_death(1, rewards={"status": "n"}), "rewards.status"),
        (chain({"n": 0}, [{"rate": 1, "change": {"n": "n + 1"}}]), "move this to set"),
        (chain({"n": 0}, [{"rate": 1, "set": {"m": 1}}]), "unknown variable 'm'"),
        (by_function("os.getcwd"), "never runs code"),
        (by_function(lambda state: [(state.m, 1)]), "AttributeError"),
        (by_function(lambda state: [(0.5, 1)]), "whole numbers"),
        (by_function(lambda state: [(state.n - 1, 1)]), "min and max"),
        (by_function(lambda state: [(1, math.nan)]), "rate of 0 or more"),
    ],
)
def test_a_bad_chain_is_refused_with_its_state(model, words):
    with pytest.raises(pipeline.StudyError, match=words):
        pipeline.solve(model, "mean")


def test_a_chain_without_a_level_function_is_still_solved_directly():
    # Customers come singly and are served in pairs, so 1 can reach 0 only by way of 2.
    transitions = [
        {"rate": 0.5, "change": {"n": 1}},
        {"guard": "n > 1", "rate": 1, "change": {"n": -2}},
    ]
    model = chain({"n": 0}, transitions, rewards={"pairing": "n > 1"})
    assert_solves_to(model, "pairing", 0.25)
    message = pipeline.solve(model, "pairing", method="psa").message.item()
    assert "from (n=1) there is no way to (n=0) without rising" in message


def test_parameters_fill_in_a_chain_and_its_variables_stay():
    model = birth_death("$load if n < $n else 0", rewards={"mean": "n"})
    parameters = {"load": [0.5, 2], "n": [0, 3, 6]}
    answers = solve_all(sweep_of({"parameters": parameters, "model": model, "measures": ["mean"]}))
    assert answers.status[0].tolist() == [Status.INVALID, Status.OK, Status.OK]
    expected = [[capped_mean(load, capacity) for capacity in (3, 6)] for load in (0.5, 2)]
    np.testing.assert_allclose(answers.values["mean"][:, 1:], expected, rtol=1e-9)


def test_functions_travel_with_a_sweep_and_count_in_its_identity():
    def model(load):
        def moves(state):
            return [({"n": state.n + 1}, load), ((state.n - 1,), state.n > 0)]

        return MarkovChain(variables={"n": 0}, moves=moves, rewards={"mean": "n"})

    def sweep(*loads):
        cases = {"cases": {load: model(load) for load in loads}}
        return sweep_of({"parameters": {"m": cases}, "model": "$m", "measures": ["mean"]})

    sent = cloudpickle.loads(cloudpickle.dumps(sweep(0.25, 0.5)))
    np.testing.assert_allclose(solve_all(sent).values["mean"], mm1_mean([0.25, 0.5]), rtol=1e-6)
    assert sweep(0.5).value_keys("m") == sent.value_keys("m")[1:] != sent.value_keys("m")[:1]
    assert "<Python moves>" in sent.text


BINARY = ["+", "-", "*", "/", "//", "%", "**", "<", "<=", ">", ">=", "==", "!=", "and", "or"]
UNARY = ["-", "+", "not ", "abs", "ceil", "exp", "floor", "log", "log10", "round", "sqrt"]
FORMULAS = st.recursive(
    st.sampled_from(["n", "m", "0", "1", "2.5"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from(BINARY), inner)
        | st.builds("({}({}))".format, st.sampled_from(UNARY), inner)
        | st.builds("{}({}, {}, 2)".format, st.sampled_from(["min", "max"]), inner, inner)
        | st.builds("({} if {} else {})".format, inner, inner, inner)
        | st.builds("({} < {} <= {})".format, inner, inner, inner)
    ),
    max_leaves=5,
)


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(FORMULAS)
def test_compiled_expressions_agree_with_interpreted_ones(text):
    expression = parse_expression(text)
    program = compile_rules([Rule(expression.term, {})], {"n": (0, 9), "m": (0, 9)})
    states = np.array([[0, 0], [1, -3], [-2, 1], [3, 2]], dtype=np.int32)
    for index, (n, m) in enumerate(states):
        registers = program.registers.copy()
        _kernels.evaluate(program, states, index, registers)
        expected = expression.evaluate_or_nan({"n": n, "m": m})
        np.testing.assert_allclose(registers[program.rate[0]], expected, rtol=1e-13)


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(FORMULAS, st.integers(-4, 3), st.integers(0, 5), st.integers(-4, 3), st.integers(0, 3))
def test_interval_arithmetic_encloses_every_value_in_a_box(text, n, width, m, height):
    expression = parse_expression(text)
    program = compile_rules([Rule(expression.term, {})], {"n": (0, 9), "m": (0, 9)})
    box = [Interval(*np.array(ends, float)) for ends in [(n, n + width), (m, m + height)]]
    low, high = enclose(program, box)[program.rate[0]]
    ns, ms = np.mgrid[n : n + width + 1, m : m + height + 1].astype(float)
    values = np.asarray(expression.evaluate_or_nan({"n": ns, "m": ms}))
    slack = 1e-12 * np.abs(values)
    assert not ((values + slack < low) | (values - slack > high)).any()


@pytest.mark.parametrize("method", ["auto", "direct"])
def test_a_retrial_queue_has_its_closed_form(method):
    transitions = {
        "call": {"guard": "not busy", "rate": 0.5, "set": {"busy": 1}},
        "block": {"guard": "busy", "rate": 0.5, "change": {"orbit": 1}},
        "retry": {"guard": "not busy", "rate": "2 * orbit", "change": {"busy": 1, "orbit": -1}},
        "end": {"rate": "busy", "set": {"busy": 0}},
    }
    model = chain({"busy": 0, "orbit": 0}, transitions, rewards={"mean": "orbit"})
    load, retry = 0.5, 2
    assert_solves_to(model, "mean", load * (load + 0.5 / retry) / (1 - load), method=method)
