"""Timestamps and durations as people save them."""

import numpy as np
import pandas as pd
import pytest

from pipeline import StudyError
from pipeline.study._files._log_fields import parse_log
from pipeline.study._files._observations import read_observations

SECONDS = np.array([0, 7, 3725, 50_000, 86_400, 200_001, 1_000_000])
TIMES = pd.Timestamp("2024-03-09 08:30:05") + pd.to_timedelta(SECONDS, unit="s")
EPOCH = TIMES.as_unit("s").asi8


@pytest.fixture
def read(tmp_path):
    def observations(cells, header="when", **options):
        file = tmp_path / "log.csv"
        rows = "".join(f'{row},"{cell}"\n' for row, cell in enumerate(cells))
        file.write_text(f"id,{header}\n{rows}", encoding="utf-8")
        return read_observations(file, parse_log({"file": "log.csv", "column": header} | options))

    return observations


def from_text(tmp_path, text, **options):
    (tmp_path / "log.csv").write_text(text, encoding="utf-8")
    return read_observations(tmp_path / "log.csv", parse_log({"file": "log.csv"} | options))


@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%dT%H:%M:%S", "%Y-%m-%d %H:%M:%S.%fZ", "%Y/%m/%d %H:%M:%S UTC", "%Y%m%d%H%M%S"),
        *("%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d.%m.%y, %H:%M:%S", "%y-%m-%d %H:%M:%S"),
        *("%d-%b-%y %H:%M:%S", "%B %d, %Y %I:%M:%S %p", "%a, %d %b %Y %H:%M:%S GMT"),
        *("[%d/%b/%Y:%H:%M:%S -0700]", "%a %b %d %H:%M:%S CET %Y", "%Y%m%dT%H%M%S+0530"),
    ],
)
def test_forms_of_dates(read, form):
    options = {"dates": "year_first"} if form.startswith("%y") else {}
    seen = read(TIMES.strftime(form), **options)
    assert (seen.kind, seen.unit) == ("trace", "seconds")
    assert seen.values.tolist() == SECONDS.tolist()
    assert seen.local[0] == 8.5 * 3600 + 5


@pytest.mark.parametrize("scale", [1, 10**3, 10**6, 10**9])
def test_times_since_1970(read, scale):
    assert read(EPOCH * scale, unit="minutes").values == pytest.approx(SECONDS / 60)


@pytest.mark.parametrize(
    "values",
    [TIMES, TIMES.as_unit("ns").values, TIMES.tz_localize("UTC"), list(TIMES), pd.Series(EPOCH)],
)
def test_typed_times(values):
    assert read_observations(None, parse_log({"values": values})).values == pytest.approx(SECONDS)


def test_an_ambiguous_date_is_asked_about(read):
    cells = ["01/02/2024 10:00", "02/02/2024 10:00", "03/02/2024 10:00"]
    with pytest.raises(StudyError, match=r"csv:2: when: .*'01/02/2024 10:00'.*dates: day_first"):
        read(cells)
    assert read(cells, dates="day_first", unit="days").values.tolist() == [0, 1, 2]
    assert read(cells, dates="month_first", unit="days").values.tolist() == [0, 31, 60]
    with pytest.raises(StudyError, match="year_first"):
        read(["24/03/01", "24/03/02", "24/03/03"])


def test_the_clocks_go_back(read):
    instants = pd.date_range("2024-10-26 23:10", periods=12, freq="20min", tz="UTC")
    berlin, expected = instants.tz_convert("Europe/Berlin"), (1200 * np.arange(12)).tolist()
    bare = berlin.strftime("%Y-%m-%d %H:%M")
    assert read(berlin.astype(str)).values.tolist() == expected
    assert read(berlin.strftime("%d.%m.%Y %H:%M %Z")).values.tolist() == expected
    assert read(bare, timezone="Europe/Berlin").values.tolist() == expected
    assert read(bare[::-1], timezone="Europe/Berlin").values.tolist() == expected[::-1]
    assert read(instants.astype(str), timezone="Europe/Berlin").local[0] == 70 * 60
    with pytest.raises(StudyError, match="came twice"):
        read(sorted(bare), timezone="Europe/Berlin")


@pytest.mark.parametrize(
    ("cell", "header", "seconds"),
    [
        *[(cell, "x", 200) for cell in ("3:20", "00:03:20", "3m 20s", "PT3M20S", "200 s")],
        *[(cell, "x", 90_061.5) for cell in ("25:01:01,5", "1 days 01:01:01.500", "P1DT1H61.5S")],
        ("3:20", "time (hh:mm)", 12_000),
        ("2,5", "AHT (min)", 150),
        ("1 500,5", "wait_ms", 1.5005),
    ],
)
def test_forms_of_durations(read, cell, header, seconds):
    seen = read([cell], header, unit="seconds")
    assert (seen.kind, seen.values.item()) == ("samples", pytest.approx(seconds))


def test_titles_units_gaps_and_a_total(tmp_path):
    text = "Calls in May\n\nAgent;Talk\n;[min]\nA;1,5\nB;\nC;n/a\n\nD;2\nTotal;3,5\n"
    seen = from_text(tmp_path, text, column="talk", unit="s")
    assert seen.values.tolist() == [90, 120]
    assert seen.warnings == ["2 of 4 rows have no value, and were left out; the first is line 6"]


def test_a_bare_column_loses_no_row(tmp_path):
    assert from_text(tmp_path, "1.5\n0.5\n2\n").values.tolist() == [1.5, 0.5, 2]
    assert from_text(tmp_path, "# waits\n1m 5s\n2s\n").values.tolist() == [65, 2]
    assert from_text(tmp_path, "wait\n1,5\n0,5\n").values.tolist() == [1.5, 0.5]


def test_two_columns_make_one(tmp_path):
    text = "Date,In,Out\n2024-03-01,23:50:00,23:58:00\n2024-03-02,0:10:00,0:11:00\n"
    assert from_text(tmp_path, text, column="in", date_column="date").values.tolist() == [0, 1200]
    assert from_text(tmp_path, text, column="out", start="in").values.tolist() == [480, 60]
    with pytest.raises(StudyError, match="date_column: Date"):
        from_text(tmp_path, text, column="in", kind="trace")


@pytest.mark.parametrize("ending", ["xlsx", "parquet", "frame"])
def test_typed_tables(tmp_path, ending):
    frame = pd.DataFrame({"When": TIMES, "Talk (s)": SECONDS / 8}).set_index("When")
    source = frame if ending == "frame" else tmp_path / f"log.{ending}"
    if ending != "frame":
        (frame.to_excel if ending == "xlsx" else frame.to_parquet)(source)
    for column, expected in (("when", SECONDS), ("talk", SECONDS / 8)):
        seen = read_observations(source, parse_log({"file": "log", "column": column}))
        assert (seen.values.tolist(), seen.unit) == (expected.tolist(), "seconds")


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["1", "-2"], {}, "3: when: a duration cannot be negative"),
        (["1", "about 2"], {}, "3: when: .*'about 2'"),
        (["1,500", "2,250"], {}, "2: when: .*decimal: point"),
        (["1", "2"], {"unit": "hours"}, "column_unit"),
        (["3:20", "45"], {}, "3: when: '45' has no unit"),
        (["3:75"], {}, "past 60"),
        (["", "n/a"], {}, "no values"),
        (["2024-02-28", "2024-02-30"], {}, "3: when: '2024-02-30' is no date"),
        (["13/01/2024", "01/13/2024"], {}, "is no date in the order"),
        (["2024-03-01 10:00Z", "2024-03-01 11:00"], {}, "3: when: this time has no zone"),
        (["2024-03-31 02:30"], {"timezone": "Europe/Berlin"}, "skipped"),
        (["2024-03-31 02:30"], {"timezone": "Berlin"}, "unknown time zone"),
        (["2024-03-01 10:00"], {"kind": "samples"}, "not durations"),
        (["00:10", "03:20"], {"kind": "trace"}, "or minutes and seconds"),
        (["45362.25", "45362.5"], {"kind": "trace"}, "column_unit: days"),
        ([*EPOCH, *EPOCH, 0], {"kind": "trace"}, "16: when: the other rows count seconds"),
        (
            ["21:00", "22:00", "23:00", *(f"0{h}:00" for h in range(1, 7))],
            {"kind": "trace"},
            "new day",
        ),
        (["1", "2"], {"kind": "samples", "max_gap": 3}, "only for kind trace"),
    ],
)
def test_what_cannot_be_read_is_named(read, cells, options, message):
    with pytest.raises(StudyError, match=message):
        read(cells, **options)
