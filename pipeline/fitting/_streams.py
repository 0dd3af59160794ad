"""An arrival stream for a trace: the simplest of Poisson, renewal and Markovian that serves."""

from typing import Any, NamedTuple

import numpy as np

from pipeline.fitting import _gap_statistics as statistics
from pipeline.fitting._durations import Classes, fit_durations, survival
from pipeline.fitting._map_figures import Processes
from pipeline.fitting._markovian import Candidate, Targets, growing_processes
from pipeline.fitting._profile import HOURS
from pipeline.fitting._result import Comparison, Result, rounded
from pipeline.fitting._trace import Trace
from pipeline.models._components._arrivals import Renewal
from pipeline.models._components._distributions import PhaseType

# With fewer arrivals, a replay is mostly chance, and only a test can speak for dependence.
_LEAST_FOR_REPLAY = 2000
# One more branch must lower the sum of squares to this share.
_GAIN = 0.8


class _Choice(NamedTuple):
    """`process` has rate 1, and is None if the gaps have no phases."""

    spec: dict[str, Any]
    process: Processes | None
    criterion: str
    orders: dict[int, float]


def fit_stream(trace: Trace, max_phases: int | None) -> Result:
    mean = float(trace.gaps.mean())
    gaps = trace.gaps / mean
    counts = statistics.dispersion(gaps)
    spec, process, criterion, orders = _choose(trace, counts, max_phases)
    classes, batch = Classes(np.sort(gaps)), float(trace.sizes.mean())
    if batch > 1:
        spec |= {"batch": rounded(np.bincount(trace.sizes)[1:] / len(trace.sizes))}
        seen = statistics.dispersion(trace.customer_gaps() * batch / mean)
        counts = seen._replace(windows=seen.windows / batch)
    if process is None:
        time: Any = Renewal(interarrival=spec["interarrival"]).interarrival
        tail = survival(time, mean * classes.edges)
        indices, scv, correlation = np.full(len(counts.windows), np.nan), time.scv, 0.0
    else:
        tail, scv, correlation = _gap_figures(process, classes.edges)
        indices = batch * process.dispersion(counts.windows)[0] + trace.sizes.var() / batch
    profile, variance = trace.profile, float(gaps.var())
    hours = np.arange(HOURS) * profile.period / HOURS
    if trace.has_profile:
        schedule = {"times": rounded(hours), "values": rounded(profile.factors)}
        spec |= {"profile": schedule | {"period": rounded(profile.period)}}
    seen_correlation = np.mean((gaps[1:] - 1) * (gaps[:-1] - 1)) / max(variance, 1e-12)
    return Result(
        spec,
        0 if process is None else process.D0.shape[-1],
        criterion,
        orders,
        {
            "rate": (batch / mean, batch / mean),
            "scv of gaps": (variance, scv),
            "correlation at lag 1": (float(seen_correlation), correlation),
        },
        Comparison(mean * classes.edges, classes.tail, tail),
        Comparison(mean * counts.windows, counts.indices, indices),
        Comparison(hours, profile.factors, profile.factors ** int(trace.has_profile)),
        list(trace.notes),
        list(trace.warnings),
    )


def _gap_figures(process: Processes, points: np.ndarray) -> tuple[np.ndarray, float, float]:
    """The tail, the scv and the correlation at lag 1 of the gaps."""
    D0, D1, pi = process.D0[0], process.D1[0], process.pi[0, 0]
    time = PhaseType(alpha=(pi @ D1).clip(0, 1), T=D0)
    stay = np.linalg.inv(-D0)
    covariance = pi @ stay @ D1 @ stay.sum(axis=1) - 1
    tail = survival(time, points)  # type: ignore[arg-type]
    return tail, time.scv, round(float(covariance / time.scv), 12) + 0.0


def _choose(trace: Trace, counts: statistics.Dispersion, max_phases: int | None) -> _Choice:
    mean = float(trace.gaps.mean())
    gaps = trace.gaps / mean
    is_independent = statistics.are_independent(gaps)
    if max_phases == 1 or (is_independent and statistics.are_exponential(gaps)):
        reason = "as asked" if max_phases == 1 else "as the gaps are independent and exponential"
        poisson = Processes(-np.ones((1, 1, 1)), np.ones((1, 1, 1)))
        return _Choice({"kind": "poisson", "rate": rounded(1 / mean)}, poisson, reason, {})
    renewal = _renewal(gaps * mean, max_phases) if is_independent or gaps.var() < 0.1 else None
    if renewal and (renewal.process is None or (is_independent and _is_mild(gaps))):
        return renewal
    targets = Targets(gaps, counts, trace.sizes)
    orders: dict[int, float] = {}
    least = np.inf
    if renewal and renewal.process:
        differences = targets.differences(renewal.process)[0]
        least, misfit = differences @ differences / 2, float(np.abs(differences).max())
        if misfit <= (2 if is_independent else 1):
            return renewal
        orders[renewal.process.D0.shape[-1]] = misfit
    best: Candidate | None = None
    misses = 0
    for candidate in growing_processes(gaps, targets, max_phases):
        phases = sum(candidate.stages)
        orders[phases] = min(orders.get(phases, np.inf), candidate.misfit)
        misses += 1
        if candidate.misfit <= 1 or candidate.squares < _GAIN * least:
            best, least, misses = candidate, candidate.squares, 0
        if candidate.misfit <= 1 or misses == 2:
            break
    if best is None:
        assert renewal is not None
        return renewal._replace(criterion="as dependence between the gaps gains little")
    reason = "the fewest with a misfit of 1 or less" if best.misfit <= 1 else "as more gain little"
    process = best.process()
    return _Choice(_written(process, mean), process, reason, dict(sorted(orders.items())))


def _is_mild(gaps: np.ndarray) -> bool:
    return len(gaps) < _LEAST_FOR_REPLAY or gaps.var() < 1


def _renewal(gaps: np.ndarray, max_phases: int | None) -> _Choice:
    fitted = fit_durations(gaps, max_phases, by_moments=False)
    spec = {"kind": "renewal", "interarrival": fitted.spec}
    process = None
    if fitted.phases:
        source = Renewal.model_validate(spec)._source()
        process = Processes(source.D0[None], (source.generator - source.D0)[None])
    return _Choice(spec, process, f"{fitted.criterion}, for independent gaps", fitted.orders)


def _written(process: Processes, mean: float) -> dict[str, Any]:
    D0, D1 = (np.array(rounded(D[0] / mean), dtype=float) for D in (process.D0, process.D1))
    np.fill_diagonal(D0, 0)
    np.fill_diagonal(D0, -(D0 + D1).sum(axis=1))
    return {"kind": "bmap", "D": [rounded(D0, 14), rounded(D1)]}
