"""A model with what is independently known of it."""

from random import Random
from typing import NamedTuple

from benchmarks.calibration.draw_parts import log_uniform, pick
from benchmarks.calibration.reference.parts import Data
from benchmarks.calibration.reference.truncation import Key, Known


class Trial(NamedTuple):
    model: Data
    measures: list[str]
    is_stable: bool | None  # None if the reference cannot tell
    known: dict[Key, Known]


def share_of_limit(random: Random) -> float:
    match pick(random, light=3, just_below=3, just_above=2, heavy=1):
        case "light":
            return random.uniform(0.2, 0.9)
        case "just_below":
            return 1 - log_uniform(random, 0.005, 0.1)
        case "just_above":
            return 1 + log_uniform(random, 0.002, 0.1)
    return random.uniform(1.1, 3)
