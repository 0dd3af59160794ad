"""What became of a point, and what its errors rest on."""

from collections.abc import Iterable, Mapping
from enum import IntEnum
from typing import Any


class Status(IntEnum):
    """The codes of a result's `status` variable."""

    PENDING = 0
    OK = 1
    INEXACT = 2
    UNSTABLE = 3
    INVALID = 4
    FAILED = 5
    SKIPPED = 6


class Evidence(IntEnum):
    """The codes of a result's `evidence` variable, from the weakest."""

    NONE = 0
    CONFIDENCE = 1  # half a 99.9% interval
    ESTIMATE = 2  # calibrated
    BOUND = 3  # proved, rounding aside


def flag_meanings(codes: type[IntEnum]) -> str:
    """The CF attribute of that name."""
    return " ".join(code.name.lower() for code in codes)


def is_evidence(attrs: Mapping[str, Any]) -> bool:
    """Whether a variable is `evidence`. Older results have none, and users may take its name."""
    return attrs.get("flag_meanings") == flag_meanings(Evidence)


def describe_evidence(counts: Iterable[int]) -> str:
    """From how many points have each code. Those without any known error are left out."""
    found = list(zip(Evidence, counts, strict=True))[:0:-1]
    return ", ".join(f"{count:,} {code.name.lower()}" for code, count in found if count)
