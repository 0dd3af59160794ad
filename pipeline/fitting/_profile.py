"""Whether the rate of a log follows the clock, and the factor for each hour if it does.

Bursts make counts vary too, so hours are not held against Poisson counts. Over several days, an
analysis of variance (Fisher, 1925) sets the differences between the hours against those between
the days at one hour. Within one day, it sets them against the differences within an hour.

The profile is the count of each hour over the time that it was observed. In the time Λ(t), the
integral of the profile, the arrivals then have a constant rate.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

HOURS = 24
# A day in hours, minutes, seconds and milliseconds, for numbers whose unit is not known.
_USUAL_DAYS = (24.0, 1440.0, 86400.0, 86400e3)
_PARTS = 6
_LEAST_HOURS = 3
_LEAST_VARIATION = 0.1


class Profile(NamedTuple):
    """`factors` have mean 1, and `gaps` are those of the log in the time Λ."""

    period: float
    factors: np.ndarray
    gaps: np.ndarray
    is_significant: bool
    is_daily: bool
    empty_days: int


def find_profile(times: np.ndarray, is_kept: np.ndarray, day: float | None) -> Profile:
    """`times` are sorted, with a midnight at 0. `is_kept` tells the gaps that were observed."""
    span = times[-1] - times[0]
    if day is not None and span > _LEAST_HOURS * day / HOURS:
        return _over(times, is_kept, day, is_daily=True)
    for usual in _USUAL_DAYS if day is None else ():
        if 2 <= span / usual <= len(times) / 100:
            found = _over(times, is_kept, usual, is_daily=True)
            if found.is_significant:
                return found
    return _over(times - times[0], is_kept, span * (1 + 1e-9), is_daily=False)


def _over(times: np.ndarray, is_kept: np.ndarray, period: float, is_daily: bool) -> Profile:
    # Days without any arrival are days off, and say nothing of the hours.
    days, place = np.unique(times // period, return_inverse=True)
    hours = HOURS * (place + times % period / period)
    observed = np.append(0, np.cumsum(np.diff(hours) * is_kept))
    parts = _PARTS if len(days) == 1 else 1
    edges = np.arange(len(days) * HOURS * parts + 1) / parts
    shape = len(days), HOURS, parts
    exposure = np.diff(np.interp(edges, hours, observed)).reshape(shape)
    counts = np.histogram(hours[1:][is_kept], edges)[0].reshape(shape)
    total = exposure.sum(axis=(0, 2))
    # An hour that was only glimpsed would get a wild rate.
    rates = counts.sum(axis=(0, 2)) / np.maximum(total, min(0.25, total.max()))
    factors = rates / rates.mean()
    within = np.interp(hours % HOURS, np.arange(HOURS + 1), np.append(0, np.cumsum(factors)))
    gaps = np.diff(HOURS * place + within).clip(0)[is_kept] * period / HOURS
    is_whole = exposure * parts > 0.8
    cells = np.where(is_whole, counts / np.where(is_whole, exposure, 1), np.nan)
    is_significant = _hours_differ(cells.swapaxes(0, 1).reshape(HOURS, -1))
    if is_significant and not is_daily:
        # Without a clock, only a drift over neighbouring parts tells a trend from long bursts.
        is_significant = bool(np.mean(np.diff(factors) ** 2) < 0.8 * factors.var())
    if not is_significant and len(days) == 2 and times[-1] - times[0] < 1.25 * period:
        # Too few hours came twice, so look within the hours, as for a single day.
        alone = _over(times - times[0], is_kept, (times[-1] - times[0]) * (1 + 1e-9), False)
        is_significant = alone.is_significant
    empty_days = int(days[-1] - days[0] + 1 - len(days))
    return Profile(period, factors, gaps, is_significant, is_daily, empty_days)


def _hours_differ(rates: np.ndarray) -> bool:
    """`rates` has a row for each hour, and NaN where it was not observed."""
    rates = rates[np.isfinite(rates).any(axis=1)]
    sizes = np.isfinite(rates).sum(axis=1)
    between, within = len(rates) - 1, int(sizes.sum()) - len(rates)
    if between < 1 or within < _PARTS or not np.nanmean(rates) > 0:
        return False
    rates = rates / np.nanmean(rates)
    means = np.nanmean(rates, axis=1)
    signal = sizes @ (means - 1) ** 2 / between
    noise = max(np.nansum((rates - means[:, None]) ** 2) / within, 1e-12)
    is_large = (signal - noise) / sizes.mean() > _LEAST_VARIATION**2
    return bool(is_large and fdtrc(between, within, signal / noise) < 1e-4)
