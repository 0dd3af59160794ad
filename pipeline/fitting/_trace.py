"""From the times in a log to the gaps between arrivals: ties, breaks and the hours of the day."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pipeline._errors import StudyError
from pipeline.fitting._profile import Profile, find_profile
from pipeline.fitting._result import rounded
from pipeline.models._components._arrivals import MAX_BATCH

LEAST_ARRIVALS = 10


class Clock(NamedTuple):
    """The `local` time of each arrival, from a midnight, and the length of a day if it is known."""

    local: np.ndarray
    day: float | None


@dataclass
class Trace:
    """Batch k of `sizes[k]` customers comes `gaps[k]` after the one before."""

    gaps: np.ndarray
    sizes: np.ndarray
    profile: Profile
    has_profile: bool
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def customer_gaps(self) -> np.ndarray:
        gaps = np.zeros(self.sizes.sum())
        gaps[np.cumsum(self.sizes) - self.sizes] = self.gaps
        return gaps


def prepare_trace(
    times: np.ndarray, clock: Clock, ties: str | None, max_gap: float | None, with_profile: bool
) -> Trace:
    notes: list[str] = []
    warnings: list[str] = []
    if (np.diff(times) < 0).any():
        notes.append("The rows were sorted by time.")
    # A profile follows the local clock, even where that is put forward or back.
    order = np.lexsort((times, clock.local)) if with_profile else np.argsort(times, kind="stable")
    times, local = (clock.local if with_profile else times)[order], clock.local[order]
    gaps = np.diff(times)
    if np.count_nonzero(gaps) + 1 < LEAST_ARRIVALS:
        cause = f"there are only {np.count_nonzero(gaps) + 1} different times"
        raise StudyError(f"{cause}; a stream needs at least {LEAST_ARRIVALS}")
    sizes, tick = np.ones(len(times), dtype=np.int64), float(gaps[gaps > 0].min())
    if tied := int(np.sum(gaps == 0)):
        said = f"{tied:,} of the times repeat another"
        if ties == "batch" or (ties is None and _are_batches(gaps, tick)):
            firsts = np.flatnonzero(np.append(True, gaps > 0))
            times, local, sizes = times[firsts], local[firsts], np.diff(firsts, append=len(times))
            notes.append(f"{said}, and count as batches.")
        else:
            shift = tick * np.random.default_rng(0).random(len(times))
            times, local = np.sort(times + shift), local + shift
            notes.append(f"{said}, and were spread over the clock's step of {tick:.4g}.")
            if ties is None and tied > len(gaps) / 2:
                warnings.append(
                    f"{said}, so bursts shorter than {tick:.4g} cannot be seen; add ties: batch "
                    "if they did come together, or ties: spread if the clock is coarse"
                )
    if sizes.max() > MAX_BATCH:
        cause = f"{sizes.max():,} rows have one time, and the limit of a batch is {MAX_BATCH:,}"
        raise StudyError(f"{cause}; remove them, or add ties: spread")
    gaps, local = np.diff(times), np.sort(local)
    is_kept = gaps <= (max_gap or np.inf)
    if is_kept.sum() + 1 < LEAST_ARRIVALS:
        raise StudyError("this leaves too few arrivals; raise it", ["max_gap"])
    if not is_kept.all():
        notes.append(f"{np.sum(~is_kept):,} gaps of over {max_gap:g} were cut out.")
    profile = find_profile(local, np.diff(local) <= (max_gap or np.inf), clock.day)
    gaps = profile.gaps if with_profile else gaps[is_kept]
    trace = Trace(gaps, sizes[1:][is_kept], profile, with_profile, notes, warnings)
    _remark(trace, max_gap)
    return trace


def _are_batches(gaps: np.ndarray, tick: float) -> bool:
    """A coarse clock that makes ties also makes many gaps of just one step."""
    tied, steps = np.sum(gaps == 0), np.sum((gaps > 0) & (gaps < 1.5 * tick))
    return bool(tied > max(2 * steps, len(gaps) / 1000) and steps < (len(gaps) - tied) / 5)


def _remark(trace: Trace, max_gap: float | None) -> None:
    profile, gaps = trace.profile, trace.gaps
    if trace.has_profile:
        start = "midnight" if profile.is_daily else "the first arrival"
        days_off = f" {profile.empty_days:,} days without arrivals were left out."
        trace.notes.append(
            f"Time 0 of the profile is {start}." + days_off * bool(profile.empty_days)
        )
    elif profile.is_significant:
        busy = profile.factors[profile.factors > 0]
        trace.warnings.append(
            f"the rate changes over {'the day' if profile.is_daily else 'the log'}, from "
            f"{busy.min() / busy.mean():.2g} to {busy.max() / busy.mean():.2g} times its mean, and "
            "this fit takes that for random bursts; add profile: true to follow it"
        )
    if np.ptp(gaps) < 1e-6 * gaps.mean():
        trace.warnings.append(
            "the times are evenly spaced; if each row counts the arrivals of an interval, "
            "give the counts as the profile of a poisson stream instead"
        )
    # Breaks are a few gaps that are far longer than all others, and matter to the rate.
    longest = np.sort(gaps)[::-1][: len(gaps) // 20 + 2]
    jumps = np.flatnonzero(longest[:-1] > 8 * longest[1:])
    if max_gap is None and len(jumps):
        breaks = longest[: jumps[-1] + 1]
        if (share := breaks.sum() / gaps.sum()) > 0.02:
            count = f"{len(breaks):,} gap{'s' * (len(breaks) > 1)}"
            trace.warnings.append(
                f"{share:.0%} of the log's time lies in {count} of {breaks[-1]:.4g} or more; if "
                f"nothing could arrive or be logged then, add max_gap: {rounded(breaks[-1] / 2, 2)}"
            )
