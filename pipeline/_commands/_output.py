"""Printing, and the exit statuses."""

import sys
from collections.abc import Mapping

from pipeline._printing import printable

DONE, BROKEN, BAD_CALL = 0, 1, 2


def say(text: str = "") -> None:
    """Plain text, so that nothing of a user's is read as markup."""
    print(printable(text))


def complain(text: str) -> None:
    print(printable(text), file=sys.stderr)


def say_fields(fields: Mapping[str, object]) -> None:
    width = max(map(len, fields)) + 1
    for name, value in fields.items():
        say(f"{name + ':':<{width}} {value}")


def has_bad_points(counts: Mapping[str, int], strict: bool) -> bool:
    return bool(counts["invalid"] or counts["failed"] or (strict and counts["inexact"]))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
