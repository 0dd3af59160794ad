"""Durations and amounts of memory, as a cluster file gives them."""

import re
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from pipeline._errors import StudyError

_CLOCK = re.compile(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)")


def _seconds(value: Any) -> Any:
    from dask.utils import parse_timedelta

    if isinstance(value, str) and (clock := _CLOCK.fullmatch(value.strip())):
        days, hours, minutes, seconds = (int(part or 0) for part in clock.groups())
        return ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    try:
        return parse_timedelta(_with_unit(value).removesuffix("in"))
    except (ValueError, KeyError, IndexError):
        raise StudyError(
            f"expected a duration such as 90s, 30m, 2h or 01:30:00, found {value!r}"
        ) from None


def _bytes(value: Any) -> Any:
    from dask.utils import parse_bytes

    try:
        return parse_bytes(_with_unit(value))
    except ValueError:
        raise StudyError(f"expected an amount such as 500MB or 4GB, found {value!r}") from None


def _with_unit(value: Any) -> str:
    # Queueing systems disagree on what a bare number means.
    if not (isinstance(value, str) and re.fullmatch(r"[\d.]+ *[a-zA-Z]+", value.strip())):
        raise ValueError
    return value.strip()


Seconds = Annotated[float, BeforeValidator(_seconds), Field(gt=0)]
Bytes = Annotated[int, BeforeValidator(_bytes), Field(gt=0)]


def clock_time(seconds: float) -> str:
    minutes, second = divmod(round(seconds), 60)
    return "{:02d}:{:02d}:{:02d}".format(*divmod(minutes, 60), second)
