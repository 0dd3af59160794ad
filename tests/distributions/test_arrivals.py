import numpy as np
import pytest
from pydantic import TypeAdapter
from scipy import linalg, stats

from pipeline import StudyError
from pipeline._validation import validate
from pipeline.models import BMAP, MMPP, Erlang, Poisson, Renewal
from pipeline.models._components._arrival_statistics import counting_matrices
from pipeline.models._components._streams import Arrivals, arrival_process, check_arrivals

ADAPTER = TypeAdapter(Arrivals)
POISSON = {"kind": "poisson", "rate": 2}
CYCLE = {"kind": "mmpp", "rates": [0, 1, 3], "switching": [[-1, 1, 0], [0, -2, 2], [1, 1, -2]]}


def process(arrivals, queues=("a", "b")):
    streams = validate(ADAPTER, arrivals)
    check_arrivals(streams, queues)
    return arrival_process(streams, queues, queues[0])


@pytest.mark.parametrize(
    ("scv", "correlation"), [(2, 0.125), (4, 0.15), (30, 0.48), (3, 0), (1, 0)]
)
def test_a_two_phase_stream_has_the_figures_asked_for(scv, correlation):
    stream = MMPP(rate=3, scv=scv, correlation=correlation)
    assert stream.mean_rate == pytest.approx(3)
    assert stream.interarrival_moment(1) == pytest.approx(1 / 3)
    assert stream.interarrival_scv == pytest.approx(scv)
    assert stream.autocorrelation() == pytest.approx(correlation, abs=1e-14)
    decay = 2 * correlation / (1 - 1 / scv) if correlation else 0
    assert stream.autocorrelation(3) == pytest.approx(correlation * decay**2, abs=1e-14)


def test_counts_of_poisson_arrivals():
    n, times = np.arange(300), np.array([0, 0.5, 80])
    expected = stats.poisson.pmf(n, 3 * times[:, None])
    np.testing.assert_allclose(
        Poisson(rate=1, copies=3).counting_pmf(n, times), expected, atol=1e-12
    )
    pairs = Poisson(rate=1, batch=[0, 1])
    assert pairs.counting_pmf(4, 1.5) == pytest.approx(stats.poisson.pmf(2, 1.5))
    assert pairs.mean_rate == 2
    assert repr(pairs) == "Poisson(rate=1.0, batch=(0.0, 1.0))"


def test_counts_by_phase_of_an_erlang_stream():
    stream = Renewal(interarrival=Erlang(stages=2, mean=1))
    stages = stats.poisson.pmf([[6, 7], [5, 6]], 2 * 2.5)
    np.testing.assert_allclose(stream.counting_pmf(3, 2.5, by_phase=True), stages, atol=1e-12)
    with pytest.raises(StudyError, match="n: expected whole numbers"):
        stream.counting_pmf(-1, 1)


def test_lumped_copies_count_like_separate_streams():
    source = CYCLE | {"batch": [0.5, 0.5]}
    lumped, separate = process(source | {"copies": 3}, ("a",)), process([source] * 3, ("a",))
    assert (len(lumped.D0), len(separate.D0)) == (10, 27)
    from_phase_0 = [
        counting_matrices(p, range(12), 1.5)[:, 0].sum(axis=1) for p in (lumped, separate)
    ]
    np.testing.assert_allclose(*from_phase_0, atol=1e-12)


def test_a_batch_replaces_each_arrival_of_a_bmap():
    stream = BMAP(D=[[[-1]], [[0]], [[1]]], batch=[0.5, 0.5])
    batches = process(stream, ("a",)).batches
    assert {counts: rates.item() for counts, rates in batches} == {
        (2,): 0.25,
        (3,): 0.5,
        (4,): 0.25,
    }


@pytest.mark.parametrize(
    ("to", "batches"),
    [
        (None, {(2, 0): 2}),
        (" b ", {(0, 2): 2}),
        ({"split": {"a": "1/4", "b": 0.75}}, {(2, 0): 0.5, (0, 2): 1.5}),
        ({"Fork": ["a", "b"]}, {(2, 2): 2}),
        ({"round-robin": ["a", "a", "b"]}, {(2, 0): 4 / 3, (0, 2): 2 / 3}),
    ],
)
def test_batches_go_whole_where_they_are_sent(to, batches):
    found = process(POISSON | {"batch": [0, 1], "to": to})
    rates = {counts: found.stationary @ D.sum(axis=1) for counts, D in found.batches}
    assert rates == pytest.approx(batches)
    np.testing.assert_allclose(found.generator.sum(axis=1), 0, atol=1e-15)


def test_turns_in_step_with_the_phases_leave_one_class():
    alternating = {"kind": "bmap", "D": [[[-1, 0], [0, -3]], [[0, 1], [3, 0]]]}
    found = process(alternating | {"to": {"round_robin": ["a", "b"]}})
    assert linalg.null_space(found.generator).shape == (2, 1)
    np.testing.assert_allclose(found.queue_rates, [0.75, 0.75])


def test_marked_batches_join_other_streams():
    batches = [{"to": {"a": 1, "b": 2}, "D": [[1]]}, {"to": {"a": 1}, "D": [[0.5]]}]
    found = process([{"kind": "mmap", "D0": [[-1.5]], "batches": batches, "copies": 2}, POISSON])
    assert {counts: rates.item() for counts, rates in found.batches} == {(1, 2): 2, (1, 0): 3}
    np.testing.assert_allclose(found.scaled(0.5).queue_rates, [2.5, 2])


def mmpp(switching):
    return {"kind": "mmpp", "rates": [1, 2], "switching": switching}


def renewal(kind, **fields):
    return {"kind": "renewal", "interarrival": {"kind": kind, **fields}}


@pytest.mark.parametrize(
    ("arrivals", "message"),
    [
        (mmpp([[-1, 2], [1, -1]]), r"^switching\[0\]: .*sums to 1.*diagonal entry to -2"),
        (
            mmpp([[-1, 1], [0, 0]]),
            "^switching: .*reducible: phase 0 cannot be reached from phase 1",
        ),
        (mmpp([[-1, float("nan")], [1, -1]]), r"^switching\[0\]\[1\]: .*finite"),
        (mmpp([[0] * 2000] * 2000), "^switching: .*limit is 1,000"),
        ({"kind": "mmpp", "rate": 1, "scv": 2, "correlation": 0.3}, "^correlation: .*below 0.25"),
        ({"kind": "bmap", "D": [[[-1]], [[2]], [[-1]]]}, r"^D\[2\]\[0\]\[0\]: .*negative"),
        ({"kind": "bmap", "D": [[[0]], [[0]]]}, "^D: nobody ever arrives"),
        ({"kind": "bmap", "D": [[[-1]], np.eye(2)]}, r"^D\[1\]: .*same size"),
        (
            renewal("discrete", values=[0, 1], probabilities=[0.5, 0.5]),
            "^interarrival.values: none",
        ),
        (renewal("phase_type", alpha=[0.5], T=[[-1]]), "^interarrival.alpha: must sum to 1"),
        (POISSON | {"batch": [0.5, 0.4]}, "^batch: .*sum to 0.9"),
        (POISSON | {"batch": [0] * 1000 + [1]}, "^batch: .*limit is 1,000"),
        (CYCLE | {"copies": 10**6}, "^copies: .*limit is 1,000"),
        ([CYCLE] * 7, "2,187 phases.*copies"),
        ([POISSON, POISSON | {"to": "bb"}], r"^\[1\].to: unknown queue 'bb'; did you mean 'b'"),
        (POISSON | {"to": {"split": {"a": 0.7, "b": 0.7}}}, "^to.split: .*sum to 1.4"),
        (POISSON | {"to": {"fork": ["a", "c"]}}, r"^to.fork\[1\]: unknown queue"),
        (POISSON | {"to": ["a", "b"]}, "^to: say how to share"),
    ],
)
def test_faults_are_named(arrivals, message):
    with pytest.raises(StudyError, match=message):
        process(arrivals)
