"""A distribution for observed durations.

Every candidate has the data's first three moments, but for the exponential, which opens the way to
formulas and competes if the scv is within chance of 1. The order is that of least

    BIC = (2 phases − 1) log n − 2 n ℓ,

after Schwarz, "Estimating the Dimension of a Model" (1978), where ℓ is the mean log-probability of
the class that a duration falls in. No real log is exactly phase-type, so a long one would justify
any order; n therefore counts at most `MAX_COUNTED`.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.linalg import expm
from scipy.special import gammaincc

from pipeline._errors import StudyError
from pipeline.fitting._hyper_erlang import growing_mixtures, with_moments
from pipeline.fitting._result import Comparison, Result, rounded
from pipeline.fitting._three_moments import match_three_moments
from pipeline.models._components._distributions import (
    Coxian,
    Deterministic,
    Erlang,
    Exponential,
    Fit,
    Gamma,
    is_phase_type,
    phase_form,
)

MAX_COUNTED = 5000
MAX_PHASES = 50
_SHAPE_PHASES = 20
_PATIENCE = 4
_LEAST_SCV, _GREATEST_SCV = 1e-6, 1e6
_NEARLY_EXPONENTIAL = 0.03
_POOR_DISTANCE = 0.05

Time = Coxian | Deterministic | Erlang | Exponential | Fit | Gamma


class Classes:
    """Sorted durations in about a hundred classes, which are finer towards both ends.

    Edges lie midway between distinct values, so rounded data do not look like spikes.
    """

    def __init__(self, ordered: np.ndarray) -> None:
        size = len(ordered)
        ends = np.geomspace(1, max(size / 60, 1), 20)
        ranks = np.concatenate([ends, np.linspace(0, size, 61), size - ends]).astype(int)
        # Where few values lie far apart, as between two peaks, ranks alone would make one class.
        spread = np.geomspace(ordered[ordered > 0][0], ordered[-1], 30)
        values = np.concatenate([ordered[ranks.clip(0, size - 1)], spread])
        cuts = np.unique(np.searchsorted(ordered, values[values > 0], side="right"))
        cuts = cuts[cuts < size]
        counts = np.diff(cuts, prepend=0, append=size)
        self.edges = (ordered[cuts - 1] + ordered[cuts]) / 2
        self.tail = 1 - cuts / size
        self.weights = counts / size
        self.means = np.add.reduceat(ordered, np.append(0, cuts)) / counts

    def likelihood(self, time: Time) -> float:
        masses = -np.diff(survival(time, self.edges), prepend=1, append=0)
        return float(self.weights @ np.log(masses.clip(1e-300)))


def survival(time: Time, points: np.ndarray) -> np.ndarray:
    if isinstance(time, Deterministic):
        return (points < time.value).astype(float)
    if isinstance(time, Gamma):
        return gammaincc(1 / time.scv, points / (time.mean * time.scv))
    form = phase_form(time)
    return np.array([(form.alpha @ expm(form.T * point)).sum() for point in points])


def fit_durations(durations: np.ndarray, max_phases: int | None, by_moments: bool) -> Result:
    """`durations` are finite and not negative. `by_moments` leaves out the search for shape."""
    mean = float(durations.mean())
    if not mean > 0:
        raise StudyError("every duration is 0; check the column")
    ordered = np.sort(durations) / mean
    moments = [float(np.mean(ordered**k)) for k in (1, 2, 3)]
    scv, classes = float(ordered.var()), Classes(ordered)
    if scv > _GREATEST_SCV:
        raise StudyError(f"the scv is over {_GREATEST_SCV:g}, the limit; check the largest values")
    counted = min(len(ordered), MAX_COUNTED)
    scores: dict[int, tuple[float, Time]] = {}
    if scv >= 1 / MAX_PHASES:
        candidates = _candidates(classes, moments, max_phases, by_moments)
        if not by_moments and abs(scv - 1) <= min(_NEARLY_EXPONENTIAL, 6 / math.sqrt(len(ordered))):
            candidates = itertools.chain([(1, Exponential(mean=1))], candidates)
        for order, candidate in candidates:
            if candidate is not None:
                score = (2 * order - 1) * math.log(counted)
                score -= 2 * counted * classes.likelihood(candidate)
                if order not in scores or score < scores[order][0]:
                    scores[order] = score, candidate
            elif scores and order >= min(scores, key=lambda n: scores[n][0]) + _PATIENCE:
                break
    if scores:
        time = min(scores.values(), key=lambda scored: scored[0])[1]
        criterion = "the fewest for three moments" if by_moments else "by the least BIC"
    else:
        time, criterion = _fewer_moments(scv, max_phases or MAX_PHASES, max_phases is not None)
    result = Result(
        _written(time, mean),
        len(phase_form(time).alpha) if is_phase_type(time) else 0,
        criterion,
        {order: scores[order][0] for order in sorted(scores)},
        {
            "mean": (mean, mean * time.moment(1)),
            "scv": (scv, time.scv),
            "third moment / mean^3": (moments[2], time.moment(3)),
        },
        Comparison(mean * classes.edges, classes.tail, survival(time, classes.edges)),
    )
    _judge(result, ordered, scv, time.scv)
    return result


def _candidates(
    classes: Classes, moments: Sequence[float], max_phases: int | None, by_moments: bool
) -> Iterator[tuple[int, Time | None]]:
    """Distributions with the moments, and their orders. None marks the end of an order."""
    least = match_three_moments(moments, max_phases or MAX_PHASES)
    if least is None:
        return
    yield len(least.rates), least
    if by_moments:
        return
    orders = range(2, (max_phases or _SHAPE_PHASES) + 1)
    mixtures = growing_mixtures(classes.means, classes.weights)
    for order, likeliest in zip(orders, mixtures, strict=False):
        if order > len(least.rates):
            found = (with_moments(m, classes.means, classes.weights, moments) for m in likeliest)
            matched = [time for time in found if time is not None]
            yield from ((order, time) for time in matched)
            if matched:
                yield order, None


def _fewer_moments(scv: float, max_phases: int, needs_phases: bool) -> tuple[Time, str]:
    if max_phases == 1:
        return Exponential(mean=1), "for the mean alone"
    if scv * max_phases >= 1:
        return Fit(mean=1, scv=scv), f"for two moments, as three need over {max_phases}"
    if needs_phases:
        return Erlang(stages=max_phases, mean=1), "for the mean alone"
    if scv < _LEAST_SCV:
        return Deterministic(value=1), "as the values are all alike"
    return Gamma(mean=1, scv=scv), f"as two moments would need over {max_phases}"


def _written(time: Time, mean: float) -> dict[str, Any]:
    if isinstance(time, Coxian):
        rates = rounded(np.array(time.rates) / mean)
        return {"kind": "coxian", "rates": rates, "proceed": rounded(time.proceed)}
    if isinstance(time, Deterministic):
        return {"kind": "deterministic", "value": rounded(mean)}
    spec = {"kind": time.kind, "mean": rounded(mean)}
    if isinstance(time, Erlang):
        return spec | {"stages": time.stages}
    return spec if isinstance(time, Exponential) else spec | {"scv": rounded(time.scv)}


def _judge(result: Result, ordered: np.ndarray, scv: float, fitted_scv: float) -> None:
    size, tail = len(ordered), result.tail
    noise = math.sqrt(scv / size)
    result.notes.append(f"The standard error of the mean is {noise:.1%}.")
    if noise > 0.1:
        result.warnings.append(f"{size:,} values fix the mean only to within about {2 * noise:.0%}")
    if abs(fitted_scv - scv) > 0.02 * (1 + scv):
        cause = f"the data's scv is {scv:.3g} and the fit's {fitted_scv:.3g}"
        result.warnings.append(f"{cause}; raise max_phases")
    if (zeros := float(np.mean(ordered == 0))) > 0.02:
        cause = f"{zeros:.0%} of the durations are 0, and are fitted as very short ones"
        result.warnings.append(f"{cause}; remove them if they were never served")
    if size >= 100 and (share := ordered[-1] ** 2 / np.sum(ordered**2)) > 0.5:
        cause = f"the largest value, {ordered[-1] * result.figures['mean'][0]:g},"
        result.warnings.append(f"{cause} makes {share:.0%} of the second moment; check it")
    if scv >= _LEAST_SCV and len(tail.at):
        distance = float(np.abs(tail.data - tail.fit).max())
        result.notes.append(f"The distribution functions differ by up to {distance:.3f}.")
        # Kolmogorov's statistic stays below 1.63 / √n in 99% of the samples.
        if distance > _POOR_DISTANCE + 1.63 / math.sqrt(size):
            cause = f"the fit's distribution function is up to {distance:.2f} from the data's"
            result.warnings.append(f"{cause}; try other max_phases, or kind discrete")
