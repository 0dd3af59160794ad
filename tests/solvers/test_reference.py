"""Cases whose answers were computed independently; each says how in its `source`."""

import pytest

import pipeline
from pipeline._status import Status
from tests.solvers.helpers import assert_expected, reference_cases

CASES = reference_cases("series", "network", "chains", "single")
BY_SERIES = ("tandem", "jackson", "series", "bmap-ph-1", "fork", "shortest", "polling", "queue-")
SLOW = ("ring", "jackson", "transient", "bmap-g-1", "polling/exh", "petri", "bmap-ph-1/table3")


def check(case, method):
    measures = sorted({row["measure"] for row in case["expect"]}) or ["total_mean"]
    tolerance = case.get("tolerance", 1e-6)
    result = pipeline.solve(case["model"], measures, case.get("at"), method, tolerance)
    assert Status(int(result.status)).name.lower() == case.get("status", "ok")
    assert_expected(result, case["expect"])
    return result


@pytest.mark.parametrize("name", CASES)
def test_auto(name):
    check(CASES[name], "auto")


@pytest.mark.parametrize("name", [name for name in CASES if name.startswith(BY_SERIES)])
def test_power_series(name):
    assert check(CASES[name], "psa").method.item().startswith("psa")


@pytest.mark.parametrize(
    "name", [name for name in CASES if CASES[name]["expect"] and not name.startswith(SLOW)]
)
def test_direct(name):
    assert check(CASES[name], "direct").method.item().startswith("direct")
