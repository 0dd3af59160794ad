"""Short ways to write models, and the check that every answer must pass."""

import json
from pathlib import Path

import numpy as np

OK, INEXACT, UNSTABLE, FAILED = 1, 2, 3, 5
ESTIMATE, BOUND = 2, 3


def reference_cases(*names):
    folder = Path(__file__).parents[1] / "reference"
    lines = [line for name in names for line in (folder / f"{name}.jsonl").read_text().splitlines()]
    return {case["id"]: case for case in map(json.loads, lines)}


def poisson(rate=1.0, **fields):
    return {"kind": "poisson", "rate": rate, **fields}


def fit(mean=1.0, scv=1.0):
    return {"kind": "fit", "mean": mean, "scv": scv}


def station(mean=1.0, scv=1.0, **fields):
    return {"service": fit(mean, scv), **fields}


def line(*stations, arrivals=None, **fields):
    queues = dict(zip("abcdefghijkl", stations, strict=False))
    routing = {"kind": "series", "order": list(queues)}
    model = {"kind": "network", "arrivals": arrivals or poisson(), "queues": queues}
    return {**model, "routing": routing, **fields}


def assert_honest(result, **truths):
    """Whatever the status, the reported error covers the true one."""
    for name, truth in truths.items():
        miss = np.abs(result[name].values - truth) - 1e-13 * np.maximum(np.abs(truth), 1e-3)
        assert (miss <= result[f"{name}_error"].values).all(), (name, result[name].values, truth)


def assert_exact(result, **truths):
    assert (result.status == OK).all(), result.message.values
    assert_honest(result, **truths)


def assert_expected(result, rows):
    for row in rows:
        name, where = row["measure"], row.get("sel", {})
        miss = abs(float(result[name].sel(where)) - row["value"]) - row["error"]
        assert miss <= float(result[f"{name}_error"].sel(where)), row
