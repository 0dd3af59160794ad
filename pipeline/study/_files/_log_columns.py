"""The cells of a log's columns, from a file, a DataFrame or a sequence."""

import itertools
import re
from array import array
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pipeline._errors import StudyError, unknown
from pipeline.study._files._csv_table import (
    SUMMARY,
    Row,
    column_key,
    dialect,
    table_text,
    text_rows,
    too_wide,
)
from pipeline.study._files._log_fields import Log
from pipeline.study._files._time_units import is_row_of_units, time_unit, unit_in_header
from pipeline.study._files._typed_tables import Source, as_frame, cell_text

MAX_LOG_BYTES = 300_000_000
MAX_ROWS = 5_000_000
_TOO_LONG = f"there are over {MAX_ROWS:,} rows, the limit; fit a part of the log"
_HEAD_LETTERS = 100_000
_IS_VALUE = re.compile(r"[-+.]?\d|PT\d|.*\d:\d\d")
_FOOTER = re.compile(rf"{SUMMARY.pattern}|(average|mean):?", re.IGNORECASE)


class Cells(NamedTuple):
    """`values` are a typed Series or a list of texts. `lines` are those of the file, if any."""

    name: str
    values: "pd.Series | list[str]"
    unit: str | None
    lines: np.ndarray | None = None
    separator: str = ","
    decimal: str | None = None

    def fault(self, row: int, cause: str) -> StudyError:
        path = [self.name] if self.name else []
        if self.lines is None:
            return StudyError(f"row {row + 1}: {cause}", path)
        return StudyError(cause, path, line=int(self.lines[row]))


class Columns(NamedTuple):
    """The column to fit, that of `start` or `date_column`, and the names of all."""

    main: Cells
    other: Cells | None
    headers: list[str]


def log_columns(source: "Source | None", log: Log) -> Columns:
    if source is None:
        return Columns(_typed(_series(log.values), log), None, [])
    frame = as_frame(source, MAX_LOG_BYTES) if log.sheet is None else None
    if frame is None:
        return _from_text(source, log)
    headers = [str(name) for name in frame.columns]
    main, *other = (_typed(frame.iloc[:, place], log) for place in _places(headers, log))
    return Columns(main, other[0] if other else None, headers)


def _series(values: Any) -> pd.Series:
    try:
        if isinstance(values, str | bytes | dict) or not hasattr(values, "__len__"):
            raise TypeError
        if len(values) > MAX_ROWS:
            raise StudyError(_TOO_LONG)
        if np.ndim(values) == 1:
            return pd.Series(values)
    except StudyError:
        raise
    except (TypeError, ValueError):
        pass
    raise StudyError("expected a list of durations or times, or an array with one axis", ["values"])


def _typed(series: pd.Series, log: Log) -> Cells:
    if len(series) > MAX_ROWS:
        raise StudyError(_TOO_LONG)
    name = "" if series.name is None else str(series.name)
    unit = unit_in_header(name)
    if series.dtype.kind in "iufmM":
        return Cells(name, series, unit)
    texts = ["" if gap else cell_text(c) for c, gap in zip(series, series.isna(), strict=True)]
    if is_row_of_units(texts[:1], [[text] for text in texts[1:60]]):
        unit, texts[0] = time_unit(texts[0]) or unit, ""
    return Cells(name, texts, unit, decimal=log.decimal)


def _wanted(log: Log) -> list[str]:
    return [name for name in (log.column, log.start or log.date_column) if name is not None]


def _places(headers: list[str], log: Log) -> list[int]:
    keys, named = [column_key(header) for header in headers], [h for h in headers if h]
    if not named:
        raise StudyError("there are no columns; give the table a header and rows")
    if log.column is None and len(named) != 1:
        raise StudyError(f"add column: NAME, choosing from {', '.join(named)}")
    places = [] if log.column else [headers.index(named[0])]
    for name in _wanted(log):
        key = column_key(name)
        found = [place for place, own in enumerate(keys) if own == key]
        # A column may be named without the unit in its brackets.
        found = found or [
            place
            for place, header in enumerate(headers)
            if column_key(re.sub(r"[(\[].*", "", header)) == key
        ]
        if not found:
            raise StudyError(unknown("column", name, named))
        if len(found) > 1:
            raise StudyError(f"two columns are called {name!r}, letter case aside; rename one")
        places += found
    return places


def _from_text(source: Source, log: Log) -> Columns:
    keys = [column_key(name) for name in _wanted(log)]
    text, is_typed = table_text(source, log, keys, MAX_LOG_BYTES)
    if text.count("\n") > MAX_ROWS + 100:
        raise StudyError(_TOO_LONG)
    first = next(text_rows(text[:_HEAD_LETTERS], "\t"), None)
    if not keys and first and _IS_VALUE.match(first.cells[0]):
        separator, header, places = "\t", Row(0, [""]), [0]
    else:
        separator, header = dialect(text, keys)
        places = _places(header.cells, log)
    rows = (
        r for r in text_rows(text, separator) if r.line > header.line and r.cells != header.cells
    )
    head, width = list(itertools.islice(rows, 60)), len(header.cells)
    units = [unit_in_header(header.cells[place]) for place in places]
    if head and is_row_of_units(head[0].cells, [row.cells for row in head[1:]]):
        stated = head.pop(0).cells + [""] * width
        units = [
            time_unit(stated[place]) or unit for place, unit in zip(places, units, strict=True)
        ]
    if not head:
        raise StudyError("there is no row below the header", line=header.line)
    texts: list[list[str]] = [[] for _ in places]
    lines, picks = array("q"), list(zip(places, texts, strict=True))
    for row in itertools.chain(head, rows):
        line, cells = row
        if len(cells) != width:
            if len(cells) > width:
                raise too_wide(row, width)
            cells += [""] * (width - len(cells))
        lines.append(line)
        for place, column in picks:
            column.append(cells[place])
    if _FOOTER.fullmatch(next(filter(None, cells))):
        lines.pop()
        for column in texts:
            column.pop()
    decimal = log.decimal or ("point" if is_typed else None)
    main, *other = (
        Cells(header.cells[place], column, unit, np.asarray(lines), separator, decimal)
        for place, column, unit in zip(places, texts, units, strict=True)
    )
    return Columns(main, other[0] if other else None, header.cells)
