"""Dates and times of day as people save them.

pandas settles the order of day and month by a column's first cell, and takes seconds a million rows
if they carry offsets. Here the whole column decides, and a doubt is an error.
"""

import re
import zoneinfo
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pipeline._errors import StudyError
from pipeline.study._files._layouts import Layout, matched, number_at
from pipeline.study._files._log_columns import Cells

DAY = 86400.0
_MONTHS = (
    *("jan|ene|gen", "feb|fév|fev", "mar|mär|mrz|mrt", "apr|avr|abr", "may|mai|mei|mag"),
    *("jun|juin|giu", "jul|juil|lug", "aug|aoû|ago", "sep|set", "oct|okt|ott|out", "nov"),
    "dec|dez|déc|dic",
)
# In hours east of Greenwich. Names with several meanings, such as CST and IST, are left out.
_ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1}
_ZONES |= {"MESZ": 2, "EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6}
_ZONES |= {"PST": -8, "PDT": -7, "JST": 9, "AEST": 10, "AEDT": 11}
_NAME = r"(?P<name>[^\W\d_]{3,10})\.?"
_DAY = r"(?P<b>00?)(?:st|nd|rd|th|\.)?"
_TIME = (
    r"(?P<hour>00?)(?:[:.h](?P<minute>00)(?:[:.](?P<second>00(?:[.,]0+)?))?|(?= ?[ap]\.?m))"
    r"(?: ?(?P<half>[ap])\.? ?m\.?| uhr)?"
)
_PACKED_TIME = r"(?P<hour>00)(?P<minute>00)(?P<second>00(?:[.,]0+)?)?"
_ZONE = (
    r" ?(?P<zone>z|utc|gmt|(?-i:[A-Z]{3,5}))?"
    r"(?: ?(?P<sign>[-+−])(?P<east>00?)(?::?(?P<east_minute>00))?)?"
    r"(?: ?\[[\w/+-]+\]| \([\w ]+\)| (?-i:[A-Z]{3,5}))?"
)
_WEEKDAY = r"['\[]?(?:[^\W\d_]{2,10}\.?,? )??"
_THEN = rf"(?:(?:[T_:]|,? +(?:at |- )?){_TIME}{_ZONE})?\]?"
_FORMS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        rf"{_WEEKDAY}(?P<year>0000)[-/.年] ?(?P<a>00?)[-/.月] ?(?P<b>00?)[.日]?{_THEN}",
        rf"{_WEEKDAY}(?P<a>00?)(?P<mark>[-/.]) ?(?P<b>00?)(?P=mark) ?(?P<year>0000|00){_THEN}",
        rf"{_WEEKDAY}{_DAY}[-/ ]?{_NAME}[-/, ]*(?P<year>0000|00){_THEN}",
        rf"{_WEEKDAY}{_NAME}[-/ ]+{_DAY}[-/, ]+(?P<year>0000|00){_THEN}",
        rf"{_WEEKDAY}(?P<year>0000)[-/ ]{_NAME}[-/ ]{_DAY}{_THEN}",
        rf"{_WEEKDAY}{_NAME} +{_DAY} {_TIME}{_ZONE} (?P<year>0000)",
        rf"(?P<year>0000)(?P<a>00)(?P<b>00)(?:[-T_ ]?{_PACKED_TIME}{_ZONE})?",
        rf"(?P<year>0000)(?P<a>00)(?P<b>00){_THEN}",
        rf"(?=00?[:\sap]){_TIME}{_ZONE}",
    )
]
# Where the year, the month and the day stand among the three numbers as they are written.
_ORDERS = {"day_first": (2, 1, 0), "month_first": (2, 0, 1), "year_first": (0, 1, 2)}


class Instants(NamedTuple):
    """Seconds since 1970, and the same by the local clock. NaN where a cell is empty."""

    absolute: np.ndarray
    local: np.ndarray
    has_dates: bool = True


def timestamp_form(layout: Layout) -> re.Match[str] | None:
    for form in _FORMS:
        match = matched(form, layout)
        if match and (not match.groupdict().get("name") or _month(match["name"])):
            return match
    return None


def _month(name: str) -> int:
    return next((n for n, start in enumerate(_MONTHS, 1) if re.match(start, name.lower())), 0)


def read_timestamps(
    cells: Cells, found: Sequence[Layout], order: str | None, timezone: str | None
) -> Instants:
    size = len(cells.values)
    written, seconds, offsets = np.ones((3, size)), np.full(size, np.nan), np.full(size, np.nan)
    is_open, has_date = np.zeros(size, dtype=bool), np.zeros(size, dtype=bool)
    marks, unknown_zones = set(), {}
    for layout in found:
        rows, match = layout.rows, timestamp_form(layout)
        if match is None:
            cause = f"expected a date and time, found {layout.texts[0][:60]!r}"
            raise cells.fault(
                rows[0], f"{cause}; write it as 2024-03-01 08:30:00, or remove the row"
            )
        letters, words = layout.letters(), match.groupdict()
        part = {
            name: number_at(letters, match.span(name), layout.pattern) for name in _numbers(match)
        }
        if words.get("year"):
            has_date[rows] = True
            if words.get("mark"):
                is_open[rows] = True
                marks.add(words["mark"] + words["year"])
                written[:, rows] = part["a"], part["b"], part["year"]
            else:
                month = np.full(len(rows), _month(words["name"])) if "name" in words else part["a"]
                written[:, rows] = part["year"], month, part["b"]
        seconds[rows] = _time_of_day(cells, layout, part, words.get("half"))
        zone = (words["zone"] or "").upper()
        if words["sign"]:
            east = 3600 * part["east"] + 60 * part["east_minute"]
            offsets[rows] = east if words["sign"] == "+" else -east
        elif zone in _ZONES:
            offsets[rows] = 3600 * _ZONES[zone]
        elif zone:
            unknown_zones[zone] = rows[0]
    is_given = ~np.isnan(seconds)
    if has_date.any() and (lacking := is_given & ~has_date).any():
        raise cells.fault(int(lacking.argmax()), "this time has no date, unlike others; add it")
    if not has_date.any():
        return Instants(seconds - np.nan_to_num(offsets), seconds, has_dates=False)
    local = DAY * _days(cells, written, is_open, is_given, marks, order) + seconds
    if (
        timezone is None
        and unknown_zones
        and (len(unknown_zones) > 1 or np.isfinite(offsets).any())
    ):
        zone, row = next(iter(unknown_zones.items()))
        raise cells.fault(
            row, f"the zone {zone} is not known; name it, as in timezone: Europe/London"
        )
    return with_zone(cells, local, offsets, timezone)


def _numbers(match: re.Match[str]) -> set[str]:
    return match.groupdict().keys() - {"name", "mark", "half", "zone", "sign"}


def _time_of_day(
    cells: Cells, layout: Layout, part: dict[str, np.ndarray], half: str | None
) -> np.ndarray:
    hour, rest = part["hour"], 60 * part["minute"] + part["second"]
    is_wrong = (part["minute"] > 59) | (part["second"] >= 61) | (3600 * hour + rest > DAY)
    if half:
        is_wrong |= hour > 12
        hour = hour % 12 + 12 * (half.lower() == "p")
    if is_wrong.any():
        first = is_wrong.argmax()
        raise cells.fault(layout.rows[first], f"{layout.texts[first]!r} is no time of day; mend it")
    return 3600 * hour + rest


def _day_numbers(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Days since 1970, and NaN for dates that the calendar lacks."""
    year = np.where(year < 100, year + np.where(year < 69, 2000, 1900), year)
    months = (12 * (year - 1970) + month - 1).astype(np.int64).astype("M8[M]")
    first, after = (start.astype("M8[D]").astype(float) for start in (months, months + 1))
    is_real = (month >= 1) & (month <= 12) & (day >= 1) & (day <= after - first)
    return np.where(is_real & (year >= 1899) & (year <= 2200), first + day - 1, np.nan)


def _days(
    cells: Cells,
    written: np.ndarray,
    is_open: np.ndarray,
    is_given: np.ndarray,
    marks: set[str],
    stated: str | None,
) -> np.ndarray:
    """`written` is year, month and day, except where the order `is_open`."""
    orders = [stated] if stated else ["day_first", "month_first"] if marks else ["year_first"]
    if marks and not stated:
        # Nobody writes the month first with points, and a short year may lead.
        orders = orders[:1] if all(mark[0] == "." for mark in marks) else orders
        orders += ["year_first"] * all(len(mark) == 3 for mark in marks)
    readings = {
        order: _day_numbers(*np.where(is_open, written[list(_ORDERS[order])], written))
        for order in orders
    }
    faults = {order: np.isnan(days) & is_given for order, days in readings.items()}
    valid = {order: days for order, days in readings.items() if not faults[order].any()}
    if not valid:
        row = int(min(faults.values(), key=np.count_nonzero).argmax())
        cause = (
            f"{cells.values[row]!r} is no date in the order of the other rows, from 1899 to 2200"
        )
        raise cells.fault(row, f"{cause}; mend it or remove the row")
    spans = {order: np.ptp(days[is_given]) for order, days in valid.items()}
    if len(valid) > 1 and spans.get("year_first", -1) >= spans[next(iter(valid))]:
        del valid["year_first"]
    first, *others = valid.values()
    for days in others:
        if (differs := (days != first) & is_given).any():
            row = int(differs.argmax())
            choices = " or ".join(f"dates: {order}" for order in valid)
            cause = f"the date {cells.values[row]!r} is ambiguous, and no row settles it"
            raise cells.fault(row, f"{cause}; add {choices}")
    return first


def with_zone(cells: Cells, clock: np.ndarray, offsets: np.ndarray, name: str | None) -> Instants:
    """`clock` is ahead of UTC by `offsets`, which are NaN where a time does not say."""
    is_bare = np.isnan(offsets) & ~np.isnan(clock)
    if name is None:
        stated = offsets[~np.isnan(offsets)]
        if not len(stated):
            return Instants(clock, clock)
        if is_bare.any():
            cause = "this time has no zone, unlike others; name it, as in timezone: Europe/Berlin"
            raise cells.fault(int(is_bare.argmax()), cause)
        absolute = clock - offsets
        changes = np.count_nonzero(np.diff(stated[np.argsort(absolute[~np.isnan(offsets)])]))
        # One place changes its offset twice a year. Several places have no clock in common.
        is_one_place = changes <= 1 + (np.nanmax(clock) - np.nanmin(clock)) / (120 * DAY)
        return Instants(absolute, clock if is_one_place else absolute)
    zone, absolute = _zone(name), clock - offsets
    if is_bare.any():
        absolute[is_bare] = _localized(cells, clock[is_bare], np.flatnonzero(is_bare), zone)
    is_given = ~np.isnan(absolute)
    whole = _index(absolute[is_given])
    local = absolute.copy()
    local[is_given] += whole.tz_localize("UTC").tz_convert(zone).tz_localize(None).asi8 - whole.asi8
    return Instants(absolute, local)


def _zone(name: str) -> zoneinfo.ZoneInfo:
    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        cause = f"unknown time zone {name!r}; use a name such as UTC or Europe/Berlin"
        raise StudyError(cause, ["timezone"]) from None


def _index(seconds: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(np.floor(seconds).astype(np.int64).astype("M8[s]"))


def _localized(
    cells: Cells, clock: np.ndarray, rows: np.ndarray, zone: zoneinfo.ZoneInfo
) -> np.ndarray:
    index = _index(clock)
    summer, winter = (
        index.tz_localize(zone, ambiguous=np.full(len(index), is_summer), nonexistent="NaT")
        for is_summer in (True, False)
    )
    if summer.hasnans:
        cause = f"the clocks of {zone.key} skipped this time; check the timezone"
        raise cells.fault(int(rows[summer.isna().argmax()]), cause)
    early, late = np.minimum(summer.asi8, winter.asi8), np.maximum(summer.asi8, winter.asi8)
    twice = np.flatnonzero(early != late)
    # An hour that came twice is told apart where the rows step back into it.
    for night in np.unique(clock[twice] // DAY):
        within = twice[clock[twice] // DAY == night]
        is_falling = np.mean(np.diff(clock) < 0) > 0.5
        within = within[::-1] if is_falling else within
        back = np.flatnonzero(np.diff(clock[within]) < 0)
        if len(back) != 1:
            cause = f"this time came twice in {zone.key}, and the order of the rows does not tell"
            remedy = "give the times with their offsets, or leave out the timezone"
            raise cells.fault(int(rows[within[0]]), f"{cause} which is meant; {remedy}")
        early[within[back[0] + 1 :]] = late[within[back[0] + 1 :]]
    return clock + (early - index.asi8)
