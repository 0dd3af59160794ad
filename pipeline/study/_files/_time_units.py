"""Units, as headers and the rows beneath them name them."""

import re
from collections.abc import Sequence

SECONDS = {
    "nanoseconds": 1e-9,
    "microseconds": 1e-6,
    "milliseconds": 1e-3,
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": 86400.0,
}
_SPELLINGS = {
    "nanoseconds": "ns|nanos|nanoseconds?",
    "microseconds": "[uµμ]s|usecs?|micros|microseconds?",
    "milliseconds": "ms|msecs?|millis|milliseconds?",
    "seconds": "s|secs?|seconds?|sek|sekunden",
    "minutes": "mins?|minutes?|minuten|mm?:ss",
    "hours": "h|hrs?|hours?|std|stunden|hh?:mm",
    "days": "d|days?|tage",
}
_BRACKETS = re.compile(r"[(\[{](?:in )?([^()\[\]{}]*)[)\]}]")
_OTHER = (
    r"%|#|[€$£]|eur|usd|gbp|pcs|units?|counts?|no\.?|numbers?|ratio|percent|weeks?|years?|[km]?hz|"
    r"[kmg]?b|bytes|[kmc]?m|kg|erlangs?|calls|jobs|items|customers|people|agents|servers|rps|qps|"
    r"utc|iso ?8601|[ymdhs]+(?:[-/.: t][ymdhs]+)+"
)
_TIME = "|".join(_SPELLINGS.values())
_UNIT = re.compile(
    rf"(?:in )?(?:{_TIME}|{_OTHER})\.?|(?:[^\W\d]*|1|[%€$£]) ?(?:/|per ) ?(?:{_TIME}|{_OTHER})"
    rf"|(?:{_TIME})(?:\^?-1|⁻¹)|[(\[][^()\[\]]*[^\W\d][^()\[\]]*[)\]]|[(\[][-%#€$£1][)\]]",
    re.IGNORECASE,
)
_BLANK = re.compile(r"[-–—]*")
_NUMERIC = re.compile(r"[-+−]?[.,]?\d")


def time_unit(text: str) -> str | None:
    """The unit that `text` is, such as `min` or `[s]`."""
    word = text.strip("()[]{} .").lower().removeprefix("in ")
    return next((unit for unit, names in _SPELLINGS.items() if re.fullmatch(names, word)), None)


def unit_in_header(header: str) -> str | None:
    """That of `AHT (s)`, `wait_ms`, `durationMs` or `Minutes`."""
    for inside in (*_BRACKETS.findall(header), *re.findall(r"(?i)[hms]+(?::[hms]+)+", header)):
        if unit := time_unit(inside):
            return unit
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header))
    # A lone letter is a name, and the time of day is not counted in days.
    if not words or (len(words) == 1 and len(words[0]) == 1) or words[-1].lower() in ("day", "d"):
        return None
    return time_unit(words[-1])


def _are_numbers(cells: Sequence[str]) -> bool:
    given = [cell for cell in cells if not _BLANK.fullmatch(cell)]
    return 2 * sum(bool(_NUMERIC.match(cell)) for cell in given) > len(given)


def is_row_of_units(cells: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Whether this row names units, and nothing else, wherever the rows below have numbers."""
    if any(cells) and all(map(_BLANK.fullmatch, cells)):
        return True
    above_numbers = [
        cell
        for place, cell in enumerate(cells)
        if not _BLANK.fullmatch(cell) and _are_numbers([r[place] for r in below if place < len(r)])
    ]
    if any(_NUMERIC.match(cell) and not _UNIT.fullmatch(cell) for cell in above_numbers):
        return False
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in above_numbers) >= max(
        len(above_numbers), 1
    )
