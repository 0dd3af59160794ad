"""The chain against the simulator, which shares no code with it, on random combinations."""

import numpy as np
import pytest

from benchmarks.calibration.operations import judge

# Their chains take seconds to list, or are not known to be stable.
TOO_LARGE = {0, 1, 8, 9, 11, 14, 23, 24, 25, 34}


@pytest.mark.parametrize("is_transient", [False, True], ids=["steady", "transient"])
def test_the_chain_and_the_simulator_agree(is_transient):
    seeds = [seed for seed in range(36) if seed not in TOO_LARGE]
    outcomes = {seed: judge(seed, is_transient, budget=20, tight=1e-4) for seed in seeds}
    assert [seed for seed, each in outcomes.items() if not len(each.simulated)] == []
    assert [seed for seed, each in outcomes.items() if not each.exact.max() <= 1] == []
    assert [seed for seed, each in outcomes.items() if not each.simulated.max() <= 1.3] == []
    # The intervals are narrow enough for that to mean something.
    assert np.concatenate([each.simulated for each in outcomes.values()]).mean() > 0.05
