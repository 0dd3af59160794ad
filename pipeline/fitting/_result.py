"""What a fit gives."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

_DIGITS = 10


class Comparison(NamedTuple):
    """A function of the data and the same function of the fit, both at the points `at`."""

    at: np.ndarray
    data: np.ndarray
    fit: np.ndarray


@dataclass
class Result:
    """`spec` is in the study format. `figures` holds pairs of the data's value and the fit's.

    `orders` gives the value of the `criterion` at each number of phases that was tried.
    """

    spec: dict[str, Any]
    phases: int
    criterion: str
    orders: dict[int, float]
    figures: dict[str, tuple[float, float]]
    tail: Comparison
    dispersion: Comparison | None = None
    hourly: Comparison | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def rounded(values: Any, digits: int = _DIGITS) -> Any:
    """A number, or nested lists of them, short enough to read in a study file."""
    if np.ndim(values):
        return [rounded(value, digits) for value in values]
    value = float(f"{values:.{digits}g}")
    return int(value) if value.is_integer() and abs(value) < 1e15 else value
