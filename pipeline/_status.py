"""What became of a point."""

from enum import IntEnum

# Below this size a value's tolerance is absolute rather than relative.
SMALLEST_SCALE = 1e-3


class Status(IntEnum):
    """The codes of a result's `status` variable."""

    PENDING = 0
    OK = 1
    INEXACT = 2
    UNSTABLE = 3
    INVALID = 4
    FAILED = 5
    SKIPPED = 6
