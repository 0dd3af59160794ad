"""Reading a table of points, as spreadsheets and people save it."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pipeline._errors import FieldPath, StudyError, unknown
from pipeline.study._files._number_formats import NumberReader
from pipeline.study._files._origin import Origin
from pipeline.study._files._text import read_text
from pipeline.study._files._time_units import is_row_of_units
from pipeline.study._files._typed_tables import Source, source_name, typed_sheets
from pipeline.study._grid._parameters import Table, is_frame

if TYPE_CHECKING:
    from pipeline.study._files._log_fields import Log

MAX_TABLE_BYTES = 50_000_000
_HEAD_ROWS = 60
_HEAD_LETTERS = 2_000_000
MISSING = re.compile(r"|-+|n/?a|[-+]?nan|null|none|[-+]?inf(inity)?|#.*[!?a]", re.IGNORECASE)
_ASIDE = re.compile(r"# |#$|sep=.?$|```")
SUMMARY = re.compile(r"(grand |sub)?(totals?|sum):?", re.IGNORECASE)


class Column(NamedTuple):
    """`values` are numbers, or objects: numbers, text, and a `StudyError` for a bad cell."""

    values: np.ndarray
    coordinate: np.ndarray


class Row(NamedTuple):
    line: int
    cells: list[str]


def column_key(header: str) -> str:
    """A header without its letter case, punctuation and stray spaces."""
    return re.sub(r"\W+", "_", header.lower()).strip("_")


def read_once(table: Table, used: set[str], path: FieldPath, origin: Origin) -> dict[str, Column]:
    """The columns of the table that a study names at `path`."""
    if is_frame(table.table):
        return read_table(table.table, table, used)
    key = (table, frozenset(used))
    if key not in origin.inputs:
        origin.inputs[key] = read_table(origin.find(table.table, (*path, "table")), table, used)
    return origin.inputs[key]


def read_table(source: Source, table: Table, used: Collection[str]) -> dict[str, Column]:
    """The columns of a table. Those in `used` keep the study's spelling; others are lower case."""
    spellings = {column_key(name): name for name in used}
    try:
        text, is_typed = table_text(source, table, spellings, MAX_TABLE_BYTES)
        return _columns(text, table, spellings, is_typed)
    except StudyError as error:
        raise StudyError(error.cause, error.path, source_name(source), error.line) from None


def table_text(
    source: Source, given: "Table | Log", used: Collection[str], limit: int
) -> tuple[str, bool]:
    """Any kind of table as CSV, and whether its numbers were stored as numbers."""
    sheets = typed_sheets(source, given.sheet, limit)
    if sheets is None:
        return read_text(
            source, limit, "add its code page, as in encoding: cp1250", given.encoding
        ), False
    fitting = [name for name, text in sheets.items() if _has_columns(text, used)]
    if len(sheets) > 1 and len(fitting) != 1:
        names = ", ".join(map(repr, fitting or sheets))
        found = "several sheets could be meant" if fitting else "no sheet has the columns named"
        raise StudyError(f"{found}; add sheet: NAME, choosing from {names}")
    return sheets[(fitting or list(sheets))[0]], True


def _has_columns(text: str, used: Collection[str]) -> bool:
    return set(used) <= set(map(column_key, dialect(text, used)[1].cells))


def _columns(
    text: str, table: Table, spellings: dict[str, str], is_typed: bool
) -> dict[str, Column]:
    separator, header = dialect(text, spellings.keys())
    places = _places(header, spellings)
    rows = _body(text_rows(text, separator), header)
    if is_row_of_units(rows[0].cells, [row.cells for row in rows[1:_HEAD_ROWS]]):
        del rows[0]
    cells = {name: [row.cells[place] for row in rows] for name, place in places.items()}
    reader = NumberReader(
        itertools.chain(*cells.values()), separator, "point" if is_typed else table.decimal
    )
    lines = [row.line for row in rows]
    return {
        name: _column(
            name, texts, lines, reader, source_name(table.table), name in spellings.values()
        )
        for name, texts in cells.items()
    }


def text_rows(text: str, separator: str) -> Iterator[Row]:
    """The rows that hold anything, without empty cells at their ends."""
    # A StringIO would take four bytes a letter.
    lines = io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), "utf-8", newline="\n")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells and not _ASIDE.match(cells[0]):
                yield Row(reader.line_num, cells)
    except csv.Error as error:
        cause = f"cannot read this row ({error}); check its quotation marks"
        raise StudyError(cause, line=reader.line_num) from None


def dialect(text: str, used: Collection[str]) -> tuple[str, Row]:
    """The separator and the header: the row that names what the study uses, and fits the rest."""
    candidates = []
    text = text[: text.find("\n", _HEAD_LETTERS) + 1 or None]
    for separator in ",;\t|":
        head = list(itertools.islice(text_rows(text, separator), _HEAD_ROWS))
        for index, row in enumerate(head):
            keys = {column_key(cell) for cell in row.cells} - {""}
            widths = Counter(len(other.cells) for other in head[index + 1 :])
            fits = not widths or widths.most_common(1)[0][0] <= len(row.cells)
            is_words = bool(keys) and not any(key.replace("_", "").isdigit() for key in keys)
            score = (len(keys & set(used)), fits, is_words, len(keys), -index)
            candidates.append((score, separator, row))
    if not candidates:
        raise StudyError("this table is empty; give it a header and a row for each point")
    return max(candidates, key=lambda candidate: candidate[0])[1:]


def _places(header: Row, spellings: dict[str, str]) -> dict[str, int]:
    places: dict[str, int] = {}
    for place, key in enumerate(map(column_key, header.cells)):
        if key in places:
            cause = f"two columns are called {key!r}, letter case aside; rename one"
            raise StudyError(cause, line=header.line)
        if key:
            places[key] = place
    for key, name in spellings.items():
        if key not in places:
            raise StudyError(unknown("column", name, places), line=header.line)
    return {spellings.get(key, key): place for key, place in places.items()}


def too_wide(row: Row, width: int) -> StudyError:
    cause = f"this row has {len(row.cells)} cells and the header has {width}"
    remedy = "quote cells that hold the separator, and name every column"
    return StudyError(f"{cause}; {remedy}", line=row.line)


def _body(rows: Iterator[Row], header: Row) -> list[Row]:
    width = len(header.cells)
    body = [row for row in rows if row.line > header.line and row.cells != header.cells]
    for row in body:
        if len(row.cells) > width:
            raise too_wide(row, width)
        row.cells.extend([""] * (width - len(row.cells)))
    if not body:
        raise StudyError("there is no row below the header; add one a point", line=header.line)
    if SUMMARY.fullmatch(body[-1].cells[0]):
        cause = "this row looks like a total, not a point; remove it or rename it"
        raise StudyError(cause, line=body[-1].line)
    return body


def _column(
    name: str, texts: list[str], lines: list[int], reader: NumberReader, file: str, used: bool
) -> Column:
    known: dict[str, float | None] = {}
    for text, line in zip(texts, lines, strict=True):
        if text not in known:
            try:
                known[text] = reader.read(text)
            except StudyError as error:
                if used:
                    raise StudyError(error.cause, [name], line=line) from None
                known[text] = None
    numbers = np.array([known[text] for text in texts], dtype=float)
    others = [text for text, number in known.items() if number is None]
    if not others:
        whole = (numbers == np.rint(numbers)).all() and abs(numbers).max() < 2**53
        numbers = numbers.astype(np.int64) if whole else numbers
        return Column(numbers, numbers)
    values = np.empty(len(texts), dtype=object)
    is_numeric = bool(np.isnan(numbers).mean() < 0.5)
    for index, (text, line) in enumerate(zip(texts, lines, strict=True)):
        if (number := known[text]) is not None:
            values[index] = int(number) if number.is_integer() and abs(number) < 2**53 else number
        elif _is_name(text, is_numeric):
            values[index] = text
        else:
            found = repr(text) if text else "an empty cell"
            cause = f"expected a number or a name, found {found}; mend it or remove the row"
            values[index] = StudyError(cause, [name], file, line)
    only_gaps = len(others) < len(known) and all(map(MISSING.fullmatch, others))
    return Column(values, numbers if only_gaps else np.array(texts, dtype=object))


def _is_name(text: str, among_numbers: bool) -> bool:
    """Not `about 5`, nor a date such as 01/02/2024, which would pass for arithmetic in a model."""
    if MISSING.fullmatch(text) or (among_numbers and any(map(str.isdigit, text))):
        return False
    return any(map(str.isalpha, text))


def stored_column(name: str, coordinate: np.ndarray, table: Table) -> Column:
    """The column that gave this coordinate of a result."""
    texts = [str(cell) for cell in coordinate.tolist()]
    decimal = table.decimal if coordinate.dtype.kind not in "iuf" else "point"
    reader = NumberReader(texts, ",", decimal)
    return _column(name, texts, [0] * len(texts), reader, source_name(table.table), used=False)
