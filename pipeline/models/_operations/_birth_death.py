"""The Mₜ/M/sₜ/K+M queue, whose number present is a birth-death process.

A customer who comes at time t with m others ahead starts service once m falls below s. Until then m
falls at the rate s μ + (m - s) θ, and the customer gives up at the rate θ. The chance of starting
by t + x solves the backward equations of that process, through any changes of s on the way. See
Green and Soares, "Computing Time-Dependent Waiting Time Probabilities in M(t)/M/s(t) Queuing
Systems", 2007.
"""

import itertools
from collections.abc import Iterator, Mapping

import numpy as np
from scipy import sparse, special

from pipeline._poisson import poisson_pmf
from pipeline.chains._dynamics import TooLarge
from pipeline.chains._timeline import Course, Piece
from pipeline.models._components._distributions import is_exponential
from pipeline.models._operations._layout import Layout
from pipeline.models._operations._timeline import Changes, LayoutTimeline

MAX_LEVEL = 5_000_000
# A probability that is left out of a service level, relative to 1.
_NEGLIGIBLE = 1e-17


class BirthDeathTimeline(LayoutTimeline):
    rewards = frozenset(
        {"total_mean", "p_empty", "total_tail", "queue_mean", "p_server_free", "service_level"}
    )

    @staticmethod
    def describes(layout: Layout) -> bool:
        """For a model whose options are all on the list of `Shortcut.BIRTH_DEATH`."""
        station = layout.stations[0]
        times = [station.service, *filter(None, [station.patience])]
        return layout.is_poisson and all(map(is_exponential, times))

    def first_level(self, scale: float) -> int:
        """Levels are cheap here, and a second pass is not."""
        level = super().first_level(scale)
        return level + int(5 * level**0.5)

    def course(self, level: int, scale: float, horizon: float, seconds: float) -> Course:
        if (level := int(min(level, self.layout.limits[0]))) > MAX_LEVEL:
            raise TooLarge(f"it needs more than {MAX_LEVEL:,} states, which is the limit")
        return _BirthDeathCourse(self.layout, level, scale, horizon)


class _BirthDeathCourse(Course):
    def __init__(self, layout: Layout, level: int, scale: float, horizon: float) -> None:
        self._layout, self._changes, patience = (
            layout,
            Changes.of(layout, horizon),
            layout.stations[0].patience,
        )
        self._numbers = np.arange(level + 1)
        self._has_room = self._numbers < layout.limits[0]
        self._rates = scale * np.array([source.process.queue_rates[0] for source in layout.sources])
        self._mu = 1 / layout.means[0, 0]
        self._theta = 0.0 if patience is None else 1 / patience.moment(1)
        self.start, self._servers = 1.0 * (np.arange(level + 2) == layout.initial[0, 0]), 0

    def _deaths(self, servers: int) -> np.ndarray:
        busy = np.minimum(self._numbers, servers)
        return self._mu * busy + self._theta * (self._numbers - busy)

    def pieces(self) -> Iterator[Piece]:
        changes = self._changes
        for end, factors, (servers,) in zip(
            changes.ends, changes.factors, changes.servers, strict=True
        ):
            self._servers, births = servers, (factors @ self._rates) * self._has_room
            between = sparse.diags_array([self._deaths(servers)[1:], births[:-1]], offsets=[-1, 1])
            yield Piece(end, between.tocsr(), births * (self._numbers == self._numbers[-1]))

    def reward(self, name: str, time: float, at: Mapping[str, np.ndarray]) -> np.ndarray:
        numbers = self._numbers
        match name:
            case "service_level":
                levels = [self._starts_within(time, x) for x in at["x"].tolist()]
                return np.transpose(levels) * self._has_room[:, None]
            case "total_tail":
                return numbers[:, None] > at["n"]
            case "p_server_free":
                return numbers < self._servers
            case "p_empty":
                return numbers == 0
        return numbers if name == "total_mean" else numbers[:, None]

    def _starts_within(self, time: float, x: float) -> np.ndarray:
        """By the number of customers ahead."""
        changes, end = Changes.of(self._layout, time + x), time + x
        chances = np.zeros(len(self._numbers))
        for index in range(
            len(changes.times) - 1, np.searchsorted(changes.times, time, "right") - 2, -1
        ):
            servers, begins = changes.servers[index, 0], max(changes.times[index], time)
            chances[:servers] = 1
            if servers < len(chances):
                chances[servers:] = self._earlier(chances[servers:], servers, end - begins)
            end = begins
        return chances

    def _earlier(self, chances: np.ndarray, servers: int, span: float) -> np.ndarray:
        """The chances of those who wait, `span` earlier, by uniformization."""
        deaths = self._deaths(servers)[servers:]
        rate = deaths[-1] + self._theta
        if not rate * span:
            return chances
        moving, staying = deaths / rate, (deaths[-1] - deaths) / rate
        state, result = np.append(1.0, chances), np.zeros(len(chances))
        for first in itertools.count(0, 64):
            steps = first + np.arange(64)
            for weight in poisson_pmf(steps, np.array([rate * span]))[0].tolist():
                result += weight * state[1:]
                before, state[1:] = state.copy(), moving * state[:-1] + staying * state[1:]
            left = special.pdtrc(steps[-1], rate * span)
            if left < _NEGLIGIBLE or (state == before).all():
                break
        return result + left * state[1:]
