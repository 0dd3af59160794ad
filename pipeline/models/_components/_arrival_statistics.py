"""Figures that describe an arrival process in its steady state."""

from typing import Any

import numpy as np

from pipeline._errors import StudyError
from pipeline.models._components._mmap import ArrivalProcess
from pipeline.models._components._phase_type import PhaseForm

MAX_COUNT = 1_000_000
_ALIASING = 1e-14


def interarrival_time(process: ArrivalProcess) -> PhaseForm:
    """The time from one batch to the next."""
    entering = process.stationary @ (process.generator - process.D0)
    return PhaseForm(entering / entering.sum(), process.D0)


def autocorrelation(process: ArrivalProcess, lag: int) -> float:
    """The correlation of two times between batches that are `lag` apart."""
    if lag == 0:
        return 1.0
    time, sojourn = interarrival_time(process), np.linalg.inv(-process.D0)
    embedded = sojourn @ (process.generator - process.D0)
    later = np.linalg.matrix_power(embedded, lag) @ (sojourn.sum(axis=1) - time.mean)
    return float(time.alpha @ sojourn @ later / (time.moment(2) - time.mean**2))


def counting_matrices(process: ArrivalProcess, n: Any, time: Any) -> np.ndarray:
    """P(n, t), the coefficient of zⁿ in exp(D(z) t), with the axes of `time` and then of `n`."""
    from scipy.linalg import expm

    counts, times = np.asarray(n), np.asarray(time, dtype=float)
    if not np.all((counts >= 0) & (counts <= MAX_COUNT) & (counts % 1 == 0)):
        raise StudyError(f"expected whole numbers from 0 to {MAX_COUNT:,}", ["n"])
    if not np.all((times >= 0) & np.isfinite(times)):
        raise StudyError("expected finite times, 0 or more", ["time"])
    counts = counts.astype(int)
    half = 4 * counts.max(initial=0) + 32
    if half * process.D0.size > 10**8:
        raise StudyError("too large for a stream with this many phases; use smaller ones", ["n"])
    radius = _ALIASING ** (0.5 / half)
    z = radius * np.exp(-1j * np.pi * np.arange(half + 1) / half)
    D = sum((np.multiply.outer(z**size, rates) for (size,), rates in process.batches), process.D0)
    result = np.empty(times.shape + counts.shape + process.D0.shape)
    for index in np.ndindex(times.shape):
        result[index] = np.fft.irfft(expm(D * times[index]), 2 * half, axis=0)[counts]
    return np.clip(result / (radius**counts)[..., None, None], 0, 1)
