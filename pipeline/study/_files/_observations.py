"""A log's durations or times of arrival, as numbers in the model's unit."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from pipeline._errors import StudyError
from pipeline.study._files._csv_table import column_key
from pipeline.study._files._layouts import Layout, layouts
from pipeline.study._files._lengths import has_units, read_lengths, read_numbers
from pipeline.study._files._log_columns import Cells, Columns, log_columns
from pipeline.study._files._log_fields import Log
from pipeline.study._files._time_units import SECONDS
from pipeline.study._files._timestamps import (
    DAY,
    Instants,
    read_timestamps,
    timestamp_form,
    with_zone,
)
from pipeline.study._files._typed_tables import Source, cell_text, source_name

# Seconds since 1970 from 1985 to 2096.
_EPOCH = (5e8, 4e9)
_PACKED_DATE = re.compile(r"(19|20)\d\d(0\d|1[012])[0-3]\d([012]\d[0-5]\d([0-6]\d)?)?")
_NAMES_A_LENGTH = re.compile(r"inter|gap|duration|dauer|length|service|handl|wait|talk|aht|latency")
_NAMES_A_TIME = re.compile(
    r"stamp|arriv|epoch|created|opened|received|(^|_)start(ed)?($|_)|_at$|^ts$"
)
_NAMES_A_DATE = re.compile(r"(^|_)(date|day|datum|tag|fecha|jour)($|_)")


class Observations(NamedTuple):
    """`local` has the times by the local clock, from a midnight, and `day` a day's length."""

    kind: str
    values: np.ndarray
    unit: str | None
    local: np.ndarray | None
    day: float | None
    notes: list[str]
    warnings: list[str]


class _Read(NamedTuple):
    """A column's `values` in `unit`. `instants` has them as dates or times of day, if they are."""

    values: np.ndarray
    unit: str | None
    instants: Instants | None = None


def read_observations(source: "Source | None", log: Log) -> Observations:
    try:
        return _observations(log_columns(source, log), log)
    except StudyError as error:
        file = error.file or (None if source is None else source_name(source))
        raise StudyError(error.cause, error.path, file, error.line) from None


def _observations(columns: Columns, log: Log) -> Observations:
    cells, warnings = columns.main, list[str]()
    if log.date_column and columns.other:
        cells = _with_dates(cells, columns.other)
    found = _layouts(cells)
    kind = log._implied_kind() or _likely_kind(cells, found, log, warnings)
    read = _read(cells, found, log, as_times=kind == "trace" or log.start is not None)
    if log.start and columns.other:
        read = _since(cells, read, _read(columns.other, _layouts(columns.other), log, True))
    is_given = ~np.isnan(read.values)
    if not is_given.any():
        raise StudyError("there are no values to fit", [cells.name] if cells.name else [])
    if missing := int(np.sum(~is_given)):
        cause = f"{missing:,} of {len(is_given):,} rows have no value, and were left out"
        line = (
            "" if cells.lines is None else f"; the first is line {cells.lines[is_given.argmin()]}"
        )
        warnings.append(cause + line)
    if (is_wrong := np.abs(read.values) > 1e100).any():
        raise cells.fault(int(is_wrong.argmax()), "this value is too large; remove the row")
    if log.unit and read.unit is None:
        cause = f"these numbers have no unit to turn into {log.unit}"
        raise StudyError(f"{cause}; name theirs, as in column_unit: {log.unit}", ["unit"])
    unit = log.unit or read.unit
    scale = SECONDS[read.unit] / SECONDS[unit] if unit and read.unit else 1.0
    if kind == "samples":
        _check_durations(cells, read)
        return Observations(kind, read.values[is_given] * scale, unit, None, None, [], warnings)
    times = local = read.values[is_given]
    if read.instants:
        if not read.instants.has_dates:
            _check_one_day(columns, read.values)
        local = read.instants.local[is_given]
        times, local = times - times.min(), local - local.min() // DAY * DAY
    day = DAY / SECONDS[unit] if unit else None
    notes = [] if read.instants or not unit else ["The time 0 is taken for a midnight."]
    return Observations(
        kind, times * scale, unit, local * scale, day, notes * log.profile, warnings
    )


def _layouts(cells: Cells) -> list[Layout]:
    return list(layouts(cells.values)) if isinstance(cells.values, list) and cells.values else []


def _with_dates(times: Cells, dates: Cells) -> Cells:
    def texts(cells: Cells) -> list[str]:
        if isinstance(cells.values, list):
            return cells.values
        return ["" if pd.isna(cell) else cell_text(cell) for cell in cells.values]

    pairs = zip(texts(dates), texts(times), strict=True)
    joined = [time and f"{date.removesuffix(' 00:00:00')} {time}".strip() for date, time in pairs]
    return times._replace(values=joined)


def _is_dated(layout: Layout) -> bool:
    if re.fullmatch(r"0*[.,]?0*", layout.pattern):
        # Digits alone are a number, unless all of them spell dates.
        return all(map(_PACKED_DATE.fullmatch, layout.texts)) and len(layout.rows) > 1
    form = timestamp_form(layout)
    return bool(form and (form.groupdict().get("year") or not has_units(layout)))


def _read(cells: Cells, found: list[Layout], log: Log, as_times: bool) -> _Read:
    unit = log.column_unit or cells.unit
    if not isinstance(cells.values, list):
        return _read_typed(cells, cells.values, log, as_times)
    usual = max(found, key=lambda layout: len(layout.rows), default=None)
    if usual and (_is_dated(usual) or (as_times and _are_times_of_day(found, unit))):
        instants = read_timestamps(cells, found, log.dates, log.timezone)
        is_short = all(re.fullmatch("00?:00", layout.pattern) for layout in found)
        if is_short and unit is None and np.nanmin(instants.local) < 3600:
            cause = "these times may be hours and minutes, or minutes and seconds"
            raise cells.fault(0, f"{cause}; add column_unit: hours or column_unit: minutes")
        return _Read(instants.absolute, "seconds", instants)
    if any(map(has_units, found)):
        return _Read(read_lengths(cells, found, unit), "seconds")
    return _with_epoch(cells, read_numbers(cells, found), log, as_times)


def _are_times_of_day(found: list[Layout], unit: str | None) -> bool:
    """Not the time that has passed since some start, such as 75:30 or 12:34.5."""
    if unit == "minutes" or not all(map(timestamp_form, found)):
        return False
    return all(
        ":" in layout.pattern
        and not re.fullmatch(r"0+:00[.,]0+", layout.pattern)
        and not (layout.pattern.startswith("00") and max(layout.texts)[:2] > "23")
        for layout in found
    )


def _read_typed(cells: Cells, series: pd.Series, log: Log, as_times: bool) -> _Read:
    def seconds(lengths: pd.Series) -> np.ndarray:
        return (lengths / pd.Timedelta(seconds=1)).to_numpy(float, na_value=np.nan)

    if series.dtype.kind == "m":
        return _Read(seconds(series), "seconds")
    if series.dtype.kind != "M":
        if as_times and _PACKED_DATE.fullmatch(cell_text(series.min())):
            texts = cells._replace(values=["" if pd.isna(n) else cell_text(n) for n in series])
            return _read(texts, _layouts(texts), log, as_times)
        return _with_epoch(cells, series.to_numpy(float, na_value=np.nan), log, as_times)
    clock = seconds(series.dt.tz_localize(None) - pd.Timestamp(0))
    offsets = np.full(len(clock), np.nan)
    if series.dt.tz is not None:
        offsets = np.round(clock - seconds(series.dt.tz_convert(None) - pd.Timestamp(0)))
    instants = with_zone(cells, clock, offsets, log.timezone)
    return _Read(instants.absolute, "seconds", instants)


def _epoch_unit(numbers: np.ndarray, stated: str | None) -> str | None:
    """The unit in which most of these numbers are times since 1970, if there is one."""
    given = numbers[~np.isnan(numbers)]
    middle = np.median(given) if len(given) else 0
    units = [stated] if stated else ["seconds", "milliseconds", "microseconds", "nanoseconds"]
    return next((u for u in units if _EPOCH[0] < middle * SECONDS[u] < _EPOCH[1]), None)


def _with_epoch(cells: Cells, numbers: np.ndarray, log: Log, as_times: bool) -> _Read:
    stated = log.column_unit or cells.unit
    unit = _epoch_unit(numbers, stated) if as_times else None
    if as_times and stated is None and _may_be_serial_dates(numbers[~np.isnan(numbers)]):
        cause = "these numbers may be a spreadsheet's dates, which count days"
        raise cells.fault(0, f"{cause}; add column_unit: days if so, or else their unit")
    # Numbers that run up from near 0 merely pass through that range.
    if unit is None or np.nanquantile(numbers, 0.1) < 0.8 * np.nanmedian(numbers):
        return _Read(numbers, stated)
    seconds = numbers / round(1 / SECONDS[unit]) if SECONDS[unit] < 1 else numbers * SECONDS[unit]
    if (is_wrong := (seconds < _EPOCH[0]) | (seconds > _EPOCH[1])).any():
        cause = f"the other rows count {unit} since 1970, and this one cannot"
        raise cells.fault(int(is_wrong.argmax()), f"{cause}; mend it or remove the row")
    instants = with_zone(cells, seconds, np.zeros(len(seconds)), log.timezone)
    return _Read(seconds, "seconds", instants)


def _may_be_serial_dates(numbers: np.ndarray) -> bool:
    """From 2000 to 2050, within three years."""
    return bool(len(numbers) and 36526 <= numbers.min() < 54789 and np.ptp(numbers) < 1100)


def _likely_kind(cells: Cells, found: list[Layout], log: Log, warnings: list[str]) -> str:
    read, name = _read(cells, found, log, as_times=False), column_key(cells.name)
    values = read.values[~np.isnan(read.values)]
    if read.instants or (read.unit == cells.unit and _is_epoch(cells, values, log)):
        return "trace"
    steps = np.diff(values)
    rising, falling = np.sum(steps > 0), np.sum(steps < 0)
    is_ordered = len(values) >= 10 and min(rising, falling) < 0.1 * max(rising, falling)
    names_a_length = bool(_NAMES_A_LENGTH.search(name.replace("interval", "")))
    names_a_time = bool(_NAMES_A_TIME.search(name)) and not names_a_length
    is_trace = names_a_time or (is_ordered and not names_a_length)
    if is_ordered != names_a_time:
        reading, other = ("times of arrival", "samples") if is_trace else ("durations", "trace")
        cause = (
            f"the values are {'in' if is_ordered else 'in no'} order, and were read as {reading}"
        )
        warnings.append(f"{cause}; if that is wrong, add kind: {other}")
    return "trace" if is_trace else "samples"


def _is_epoch(cells: Cells, values: np.ndarray, log: Log) -> bool:
    is_narrow = len(values) > 1 and np.quantile(values, 0.1) > 0.8 * np.median(values)
    return bool(is_narrow and _epoch_unit(values, log.column_unit or cells.unit))


def _since(cells: Cells, ends: _Read, starts: _Read) -> _Read:
    forms = [(read.unit, read.instants and read.instants.has_dates) for read in (ends, starts)]
    if forms[0] != forms[1]:
        raise StudyError(f"this column and {cells.name!r} give their times differently", ["start"])
    return _Read(ends.values - starts.values, ends.unit)


def _check_durations(cells: Cells, read: _Read) -> None:
    if read.instants:
        cause = "these are points in time, not durations"
        remedy = "use kind: trace, or add start: NAME for the time since another column"
        raise cells.fault(int(np.isnan(read.values).argmin()), f"{cause}; {remedy}")
    if (is_negative := read.values < 0).any():
        row = int(is_negative.argmax())
        cause = f"a duration cannot be negative, found {read.values[row]:g}"
        raise cells.fault(row, f"{cause}; mend it or remove the row")


def _check_one_day(columns: Columns, times: np.ndarray) -> None:
    """Times of day from several days must not be sorted into one."""
    remedy = "add date_column: NAME"
    for header in columns.headers:
        if header != columns.main.name and _NAMES_A_DATE.search(column_key(header)):
            raise StudyError(f"these times have no dates; {remedy.replace('NAME', header)}")
    rows = np.flatnonzero(~np.isnan(times))
    steps = np.diff(times[rows])
    steps = -steps if np.sum(steps < 0) > np.sum(steps > 0) else steps
    if (steps < -3600).any() and np.mean(steps < 0) < 0.2:
        cause = "the clock goes back here, as if a new day began"
        row = int(rows[(steps < -3600).argmax() + 1])
        raise columns.main.fault(row, f"{cause}; {remedy}, or sort the rows if all are of one day")
