"""Models that rules of thumb misjudge, on both sides of their true limits."""

import numpy as np
import pytest
from scipy import optimize

import pipeline
from pipeline._status import Status
from tests.solvers.helpers import (
    OK,
    UNSTABLE,
    assert_exact,
    assert_expected,
    line,
    poisson,
    reference_cases,
    station,
)

TRAPS = reference_cases("traps")
# With their millions of states these would use up their budgets on a slow machine.
SMALLER_ELSEWHERE = ("net/200-users", "rework")


@pytest.mark.parametrize("name", [name for name in TRAPS if not name.startswith(SMALLER_ELSEWHERE)])
def test_traps(name):
    case = TRAPS[name]
    default = next(iter(case["model"].get("rewards", ["total_mean"])))
    measures = sorted({row["measure"] for row in case["expect"]}) or [default]
    result = pipeline.solve(case["model"], measures, tolerance=case.get("tolerance", 1e-6))
    assert Status(int(result.status)).name.lower() in np.atleast_1d(case.get("status", "ok"))
    assert_expected(result, case["expect"])


def test_a_rare_slow_rework_loop_is_never_missed():
    (case,) = (case for name, case in TRAPS.items() if name.startswith("rework"))
    result = pipeline.solve(case["model"], "queue_mean", tolerance=1e-4, budget_seconds=2)
    assert_expected(result, case["expect"])


def erlang_b(servers, offered):
    loss = 1.0
    for count in range(1, servers + 1):
        loss = offered * loss / (count + offered * loss)
    return loss


@pytest.mark.parametrize("method", ["auto", "psa", "direct"])
@pytest.mark.parametrize("servers", [1, 5])
def test_the_shortest_queue_is_limited_by_what_overflows(servers, method):
    limit = optimize.brentq(lambda rate: rate * erlang_b(servers, rate) - 1, 1, 20)
    queues = {"a": station(servers=servers, capacity=servers), "b": station()}
    for share, statuses in [(0.9, {1, 2, 5} if method == "psa" else {OK}), (1.001, {UNSTABLE})]:
        model = {"kind": "shortest_queue", "arrivals": poisson(share * limit), "queues": queues}
        result = pipeline.solve(model, "total_mean", method=method, budget_seconds=5)
        assert result.status.item() in statuses


@pytest.mark.parametrize("share", [0.99, 1.0, 1.001])
def test_servers_behind_a_loss_queue(share):
    """The first queue passes on exactly half of its arrivals."""
    rate = 2 * 30 * share
    model = line(station(1 / rate, capacity=1), station(servers=30), arrivals=poisson(rate))
    result = pipeline.solve(model, "utilization")
    if share < 1:
        assert_exact(result, utilization=[0.5, share])
    else:
        assert result.status == UNSTABLE
        assert "the load at queue 'b'" in result.message.item()


@pytest.mark.parametrize(("rate", "status"), [(1.4, OK), (1.6, UNSTABLE)])
def test_a_coupled_processor_with_a_capacity(rate, status):
    """While b is long, a is an M/M/1/1 queue that is busy half the time. So b is served at 1.5."""
    queues = {"a": station(capacity=1), "b": station()}
    arrivals = [poisson(1, to="a"), poisson(rate, to="b")]
    model = {"kind": "coupled_processors", "arrivals": arrivals, "queues": queues}
    assert pipeline.solve(model, "total_mean").status == status


def test_a_closed_net_by_mean_value_analysis():
    model = TRAPS["net/200-users"]["model"]
    model = model | {"places": model["places"] | {"think": 50}}
    demands, lengths = np.array([2, 3, 1]), np.zeros(3)
    for users in range(1, 51):
        times = demands * (1 + lengths)
        throughput = users / (4 + times.sum())
        lengths = throughput * times
    result = pipeline.solve(model, "tokens_mean")
    assert_exact(result, tokens_mean=[4 * throughput, *lengths])
    assert result.evidence == 3
