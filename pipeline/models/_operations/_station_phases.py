"""The phases of a station's times, as lists that plain Python can walk quickly."""

from typing import NamedTuple

import numpy as np

from pipeline.models._components._distributions import phase_form
from pipeline.models._components._station import MSP, Time

# Phases with their probabilities or rates.
Weighted = list[tuple[float, int]]


def weighted(weights: np.ndarray, first: int = 0) -> Weighted:
    return [(w, first + phase) for phase, w in enumerate(weights.tolist()) if w > 0]


class Phase(NamedTuple):
    moves: Weighted
    exit: float


class Phases(list[Phase]):
    """Those of several times, numbered through. Equal times share theirs."""

    def __init__(self) -> None:
        self._starts: dict[Time, Weighted] = {}

    def add(self, time: Time | None) -> Weighted:
        """How the time starts."""
        if time is None:
            return []
        if time not in self._starts:
            self._starts[time] = self.add_apart(time)
        return self._starts[time]

    def add_apart(self, time: Time) -> Weighted:
        form, first = phase_form(time), len(self)
        self.extend(map(Phase, (weighted(row, first) for row in form.T), form.exit.tolist()))
        return weighted(form.alpha / form.alpha.sum(), first)


class ServiceProcess:
    """By queue length and then by phase, an msp's moves that end no service and that end one."""

    def __init__(self, service: MSP) -> None:
        self.by_length = [
            list(zip(map(weighted, moving), map(weighted, ending), strict=True))
            for moving, ending in service._pairs()
        ]
        self.restart = None if service.phi is None else weighted(np.array(service.phi))
