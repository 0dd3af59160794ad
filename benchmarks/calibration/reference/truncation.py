"""Raise a chain's caps until its tails are negligible, and take errors from lower caps."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from benchmarks.calibration.reference.stationary import NoAnswer

Caps = tuple[int, ...]
# A measure's name, then its labels along its own dimensions.
Key = tuple[str | int, ...]

ROUNDING = 2e-11
MOST_DIGITS, FEWEST_DIGITS = 14, 6


class Known(NamedTuple):
    value: float
    error: float
    source: str


def exact(value: float, source: str, relative: float = 1e-12) -> Known:
    return Known(float(value), relative * max(abs(value), 1e-2), source)


class Law(NamedTuple):
    """Probabilities of rows of counts. A row may appear more than once."""

    counts: np.ndarray
    p: np.ndarray

    def marginal(self, column: int) -> np.ndarray:
        return np.bincount(self.counts[:, column], self.p)


class Truncated(Protocol):
    """A chain with caps on its first counts. `open_end` names a count that needs no cap."""

    limits: tuple[float, ...]

    def open_end(self, caps: Caps) -> int | None: ...

    def affordable(self, caps: Caps, open_end: int | None) -> bool: ...

    def solve(self, caps: Caps, open_end: int | None) -> Law: ...


def settle(chain: Truncated, measure: Callable[[Law], dict[Key, float]]) -> dict[Key, Known]:
    """Every measure that two sets of caps agree on to four digits; none if the chain is too big."""
    try:
        caps, open_end, law = _raise_caps(chain)
        cut = [i for i, cap in enumerate(caps) if i != open_end and cap < chain.limits[i]]
        values = measure(law)
        if not cut:
            source = "finite chain" if open_end is None else "matrix-geometric"
            return {key: exact(value, source, ROUNDING) for key, value in values.items()}
        lower = tuple(cap - max(2, cap // 7) if i in cut else cap for i, cap in enumerate(caps))
        rougher = measure(chain.solve(lower, open_end))
    except NoAnswer:
        return {}
    # Two caps can agree by chance, so the mass at the caps counts too.
    at_caps = sum(abs(law.marginal(i)[caps[i] :].sum()) for i in cut)
    known = {}
    for key, value in values.items():
        scale = max(abs(value), 1e-2)
        error = 2 * abs(value - rougher[key]) + (10 * at_caps + ROUNDING) * scale
        if error < 1e-4 * scale:
            known[key] = Known(value, error, "two caps")
    return known


def _raise_caps(chain: Truncated) -> tuple[Caps, int | None, Law]:
    first = 12 if len(chain.limits) < 3 else 6
    caps = tuple(int(min(first, limit)) for limit in chain.limits)
    open_end = None
    if not chain.affordable(caps, None):
        raise NoAnswer
    law = chain.solve(caps, open_end)
    for attempt in range(6):
        tails = [_tail(law.marginal(i)) for i in range(len(caps))]
        best = _best_caps(chain, tails)
        if best is None:
            # Under the first caps a tail may not yet have begun to fall.
            caps = tuple(int(min(2 * first, limit)) for limit in chain.limits)
            if attempt or not chain.affordable(caps, None):
                raise NoAnswer
            law = chain.solve(caps, None)
            continue
        wanted, wanted_end = best
        capped = [i for i in range(len(caps)) if i != wanted_end]
        enough = all(i == open_end or wanted[i] <= 1.1 * caps[i] for i in capped)
        if attempt and enough and open_end == wanted_end:
            break
        # A tail fitted under low caps is rough, so approach large caps through a cheap solve.
        far = any(wanted[i] > max(4 * caps[i], 40) for i in capped if i != open_end)
        caps = tuple(
            max(cap // 3, min(cap, first)) if far and i in capped else cap
            for i, cap in enumerate(wanted)
        )
        open_end = wanted_end
        law = chain.solve(caps, open_end)
    return caps, open_end, law


def _best_caps(
    chain: Truncated, tails: list[Callable[[float], int]]
) -> tuple[Caps, int | None] | None:
    for digits in np.arange(MOST_DIGITS, FEWEST_DIGITS - 0.1, -0.5):
        caps = tuple(
            int(min(tail(digits), limit)) for tail, limit in zip(tails, chain.limits, strict=True)
        )
        for open_end in (chain.open_end(caps), None):
            if chain.affordable(caps, open_end):
                return caps, open_end
    return None


def _tail(marginal: np.ndarray) -> Callable[[float], int]:
    """Extend a marginal geometrically: the count at which it falls to so many digits."""
    beyond = np.maximum.accumulate(np.abs(marginal)[::-1])[::-1]
    last = min(len(beyond) - 2, int(0.8 * len(beyond)), int((beyond > 1e-15).sum()) - 1)
    if last < 2:
        return lambda digits: 6
    near = last // 2
    slope = max(math.log10(beyond[near] / beyond[last]) / (last - near), 0.01 / last)

    def cap(digits: float) -> int:
        return max(5, math.ceil(last + (digits + math.log10(beyond[last])) / slope))

    return cap
