"""Random times and numbers, drawn ahead in blocks for the compiled simulators to use up.

Each source has a generator of its own, seeded by its name. So a station gets the same variates in
every point of a study, wherever it stands and whatever else happens: common random numbers.
"""

import hashlib
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pipeline._jit import kernel
from pipeline.models._components import _distributions as times

Time = times.PhaseTypeKinds | times.GeneralKinds
Sampler = Callable[[np.random.Generator, int], np.ndarray]

BLOCK = 4096
SOURCE = np.dtype([("used", "i8"), ("drawn", "i8"), ("mean", "f8")], align=True)
# Waits depend on second moments. This many samples show those to about a fifth.
SAMPLES_A_KURTOSIS = 20


def generator(seed: int, *name: str) -> np.random.Generator:
    digest = hashlib.sha256("\0".join(name).encode(errors="replace")).digest()
    return np.random.Generator(np.random.SFC64([seed, int.from_bytes(digest[:16])]))


class Law(NamedTuple):
    """`kurtosis` is E X⁴ / (E X²)², which says how many samples it takes to show the tail."""

    sample: Sampler
    mean: float
    kurtosis: float = 0.0


UNIFORM = Law(lambda random, count: random.random(count), 0.5)
EXPONENTIAL = Law(lambda random, count: random.standard_exponential(count), 1.0)


def discrete(values: Sequence[float], probabilities: Sequence[float]) -> Law:
    x, p = np.array(values, dtype=float), np.array(probabilities) / math.fsum(probabilities)
    shares = x / x.max()
    return Law(_choice(x, p), float(p @ x), float(p @ shares**4 / (p @ shares**2) ** 2))


def _choice(values: np.ndarray, probabilities: np.ndarray) -> Sampler:
    edges = np.cumsum(probabilities)[:-1]
    if len(edges) == 1:
        return lambda random, count: values.take(random.random(count) >= edges[0])
    return lambda random, count: values[np.searchsorted(edges, random.random(count), "right")]


def law_of(time: Time) -> Law:
    second = np.float64(time.moment(2))
    return Law(_sampler(time), time.moment(1), float(time.moment(4) / second / second))


def _sampler(time: Time) -> Sampler:
    mean, scv = time.moment(1), time.scv or 0.0
    match time:
        case times.Exponential():
            return _stages(1, mean)
        case times.Erlang():
            return _stages(time.stages, mean / time.stages)
        case times.Fit():
            return _two_moments(mean, scv)
        case times.Hyperexponential():
            probabilities, rates = time._branches()
            return _branches(np.array(probabilities), 1 / np.array(rates))
        case times.Deterministic():
            return lambda random, count: np.full(count, mean)
        case times.Discrete():
            return discrete(time.values, time.probabilities).sample
        case times.Gamma():
            return lambda random, count: random.gamma(1 / scv, mean * scv, count)
        case times.Lognormal():
            square = math.log1p(scv)
            return lambda random, n: (
                mean * np.exp(square**0.5 * random.standard_normal(n) - square / 2)
            )
        case times.Weibull():
            power = 1 / times.weibull_shape(scv)
            scale = mean / math.gamma(1 + power)
            return lambda random, count: scale * random.standard_exponential(count) ** power
        case times.Uniform():
            return lambda random, count: random.uniform(time.low, time.high, count)
    form = times.phase_form(time)
    outflow = -form.T.diagonal()
    onward = np.cumsum(np.vstack([(form.T + np.diag(outflow)) / outflow[:, None], form.alpha]), 1)
    return lambda random, count: _absorption_times(random, onward, 1 / outflow, count)


def _stages(stages: int, mean_of_one: float) -> Sampler:
    if stages > 4:
        return lambda random, count: random.gamma(stages, mean_of_one, count)
    return lambda random, n: mean_of_one * random.standard_exponential((stages, n)).sum(axis=0)


def _branches(probabilities: np.ndarray, means: np.ndarray) -> Sampler:
    choose = _choice(means, probabilities)
    return lambda random, count: random.standard_exponential(count) * choose(random, count)


def _two_moments(mean: float, scv: float) -> Sampler:
    """Balanced branches above an scv of 1, and a mix of k - 1 and k stages below."""
    if abs(round(1 / scv) * scv - 1) < 1e-12:
        return _stages(round(1 / scv), mean * scv)
    if scv > 1:
        shares = (1 + np.array([1, -1]) * math.sqrt((scv - 1) / (scv + 1))) / 2
        return _branches(shares, mean / 2 / shares)
    k = math.ceil(1 / scv)
    fewer = (k * scv - math.sqrt(k * (1 + scv) - k**2 * scv)) / (1 + scv)
    stage = mean / (k - fewer)
    most = _stages(k - 1, stage)
    return lambda r, n: most(r, n) + stage * r.standard_exponential(n) * (r.random(n) >= fewer)


@kernel
def _absorption_times(
    random: np.random.Generator, onward: np.ndarray, stays: np.ndarray, count: int
) -> np.ndarray:
    """Row i of `onward` cumulates the chances of the phase after i. The last row starts a time."""
    result, end = np.zeros(count), len(stays)
    for index in range(count):
        phase = np.searchsorted(onward[end], random.random(), "right")
        while phase < end:
            result[index] += stays[phase] * random.standard_exponential()
            phase = np.searchsorted(onward[phase], random.random(), "right")
    return result


class Sources:
    """A ring of variates for each source. `margin` is the most that one event may take of one."""

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._laws: list[Law] = []
        self._generators: list[np.random.Generator] = []
        self._needed: dict[int, tuple[str, bool]] = {}

    def add(self, law: Law, *name: str) -> int:
        self._laws.append(law)
        self._generators.append(generator(self._seed, *name))
        return len(self._laws) - 1

    def require(self, source: int, subject: str, is_sure: bool = True) -> None:
        """Doubt a run that has not seen this source's tail, unless it may have no need of it."""
        self._needed[source] = subject, is_sure

    def __len__(self) -> int:
        return len(self._laws)

    def allocate(self, margin: int) -> None:
        self.margin = margin
        self.records = np.zeros(len(self._laws), SOURCE)
        self.records["mean"] = [law.mean for law in self._laws]
        # Memory is touched only as it is filled.
        self.variates = np.empty((len(self._laws), 1 << (2 * margin + 3 * BLOCK).bit_length()))
        self.refill(enough=margin + 1)

    def refill(self, enough: int | None = None) -> None:
        """Blocks have one size, so a source's variates do not depend on when they are drawn."""
        used, drawn, size = self.records["used"], self.records["drawn"], self.variates.shape[1]
        goal = np.minimum(
            used + size - BLOCK, 2 * used + self.margin + 1 if enough is None else enough
        )
        for source in np.flatnonzero(drawn < goal).tolist():
            sample, random = self._laws[source].sample, self._generators[source]
            for start in range(drawn[source], goal[source], BLOCK):
                self.variates[source, start % size :][:BLOCK] = sample(random, BLOCK)
            drawn[source] = start + BLOCK

    def doubt(self) -> str:
        for source, (subject, is_sure) in self._needed.items():
            used = int(self.records["used"][source])
            needed = SAMPLES_A_KURTOSIS * self._laws[source].kurtosis
            if not used >= needed and (is_sure or used > 6 * SAMPLES_A_KURTOSIS):
                return f"it drew {subject} {used:,} times, and its tail takes {needed:.2g} to show"
        return ""
