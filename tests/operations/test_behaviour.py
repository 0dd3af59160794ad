"""The options against closed forms, their stability, and what they refuse."""

import numpy as np
import pytest
from scipy import special

import pipeline
from tests.operations.helpers import blocking, by_class, closed, constant, queue, two_classes
from tests.simulation.helpers import assert_covers, simulate
from tests.solvers.helpers import OK, UNSTABLE, assert_exact, fit, line, poisson, station

SATURATED = {"kind": "saturated"}
SHIFTS = {"times": [0, 1], "values": [1, 2]}
REPAIRS = {"up": fit(4), "down": fit(1)}


def test_breakdowns_that_also_come_while_idle():
    """Repairs lengthen the services, and an arrival may find an idle server down."""
    model = queue(0.4, breakdowns=REPAIRS | {"when": "always"})
    mean = 0.5 + 0.16 * (2 * 1.25**2 + 0.5) / (2 * 0.5) + 0.4 * 0.2
    assert_exact(
        pipeline.solve(model, ["total_mean", "utilization"]), total_mean=mean, utilization=0.4
    )


def test_a_rare_long_breakdown_is_not_missed():
    model = queue(0.5, breakdowns={"up": fit(1e14), "down": fit(1e6)})
    truth = pipeline.solve(model, "total_mean").total_mean.item()
    assert truth == pytest.approx(1.005, rel=1e-4)
    for method in ("direct", "simulation"):
        result = pipeline.solve(model, "total_mean", None, method, 1e-3, budget_seconds=0.3)
        assert abs(result.total_mean - truth) <= result.total_mean_error


def test_those_who_are_lost_in_a_closed_network_start_again():
    """Engset's formula for the share of calls that are lost."""
    model = closed(6, station(4, servers="infinite"), station(1, 2, servers=2, capacity=2))
    weights = special.comb(5, np.arange(3)) / 4.0 ** np.arange(3)
    assert_exact(pipeline.solve(model, "p_loss"), p_loss=weights[2] / weights.sum())


def test_a_profile_on_infinite_servers():
    profile = {"times": [0, 1], "values": [2, 0], "period": 2}
    model = queue(servers="infinite", arrivals=poisson(3, profile=profile))
    first = 6 * (1 - np.exp(-1))
    truth = [first * np.exp(-1), first * (1 + np.exp(-2))]
    assert_exact(
        pipeline.solve(model, "transient_total_mean", {"time": [2, 3]}), transient_total_mean=truth
    )


def test_the_service_level_looks_ahead_to_the_next_shift():
    model = queue(1e-12, servers={"times": [0, 2], "values": [0, 1]}, patience=fit(4))
    at, truth = {"time": [0.5, 2], "x": [1, 1.5]}, [[0, np.exp(-1.5 / 4)], [1, 1]]
    exact = pipeline.solve(model, "transient_service_level", at)
    np.testing.assert_allclose(exact.transient_service_level, truth, atol=1e-9)
    assert_covers(simulate(model, "transient_service_level", at), transient_service_level=truth)


def test_a_derivative_by_load():
    model = queue(vacation=fit(2), load=0.5)
    assert_exact(
        pipeline.solve(model, "total_mean_load_derivative", tolerance=1e-4),
        total_mean_load_derivative=6,
    )


@pytest.mark.parametrize(
    ("model", "limit"),
    [
        (queue(breakdowns=REPAIRS), 0.8),
        (queue(service_batch={"maximum": 3}), 1),
        (two_classes(discipline={"priority": ["x", "y"]}), 1),
        (line(station(), station(**blocking(2))), 3 / 4),
        # Half of the services' capacity is left when the first queue has the load 1.
        (line(station(1, capacity=1, patience=fit()), station(2)), 2),
    ],
)
def test_the_limit_of_stability(model, limit):
    result = pipeline.solve(
        model, "utilization", None, "auto", 0.05, loads=[0.8 * limit, 1.01 * limit]
    )
    assert result.status.values.tolist() == [OK, UNSTABLE]


def test_a_saturated_queue_can_overload_the_next():
    def status(mean):
        stations = station(), station(**blocking(1)), station(mean)
        return pipeline.solve(
            line(*stations, arrivals=SATURATED), "throughput", tolerance=1e-3
        ).status

    assert (status(1.2), status(1.51)) == (OK, UNSTABLE)


def test_abandonment_removes_the_limit():
    assert_exact(pipeline.solve(queue(30, patience=fit()), "total_variance"), total_variance=30)


def test_a_deadlock_is_reported_by_its_stations():
    model = closed(3, station(), station(**blocking(1)), station(**blocking(2)))
    model["routing"] = {"kind": "table", "next": {"a": {"b": 1}, "b": {"c": 1}, "c": {"b": 0.5}}}
    with pytest.raises(pipeline.StudyError, match="deadlock, with 'b' and 'c' full"):
        pipeline.solve(model, "throughput")
    late = pipeline.solve(model, "transient_queue_mean", {"time": [300]})
    np.testing.assert_allclose(late.transient_queue_mean, [[0, 1, 2]], atol=1e-5)
    assert pipeline.solve(model | {"population": 2}, "throughput").status == OK


@pytest.mark.parametrize("method", ["direct", "simulation"])
@pytest.mark.parametrize("more", [{}, {"vacation": fit()}])
def test_a_population_that_is_too_small_for_a_batch(method, more):
    model = closed(2, station(), station(service_batch={"minimum": 3, "maximum": 3}, **more))
    with pytest.raises(pipeline.StudyError, match="deadlock: everyone ends up at 'b'"):
        pipeline.solve(model, "throughput", method=method)


def without(model, field):
    return {key: value for key, value in model.items() if key != field}


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (queue(when_full="block"), "when_full: a station without a capacity"),
        (queue(servers="infinite", patience=fit()), "patience: with infinite servers"),
        (
            queue(discipline="processor sharing", patience=fit()),
            "patience: under processor sharing",
        ),
        (queue(discipline="priority"), "discipline: list the classes"),
        (queue(discipline={"priority": ["x"]}), "unknown class 'x'"),
        (
            queue(service_batch={"minimum": 3, "maximum": 2}),
            "service_batch.maximum: must be at least",
        ),
        (queue(service_batch={"minimum": 3, "maximum": 3}, capacity=2), "capacity: .*at least 3"),
        (
            queue(servers=SHIFTS | {"values": [1, 1.5]}),
            r"servers.values\[1\]: expected a whole number",
        ),
        (queue(servers=SHIFTS | {"times": [1, 2]}), r"servers.times\[0\]: .*from time 0"),
        (queue(servers=SHIFTS | {"period": 1}), "servers.period: must be above"),
        (queue(servers=SHIFTS, load=0.5), "load: it has no meaning"),
        (queue(servers=SHIFTS), "a schedule leaves it no steady state"),
        (queue(population=3), "population: a population stands in place of arrivals"),
        (without(queue(), "arrivals"), "arrivals: this field is required"),
        (two_classes(arrivals=poisson()), "arrivals: this stream's customers have no class"),
        (two_classes(service=by_class(x=fit())), "by_class: the class 'y' comes here too"),
        (two_classes(classes={"x": {}}, service=fit()), "classes.x: nobody is of this class"),
        (closed(5, station(**blocking(2)), station(**blocking(2))), "population: .*room for 4"),
        (closed(3, station(capacity=2), station()), "queues.a.capacity: whoever is lost"),
        (closed(3, station()) | {"load": 0.5}, "load: it has no meaning"),
        (
            line(station(discipline="processor_sharing"), station(**blocking(1))),
            "a.discipline: those who share",
        ),
        (line(station(capacity=3), arrivals=SATURATED), "a.capacity: under saturated arrivals"),
        (
            without(line(station(patience=fit())), "routing") | {"kind": "fork_join"},
            "not known with patience",
        ),
    ],
)
def test_what_has_no_meaning_is_refused(model, words):
    with pytest.raises(pipeline.StudyError, match=words):
        pipeline.solve(model, "total_mean")


def test_constant_times_in_a_blocking_line():
    stations = [{"service": constant(mean), **blocking(1)} for mean in (1, 2, 0.5)]
    stations[0] = {"service": constant(1)}
    result = simulate(line(*stations, arrivals=SATURATED), ["throughput", "p_blocked"])
    np.testing.assert_allclose(result.throughput, 0.5, rtol=1e-4)
    np.testing.assert_allclose(result.p_blocked, [0.5, 0, 0], atol=1e-4)


def test_a_reward_keeps_a_name_that_a_measure_now_has():
    from tests.study.chains import birth_death

    model = birth_death(0.5, rewards={"P_Loss": "n", "p_blocked": "2 * n"})
    assert_exact(pipeline.solve(model, ["P_Loss", "p_blocked"]), P_Loss=1, p_blocked=2)
