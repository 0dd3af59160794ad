"""Numbers as spreadsheets write them, with either decimal mark."""

import math
import re
import unicodedata
from collections.abc import Iterable

from pipeline._errors import StudyError

_MARKS = {"point": ".", "comma": ","}
_EXPONENT = r"(?:[eE][-+]?[0-9]+)?"
# By decimal mark. Thousands may be set off by the other mark, a space or an apostrophe.
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{other} '’][0-9]{{3}})+)(?:[{mark}][0-9]*)?"
        rf"|[{mark}][0-9]+){_EXPONENT}(?: ?%)?"
    )
    for mark, other in (".,", ",.")
}
_FRACTION = re.compile(r"([-+]?[0-9]{1,15}) ?/ ?([1-9][0-9]{0,14})")
_GROUPING = {mark: str.maketrans(mark, ".", other + " '’%") for mark, other in (".,", ",.")}


class NumberReader:
    """Reads the cells of one table. `1,234` is read only if the table or the user settles it."""

    def __init__(self, cells: Iterable[str], separator: str, decimal: str | None) -> None:
        self.stated = _MARKS[decimal] if decimal else None
        shown = {marks[0] for marks in map(_possible_marks, set(cells)) if len(marks) == 1}
        self.likely = shown or {"," if separator == ";" else "."}

    def read(self, cell: str) -> float | None:
        """The number in a cell, or None if it holds none."""
        cell = _ascii(cell)
        marks = _possible_marks(cell)
        if not marks:
            fraction = _FRACTION.fullmatch(cell)
            return int(fraction[1]) / int(fraction[2]) if fraction else None
        mark = marks[0]
        if len(marks) == 2 and ("." in cell or "," in cell):
            written = "." if "." in cell else ","
            if self.stated is None and self.likely != {written}:
                raise StudyError(
                    f"{cell!r} may hold a decimal mark or a thousands separator; "
                    "add decimal: point or decimal: comma"
                )
            mark = self.stated or written
        digits = cell.translate(_GROUPING[mark])
        value = float(digits)
        if cell.endswith("%"):
            value = float(f"{value / 100:.15g}")
        return value if math.isfinite(value) else None


def _ascii(cell: str) -> str:
    if cell.isascii():
        return cell
    # Only widths are folded: the general rule would turn 10² into 102.
    narrow = (
        unicodedata.normalize("NFKC", char) if "！" <= char <= "～" else char for char in cell
    )
    return "".join(narrow).replace("−", "-")


def _possible_marks(cell: str) -> list[str]:
    return [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]
