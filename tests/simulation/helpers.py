import numpy as np

import pipeline

CONFIDENCE = 1
AT = {"n": [0, 1, 4], "x": [0, 0.7, 3, 12], "q": [0.3, 0.9], "time": [0, 0.4, 3, 9]}


def simulate(model, measures, at=AT, events=400_000, **solver):
    """For a fixed effort, so that the errors are about the same everywhere."""
    solver = {"tolerance": 1e-9, "simulation_events": events} | solver
    return pipeline.solve(model, measures, at, "simulation", **solver)


def assert_covers(result, sharp_to=0.2, **truths):
    """The intervals hold, and are narrow enough for that to mean something."""
    assert result.evidence == CONFIDENCE, result.message.item()
    for name, truth in truths.items():
        value, error = result[name].values, result[f"{name}_error"].values
        assert (np.abs(value - truth) <= 1.3 * error + 1e-9).all(), (name, value, error, truth)
        # Only what has accumulated by time 0 is known without error.
        is_start = name.startswith("cumulative_") and result["time"] == 0
        assert ((result[f"{name}_error"] > 0) | is_start).all(), name
        # Second moments are known less well than means.
        share = sharp_to * (1 + 2 * name.endswith(("variance", "second_moment")))
        assert error.max() <= share * max(np.abs(truth).max(), 0.1), (name, error, truth)


def assert_agrees_with_exact(model, measures, at=AT, **options):
    exact = pipeline.solve(model, measures, at, tolerance=1e-4)
    assert exact.status == 1, exact.message.item()
    assert "simulation" not in exact.method.item()
    assert_covers(
        simulate(model, measures, at, **options), **{n: exact[n].values for n in measures}
    )
