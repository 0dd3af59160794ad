"""A log, read and fitted. The last few fits are kept, so that equal data are fitted once."""

import hashlib
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from pipeline._errors import StudyError
from pipeline.fitting._durations import fit_durations
from pipeline.fitting._queue_check import Waits, compare_waits, queue_warnings
from pipeline.fitting._result import Result
from pipeline.fitting._streams import fit_stream
from pipeline.fitting._trace import Clock, prepare_trace
from pipeline.study._files._log_fields import Log
from pipeline.study._files._observations import Observations, read_observations
from pipeline.study._files._typed_tables import Source, source_name

_KEPT = 32
_fits: dict[str, tuple[Result, list[Waits]]] = {}


class FittedLog(NamedTuple):
    """`digest` stands for the observations and for how they were fitted."""

    kind: str
    size: int
    unit: str | None
    digest: str
    result: Result
    waits: list[Waits]
    notes: list[str]
    warnings: list[str]

    def headline(self, log: Log) -> str:
        """As in "coxian with 3 phases, fitted to 500 durations of calls.csv, in seconds"."""
        spec, phases = self.result.spec, self.result.phases
        what = "duration" if self.kind == "samples" else "arrival"
        return (
            f"{spec['kind']}{f' with {phases} phases' * (phases > 1)}, "
            f"fitted to {self.size:,} {what}{'s' * (self.size != 1)}"
            + ("" if log.file is None else f" of {source_name(log.file)}")
            + (f", in {self.unit}" if self.unit else ", in the unit of the data")
        )


def fit_log(source: "Source | None", log: Log) -> FittedLog:
    seen = read_observations(source, log)
    settings = seen.kind, seen.day, log.method, log.max_phases, log.ties, log.max_gap, log.profile
    state = hashlib.sha256(repr(settings).encode())
    for values in (seen.values, seen.local):
        state.update(b"" if values is None else values.astype("<f8").tobytes())
    digest = state.hexdigest()
    if digest not in _fits:
        if len(_fits) >= _KEPT:
            del _fits[next(iter(_fits))]
        try:
            # Threads would add up in another order, and the fit is part of a study's fingerprint.
            with threadpool_limits(1):
                _fits[digest] = _fit(seen, log)
        except StudyError as error:
            file = None if source is None else source_name(source)
            raise StudyError(error.cause, error.path, file) from None
    result, waits = _fits[digest]
    notes, warnings = seen.notes + result.notes, seen.warnings + result.warnings
    return FittedLog(seen.kind, len(seen.values), seen.unit, digest, result, waits, notes, warnings)


def _fit(seen: Observations, log: Log) -> tuple[Result, list[Waits]]:
    if seen.local is None:
        result = fit_durations(seen.values, log.max_phases, log.method == "moments")
        replayed = seen.values
    else:
        clock = Clock(seen.local, seen.day)
        trace = prepare_trace(seen.values, clock, log.ties, log.max_gap, log.profile)
        result, replayed = fit_stream(trace, log.max_phases), trace.customer_gaps()
    waits = compare_waits(result.spec, replayed, seen.kind == "trace")
    result.warnings += queue_warnings(waits[0], result.spec["kind"], replayed, seen.kind == "trace")
    return result, waits
