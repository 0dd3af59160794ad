import csv
import io

import pytest

from pipeline.report import _points
from pipeline.report._csv import write_csv
from tests.report.helpers import HOSTILE


def rows_of(results):
    file = io.StringIO(newline="")
    write_csv(results, file)
    file.seek(0)
    return list(csv.DictReader(file))


def test_a_row_a_point_with_every_digit(hostile_tree):
    rows = rows_of(hostile_tree)
    assert [row["status"] for row in rows[:3]] == ["ok", "failed", "ok"]
    assert (len(rows), rows[4]["load"], rows[4]["order"]) == (10, "0.8", HOSTILE[0])
    assert float(rows[4]["total_mean"]) == 0.8 / (1 - 0.8)
    assert float(rows[4]["queue_mean[=1+1]"]) == pytest.approx(1)
    assert (rows[6]["queue_mean_error[=1+1]"], rows[8]["total_mean"]) == ("2.0", "")


@pytest.mark.parametrize("text", ["=1+1", "+1", "-a", "@SUM(A1)", "\t=1", "\r=1", " =1"])
def test_text_that_looks_like_a_formula_stays_text(hostile_tree, text):
    data = hostile_tree.to_dataset().assign_coords(note=text, offset=-1.5, **{"=column": 1})
    row = rows_of(data)[0]
    assert row["note"].startswith("'")
    assert row["note"].endswith(text.strip())
    assert (row["offset"], row["'=column"]) == ("-1.5", "1")


def test_blocks_do_not_change_the_rows(hostile_tree, monkeypatch):
    whole = rows_of(hostile_tree)
    for values in (1, 15):
        monkeypatch.setattr(_points, "BLOCK_VALUES", values)
        assert rows_of(hostile_tree.to_dataset().chunk(load=2)) == whole


def test_a_study_without_dimensions_is_one_row(hostile_tree):
    (row,) = rows_of(hostile_tree.to_dataset().isel(load=1, order=0))
    assert (row["load"], row["total_mean"]) == ("0.5", "1.0")
