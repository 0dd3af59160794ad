import pytest

from tests.runtime.helpers import edit_first_point, erlang_queue, qstudy, run


@pytest.fixture
def old(tmp_path):
    run(erlang_queue(), tmp_path / "old")
    return tmp_path / "old"


def test_points_are_matched_by_value(old, tmp_path):
    study = erlang_queue(load=(0.8, 0.3, 0.2), stages=(2, 1), measures=["total_mean"])
    study["parameters"] = dict(reversed(study["parameters"].items()))
    run(study, tmp_path / "new")
    done = qstudy("diff", old, tmp_path / "new", "--strict")
    assert done.status == 0
    assert done.out.splitlines() == [
        "Points: 4 in both, 2 only in the old, 2 only in the new",
        "Measures only in the old: p_empty",
        "No value moved by more than its errors",
    ]


@pytest.mark.parametrize(("error", "status"), [(0.011, 0), (0.009, 1)])
def test_a_move_counts_only_beyond_the_errors(old, tmp_path, error, status):
    run(erlang_queue(load=0.2, stages=1), tmp_path / "new")
    edit_first_point(tmp_path / "new", total_mean=0.26, total_mean_error=error)
    done = qstudy("diff", old, tmp_path / "new", "--strict")
    assert done.status == status
    assert ("total_mean: 0.25 to 0.26" in done.out) == bool(status)


def test_a_changed_status_is_reported(old, tmp_path):
    study = erlang_queue()
    study["model"]["load"] = "1.5 * $load"
    run(study, tmp_path / "new")
    done = qstudy("diff", old, tmp_path / "new")
    assert done.status == 0
    assert "Status ok to unstable: 2" in done.out
    assert "total_mean 4, p_empty 4" in done.out


def test_stores_of_unrelated_studies_are_refused(old, tmp_path):
    run("tandem-order", tmp_path / "new")
    done = qstudy("diff", old, tmp_path / "new")
    assert done.status == 2
    assert "no points match" in done.err
