import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline import StudyError
from pipeline._expressions import parse_expression

VALUES = {"p": 0.25, "lambda": 2, "row": {"mean": 4}, "means": [1, 3], "shape": "erlang", "ü": 1}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1/3", 1 / 3),
        ("1e-6", 1e-6),
        ("1 - $p", 0.75),
        ("-2^2", -4),
        ("2 ** 3 ** 2", 512),
        ("7 // 2 + 7 % 2", 4),
        ("$lambda * $row.mean + $means[1] + $ü", 12),
        ("sqrt($row.mean) + max(1, 2, $lambda + 1)", 5),
        ("round(2.5) + floor(-0.5) + ceil(0.1)", 3),
        ("1 if $shape == 'erlang' else 2", 1),
        ("0 < $p < 0.2", False),
        ("0.1 + 0.2 <= 0.3", True),
        ("$p > 1 and 1/0 > 1", False),
        ("$p < 1 or 1/0 > 1", True),
        ("not $p", False),
        ("$means", [1, 3]),
    ],
)
def test_value(text, expected):
    value = parse_expression(text).evaluate(VALUES)
    assert value == expected
    assert isinstance(value, bool) == isinstance(expected, bool)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("9**9**9", "no finite value"),
        ("1 / (1/0)", "no finite value"),
        ("sqrt(-1) < 2", "no finite value"),
        ("log(0) ** 0", "no finite value"),
        ("1e999", "too large"),
        ("0,5", "with a point"),
        ("$p = 1", "=="),
        ("$q", "unknown parameter"),
        ("$row.maen", "did you mean 'mean'"),
        ("$means[2]", "count from 0"),
        ("sqr(2)", "did you mean 'sqrt'"),
        ("min(1)", "two or more"),
        ("$shape * 1000", "expected a number"),
        ("__import__('os')", "unknown function"),
        ("$row.__class__", "unknown field"),
        ("[1] * 9", "no meaning"),
        ("(" * 900 + "1" + ")" * 900, "cannot read"),
        ("-" * 1900 + "1", "cannot read"),
        ("1+" * 1500 + "1", "limit is 2,000"),
        ("", "expected a number"),
    ],
    ids=lambda value: value[:20],
)
def test_refusal(text, cause):
    with pytest.raises(StudyError, match=cause):
        parse_expression(text).evaluate(VALUES)


def test_substitution_leaves_bare_names():
    expression = pickle.loads(pickle.dumps(parse_expression("n < $K ** 2")))
    assert (expression.parameters, expression.variables) == ({"K"}, {"n"})
    guard = parse_expression(expression.substitute({"K": -2}))
    assert guard.evaluate({"n": np.array([3, 4])}).tolist() == [True, False]


TOKENS = "$p $row .mean $means [0] n 1 0 9 1e308 .5 + - * ** / // % ^ < <= == != ( ) , and or not"
PIECES = [*TOKENS.split(), "if", "else", "sqrt", "min", "'a'", "$shape", " ", "$", "\n", "\0"]


@settings(derandomize=True, max_examples=600, deadline=None, database=None)
@given(st.text(max_size=20) | st.lists(st.sampled_from(PIECES), max_size=9).map("".join))
def test_any_text_gives_a_finite_value_or_a_study_error(text):
    try:
        expression = parse_expression(text)
        value = expression.evaluate(VALUES | {"n": 2})
    except StudyError:
        return
    assert expression.is_reference or math.isfinite(value)


FORMULAS = st.recursive(
    st.sampled_from(["x", "2.0", "0.7", "3.5"]),
    lambda inner: (
        st.tuples(inner, st.sampled_from(["+", "-", "*", "/", "**"]), inner).map(" ".join)
        | st.tuples(st.sampled_from(["", "-", "sqrt", "exp", "log"]), inner).map(
            lambda call: f"{call[0]}({call[1]})"
        )
    ),
    max_leaves=6,
)


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(FORMULAS)
def test_arrays_agree_with_scalars_and_with_python(text):
    expression, points = parse_expression(text), np.linspace(0.1, 3, 17)
    together = np.broadcast_to(expression.evaluate_or_nan({"x": points}), points.shape)
    alone = [expression.evaluate_or_nan({"x": x}) for x in points.tolist()]
    np.testing.assert_array_equal(together, alone)
    for x, value in zip(points.tolist(), together, strict=True):
        if not math.isnan(value):
            assert value == pytest.approx(eval(text, vars(math) | {"x": x}), rel=1e-9, abs=1e-12)
