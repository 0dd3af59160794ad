"""Reading a million short texts at once.

Texts that differ only in their digits share a *layout*, such as `00:00`. A column has few, so each
is matched once, and the digits of all its texts are then read from their places in an array.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from pipeline.study._files._csv_table import MISSING

_ZEROS = str.maketrans("123456789", "0" * 9)
_LONGEST = 80


class Layout(NamedTuple):
    pattern: str
    rows: np.ndarray
    texts: np.ndarray

    def letters(self) -> np.ndarray:
        """The code of each letter, with a row for each text."""
        joined = "".join(self.texts).encode("ascii", errors="replace")
        return np.frombuffer(joined, dtype=np.uint8).reshape(len(self.rows), -1)


def layouts(texts: list[str]) -> Iterator[Layout]:
    """In the order of their first rows, without the cells that are empty or say so."""
    cells = np.array(texts, dtype=object)
    patterns = "\0".join(texts).translate(_ZEROS).split("\0")
    if len(patterns) != len(texts):
        patterns = [text.translate(_ZEROS) for text in texts]
    codes, distinct = pd.factorize(np.array(patterns, dtype=object))
    del patterns
    order, ends = np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))
    for pattern, start, end in zip(distinct, np.append(0, ends), ends, strict=False):
        if not (MISSING.fullmatch(pattern) or pattern in ("NaT", "\\N", "<NA>", "–", "—")):
            yield Layout(pattern[: _LONGEST + 1], order[start:end], cells[order[start:end]])


def matched(expression: re.Pattern[str], layout: Layout) -> re.Match[str] | None:
    return expression.fullmatch(layout.pattern) if len(layout.pattern) <= _LONGEST else None


def number_at(letters: np.ndarray, span: tuple[int, int], pattern: str) -> np.ndarray:
    """The number at `span` of each row, which may have a decimal mark. 0 if the span is empty."""
    value, scale = np.zeros(len(letters)), 1.0
    for place in range(*span):
        if pattern[place] == "0":
            value = 10 * value + (letters[:, place] - 48)
        else:
            scale = 10.0 ** (span[1] - place - 1)
    return value / scale
