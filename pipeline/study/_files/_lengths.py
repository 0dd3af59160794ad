"""Plain numbers, and lengths of time such as `3:20` and `1h 5m`, from the cells of a log."""

import re
from collections.abc import Sequence

import numpy as np

from pipeline._errors import StudyError
from pipeline.study._files._layouts import Layout, matched, number_at
from pipeline.study._files._log_columns import Cells
from pipeline.study._files._number_formats import NumberReader
from pipeline.study._files._time_units import SECONDS, time_unit

_PLAIN = re.compile(r"[-+]?(?:0+[.,]?0*|[.,]0+)(?:[eE][-+]?0{1,3})?")
_COLONS = re.compile(
    r"'?(?:(?P<days>0+)(?: days?,? |d |\.(?=00:00:00)))?"
    r"(?P<first>0+):(?:(?P<middle>00?):)?(?P<last>00?(?:[.,]0+)?)(?: (?P<unit>min|h))?"
)
_TERM = re.compile(r"(0+(?:[.,]0+)?) ?([^\W\d_]+)\.?,? ?")
_TERMS = re.compile(rf"(?:PT?)?(?:{_TERM.pattern})+")
_SAMPLED = 2000


def has_units(layout: Layout) -> bool:
    return bool(matched(_COLONS, layout) or _terms(layout))


def _terms(layout: Layout) -> list[tuple[tuple[int, int], float]]:
    """The place of each number in `1h 5m` or `PT1H5M`, with the seconds that it counts."""
    if len(layout.pattern) > 40 or not matched(_TERMS, layout):
        return []
    terms = []
    for term in _TERM.finditer(layout.pattern):
        word = term[2].lower().removesuffix("t") if layout.pattern[0] == "P" else term[2].lower()
        is_minutes = word == "m" and (layout.pattern[0] != "P" or "T" in layout.pattern)
        if (unit := "minutes" if is_minutes else time_unit(word)) is None:
            return []
        terms.append((term.span(1), SECONDS[unit]))
    return terms


def read_lengths(cells: Cells, found: Sequence[Layout], unit: str | None) -> np.ndarray:
    """In seconds. Two parts are minutes and seconds, unless `unit` is hours."""
    seconds = np.full(len(cells.values), np.nan)
    for layout in found:
        if match := matched(_COLONS, layout):
            seconds[layout.rows] = _with_colons(cells, layout, match, unit)
        elif terms := _terms(layout):
            letters = layout.letters()
            parts = (size * number_at(letters, span, layout.pattern) for span, size in terms)
            seconds[layout.rows] = sum(parts)
        else:
            numbers = read_numbers(cells, [layout])[layout.rows]
            if unit is None and numbers.any():
                row = int(layout.rows[(numbers != 0).argmax()])
                cause = f"{cells.values[row]!r} has no unit, unlike other cells"
                raise cells.fault(row, f"{cause}; name it, as in column_unit: seconds")
            seconds[layout.rows] = numbers * SECONDS[unit or "seconds"]
    return seconds


def _with_colons(
    cells: Cells, layout: Layout, match: re.Match[str], unit: str | None
) -> np.ndarray:
    letters = layout.letters()
    days, first, middle, last = (
        number_at(letters, match.span(name), layout.pattern)
        for name in ("days", "first", "middle", "last")
    )
    if (is_wrong := (middle >= 60) | (last > 60)).any():
        row = int(layout.rows[is_wrong.argmax()])
        raise cells.fault(row, f"{cells.values[row]!r} counts past 60; mend it")
    if match["middle"]:
        return 86400 * days + 3600 * first + 60 * middle + last
    in_hours = (time_unit(match["unit"] or "") or unit) == "hours" or match["days"]
    return 86400 * days + (60 * first + last) * (60 if in_hours else 1)


def read_numbers(cells: Cells, found: Sequence[Layout]) -> np.ndarray:
    """NaN where a cell is empty."""
    numbers = np.full(len(cells.values), np.nan)
    shown = (text for layout in found for text in layout.texts[:_SAMPLED])
    reader = NumberReader(shown, cells.separator, cells.decimal)
    for layout in found:
        if _is_plain(layout, reader):
            texts = layout.texts.tolist()
            if "," in layout.pattern:
                texts = "\n".join(texts).replace(",", ".").split("\n")
            numbers[layout.rows] = np.array(texts, dtype=float)
            continue
        known: dict[str, float] = {}
        for row, text in zip(layout.rows.tolist(), layout.texts, strict=True):
            if text not in known:
                known[text] = _number(cells, row, reader)
            numbers[row] = known[text]
    return numbers


def _is_plain(layout: Layout, reader: NumberReader) -> bool:
    """Whether a mark in this layout is a decimal one, whatever the digits are."""
    if not matched(_PLAIN, layout):
        return False
    example = re.sub("[eE].*", "", layout.pattern).replace("0", "1")
    try:
        return reader.read(example) == float(example.replace(",", "."))
    except StudyError:
        return False


def _number(cells: Cells, row: int, reader: NumberReader) -> float:
    text = cells.values[row]
    try:
        number = None if "%" in text else reader.read(text)
    except StudyError as error:
        raise cells.fault(row, error.cause) from None
    if number is None:
        cause = f"expected a number, a duration or a date and time, found {text[:60]!r}"
        raise cells.fault(row, f"{cause}; mend it or remove the row")
    return number
