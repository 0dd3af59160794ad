"""A few of the models that `benchmarks.verdicts` draws on both sides of their limits."""

import pytest

from benchmarks.verdicts.judge import judge


@pytest.mark.parametrize("seed", range(24))
def test_no_verdict_is_wrong(seed):
    assert not judge(seed, budget=0.5).fault
