"""The BMAP/G/1 queue, against closed forms and against the solver for stations with phases."""

import math

import numpy as np
import pytest
from scipy import integrate, linalg, optimize, stats

from pipeline.models import Deterministic, Queue
from pipeline.solvers._budget import Budget
from pipeline.solvers._request import Solver, Unsolvable
from pipeline.solvers.matrix_analytic._bmap_g_1._busy_periods import BusyPeriods
from pipeline.solvers.matrix_analytic._bmap_g_1._server import Server
from pipeline.solvers.matrix_analytic._bmap_g_1._service_transforms import service_transform
from tests.matrix_analytic.helpers import (
    BURSTY,
    POISSON,
    as_msp,
    assert_accurate,
    assert_agree,
    assert_covers,
    random_bmap,
    random_phases,
    solve,
)

SERVICES = [
    {"kind": "deterministic", "value": 2},
    {"kind": "discrete", "values": [0, 1, 50], "probabilities": [0.3, 0.69, 0.01]},
    {"kind": "uniform", "low": 0, "high": 3},
    {"kind": "gamma", "mean": 2, "scv": 30},
    {"kind": "gamma", "mean": 2, "scv": 1e-6},
    {"kind": "lognormal", "mean": 1e-3, "scv": 1000},
    {"kind": "weibull", "mean": 1e3, "scv": 100},
    {"kind": "weibull", "mean": 1, "scv": 1e-4},
    {"kind": "phase_type", "alpha": [0.3, 0.2], "T": [[-2, 1], [3, -4]]},
]


@pytest.mark.parametrize("service", SERVICES, ids=lambda service: service["kind"])
@pytest.mark.parametrize("load", [0.01, 0.9999])
def test_pollaczek_and_khinchine(service, load):
    # Two phases with one rate are a Poisson stream that the solver cannot recognise.
    disguised = {"kind": "mmpp", "rates": [1, 1], "switching": [[-0.1, 0.1], [3, -3]]}
    model = {"arrivals": disguised, "service": service, "load": load}
    first, second, third = map(Queue(**model).service.moment, (1, 2, 3))
    rate = load / first
    wait = rate * second / (2 * (1 - load))
    square = 2 * wait**2 + rate * third / (3 * (1 - load))
    mean = rate * (wait + first)
    truth = {
        "wait_mean": wait,
        "virtual_wait_second_moment": square,
        "sojourn_mean": wait + first,
        "total_mean": mean,
        "departure_mean": mean,
        "total_variance": rate**2 * (square + 2 * wait * first + second) + mean - mean**2,
        "p_empty": 1 - load,
        "throughput": rate,
    }
    found = solve(model, truth)
    for name, value in truth.items():
        assert_covers(found, name, value)


def test_heavy_tailed_queue_lengths_against_the_embedded_chain():
    service, load, last = stats.lognorm(math.log(11) ** 0.5, 0, 11**-0.5), 0.7, 40
    more, _ = integrate.quad_vec(
        lambda t: (
            stats.poisson.sf(np.arange(last + 1), load * math.exp(t))
            * (service.pdf(math.exp(t)) * math.exp(t))
        ),
        -20,
        16,
        epsabs=1e-14,
        epsrel=0,
    )
    pmf = [1 - load]
    for n in range(last):
        pmf.append((pmf[0] * more[n] + pmf[1:] @ more[n:0:-1]) / (1 - more[0]))
    model = {"arrivals": POISSON, "service": {"kind": "lognormal", "mean": 1, "scv": 10}}
    names = ["total_pmf", "arrival_pmf", "departure_pmf"]
    found = solve(model | {"load": load}, [*names, "total_tail"], n=range(last + 1))
    for name in names:
        assert_covers(found, name, pmf)
    assert_covers(found, "total_tail", 1 - np.cumsum(pmf))


def busy_periods(D, service):
    service = service_transform(service, 1.0)
    return BusyPeriods(Server(np.array(D, dtype=float), service, service, Budget.of(Solver())))


def test_g_where_the_two_phase_iteration_of_the_paper_fails():
    D1 = np.diag([1, 0.5])
    D0 = np.array([[-0.1, 0.1], [1, -1]]) - D1
    service = Queue(arrivals=POISSON, service={"kind": "exponential", "mean": 1}).service
    assert busy_periods([D0, D1], service).G[0, 1] == pytest.approx(0.0699715, abs=5e-8)


def test_g_of_erlang_arrivals_and_deterministic_service():
    rate = 1.8
    found = busy_periods([[[-rate, rate], [0, -rate]], [[0, 0], [rate, 0]]], Deterministic(value=1))
    x = optimize.brentq(lambda x: x - math.exp(-rate * (1 + x) / 2), 0, 1, xtol=1e-15)
    np.testing.assert_allclose(found.g, [x / (1 + x), 1 / (1 + x)], rtol=1e-12)
    np.testing.assert_allclose(found.G, linalg.expm(found.Q), rtol=1e-12)


@pytest.mark.parametrize("seed", range(8))
def test_phase_type_service_agrees_with_the_same_as_a_service_process(seed):
    rng = np.random.default_rng(seed)
    model = {"arrivals": random_bmap(rng, 2), "load": [1e-4, 0.5, 0.9, 0.999][seed % 4]}
    phases = random_phases(rng)
    assert_agree(
        solve(model | {"service": {"kind": "phase_type", **phases}}),
        solve(model | {"service": as_msp(**phases)}),
    )


@pytest.mark.parametrize(
    "extra",
    [
        {"load": 0.9999},
        {"load": 0.6, "first_service": {"kind": "hyperexponential", "mean": 5, "scv": 3}},
        {"load": 0.9, "capacity": 1},
        {"load": 1.0, "capacity": 30, "first_service": {"kind": "exponential", "mean": 0.1}},
        {"load": 200, "capacity": 12},
    ],
)
def test_gamma_service_agrees_with_erlang(extra):
    model = {"arrivals": BURSTY | {"batch": [0.7, 0, 0.3]}} | extra
    assert_agree(
        solve(model | {"service": {"kind": "gamma", "mean": 2, "scv": 1 / 3}}),
        solve(model | {"service": {"kind": "erlang", "mean": 2, "stages": 3}}),
    )


@pytest.mark.parametrize("switch", [1e-3, 1e-6])
@pytest.mark.parametrize("load", [1e-3, 0.55, 0.99])
def test_slowly_changing_phases_cost_no_accuracy(switch, load):
    arrivals = {
        "kind": "mmpp",
        "rates": [1.9, 0.1],
        "switching": [[-switch, switch], [switch, -switch]],
    }
    model = {"arrivals": arrivals, "load": load}
    measures = ["total_mean", "total_variance", "wait_mean", "arrival_variance", "p_no_delay"]
    assert_agree(
        solve(model | {"service": {"kind": "weibull", "mean": 1, "scv": 1}}, measures),
        solve(model | {"service": as_msp([1], [[-1]])}, measures),
    )


def test_littles_law_with_general_first_service_and_zero_times():
    first = {"kind": "discrete", "values": [0, 4], "probabilities": [0.25, 0.75]}
    service = {"kind": "lognormal", "mean": 1, "scv": 3}
    model = {"arrivals": BURSTY | {"batch": [0.5, 0.5]}, "service": service, "load": 0.6}
    found = solve(model | {"first_service": first})
    for name in found.values:
        assert_accurate(found, name)
    value = found.values
    waiting = value["total_mean"] - value["utilization"]
    assert value["wait_mean"] * value["throughput"] == pytest.approx(waiting, rel=1e-10)
    # Exactly those who do not wait have a first service.
    work = 3 * value["p_no_delay"] + 1 * (1 - value["p_no_delay"])
    assert value["throughput"] * work == pytest.approx(value["utilization"], rel=1e-10)


def test_a_request_that_cannot_fit_is_refused_with_its_size():
    model = {"arrivals": BURSTY, "service": SERVICES[0], "load": 0.9, "capacity": 10**6}
    with pytest.raises(Unsolvable, match=r"would need about .* GB.*budget_gigabytes"):
        solve(model, ["total_mean"])


def test_a_large_capacity_that_is_never_reached_costs_no_accuracy():
    model = {"arrivals": BURSTY, "service": SERVICES[0], "load": 0.4}
    measures = ["total_mean", "total_variance", "wait_mean", "departure_pmf"]
    assert_agree(solve(model | {"capacity": 1500}, measures), solve(model, measures))
