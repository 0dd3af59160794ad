import numpy as np
import pytest

from pipeline._status import Status
from pipeline.study._restoring import restore_sweep
from pipeline.study._results._dataset import result_dataset
from tests.study.helpers import (
    curves_of,
    exponential,
    mm1_mean,
    poisson,
    queue_study,
    refusal,
    solve_all,
    sweep_of,
)

TABLE = "site,rate,mean_time\nKöln,0.25,1.5\nOslo,0.5,1.5\nRome,0.1,2\n"


@pytest.fixture
def study(tmp_path):
    def with_table(content, **options):
        file = tmp_path / "points.csv"
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        fields = {"arrivals": poisson("$row.rate"), "service": exponential("$row.mean_time")}
        return queue_study({"row": {"table": file, **options}}, **fields)

    return with_table


def test_rows_are_points_and_columns_are_coordinates(study):
    sweep = sweep_of(study(TABLE))
    assert sweep.coords["row"][1].tolist() == [0, 1, 2]
    assert sweep.coords["site"][1].tolist() == ["Köln", "Oslo", "Rome"]
    expected = mm1_mean([0.375, 0.75, 0.2])
    np.testing.assert_allclose(solve_all(sweep).values["total_mean"], expected, rtol=1e-6)


def test_rows_that_share_all_but_the_rate_share_a_solve(study):
    sweep = sweep_of(study(TABLE))
    assert [curve.rates.tolist() for curve in curves_of(sweep)] == [[0.25, 0.5], [0.1]]
    assert (sweep.solves, sweep.curve_dim) == (2, None)
    assert sweep_of(study(TABLE.replace(",2\n", ",1.5\n"))).curve_dim == "row"


VARIANTS = {
    "mark": TABLE.encode("utf-8-sig"),
    "cp1252": TABLE.encode("cp1252"),
    "unicode text": TABLE.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "decimal commas": TABLE.replace(",", ";").replace(".", ","),
    "semicolons": "sep=;\n" + TABLE.replace(",", ";"),
    "quoted commas": TABLE.replace("0.25", '"0,25"').replace("1.5", '"1,5"'),
    "headers": TABLE.replace("site,rate,mean_time", " Site , RATE ,Mean Time "),
    "title": "Sites, rates, and times, 2024\nBy region,,\n\n" + TABLE,
    "blank rows": TABLE.replace("\nOslo", "\n\n,,\n   \n# closed in May\nOslo") + ",,\n\n",
    "margins": "".join(f",{line},\n" for line in TABLE.splitlines()),
    "header again": TABLE.replace("Rome", "site,rate,mean_time\nRome"),
    "spellings": TABLE.replace("0.25", "25%").replace("0.5", "1/2").replace("0.1", "1.0E-01"),
    "column order": "".join(",".join(line.split(",")[::-1]) + "\n" for line in TABLE.splitlines()),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_variant_means_the_same(study, variant):
    expected = sweep_of(study(TABLE)).fingerprint
    assert sweep_of(study(VARIANTS[variant])).fingerprint == expected


def test_one_column_with_decimal_commas(tmp_path):
    (tmp_path / "loads.csv").write_text("Load\n0,5\n0,75\n")
    sweep = sweep_of(queue_study({"row": {"table": tmp_path / "loads.csv"}}, load="$row.load"))
    assert sweep.coords["load"][1].tolist() == [0.5, 0.75]


@pytest.mark.parametrize(("decimal", "expected"), [("comma", 1500), ("point", 1.5)])
def test_an_ambiguous_number_is_refused_until_the_mark_is_stated(study, decimal, expected):
    table = "rate;mean_time\n1;2\n1;1.500\n"
    error = refusal(study(table))
    assert (error.line, "'1.500'" in error.cause) == (3, True)
    assert sweep_of(study(table, decimal=decimal)).coords["mean_time"][1][1] == expected


@pytest.mark.parametrize(
    ("content", "line", "cause"),
    [
        (TABLE.replace("mean_time", "mean_tmie"), 1, "did you mean 'mean_tmie'"),
        (TABLE.replace("site", "Rate"), 1, "two columns"),
        (TABLE.replace("0.5", "0,5"), 3, "4 cells"),
        (TABLE + "Total,0.85,5\n", 5, "total"),
        (TABLE.replace("Oslo", "Осло").replace("ö", "o").encode("cp1251"), 3, "encoding:"),
        ("site,rate,mean_time\n", 1, "no row"),
        ("", None, "empty"),
    ],
)
def test_a_bad_table_is_refused_with_its_line(study, content, line, cause):
    error = refusal(study(content))
    assert (error.file.endswith("points.csv"), error.line) == (True, line)
    assert cause in error.cause


def test_a_column_cannot_take_a_name_of_the_result(study):
    assert "a column of row" in refusal(study(TABLE.replace("site", "status"))).cause


@pytest.mark.parametrize("cell", ["", "n/a", "#DIV/0!", "NaN", "01/02/2024", "3-2", "about 1"])
def test_a_bad_cell_costs_only_its_row(study, cell):
    answers = solve_all(sweep_of(study(TABLE.replace("0.5", cell))))
    assert answers.status.tolist() == [Status.OK, Status.INVALID, Status.OK]
    assert "points.csv:3: rate: " in answers.message[1]


def test_a_table_is_found_beside_its_study(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "points.csv").write_text(TABLE, encoding="utf-8")
    (tmp_path / "study.yaml").write_text(
        "parameters: {row: {table: data\\points.csv}}\nmeasures: total_mean\nmodel: {kind: queue, "
        "arrivals: {kind: poisson, rate: $row.rate}, service: {kind: exponential, mean: 1}}"
    )
    assert sweep_of(tmp_path / "study.yaml").shape == (3,)
    (tmp_path / "data" / "points.csv").unlink()
    assert refusal(tmp_path / "study.yaml").path == ("parameters", "row", "table")


def test_a_row_is_known_by_what_the_model_reads_of_it(study):
    old = sweep_of(study(TABLE))
    new = sweep_of(study("site,rate,mean_time\nRoma,0.1,2\nOslo,0.5,1.25\n"))
    assert new.basis == old.basis
    assert new.fingerprint != old.fingerprint
    assert new.value_keys("row")[0] == old.value_keys("row")[2]
    assert new.value_keys("row")[1] not in old.value_keys("row")


def test_a_sweep_is_restored_from_its_results_without_the_file(study, tmp_path):
    sweep = sweep_of(study(TABLE))
    answers = solve_all(sweep)
    results = result_dataset(sweep.dims, sweep.coords, sweep.layout, sweep.own_coords, answers)
    (tmp_path / "points.csv").unlink()
    assert restore_sweep(sweep.text, results).fingerprint == sweep.fingerprint
