"""What users say about a station: its service, servers and capacity."""

import math
from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from pipeline._errors import StudyError
from pipeline._linalg import closed_classes, reachable, stationary
from pipeline._validation import BY_KIND, PLAIN_KIND, Integer, Spec
from pipeline.models._components._distributions import (
    Distribution,
    GeneralKinds,
    PhaseTypeKinds,
    is_phase_type,
    phase_form,
)
from pipeline.models._components._matrix_fields import Matrix, Probabilities, mend_generator
from pipeline.models._shortcuts import GENERAL_TIMES, MANY_PHASES

MAX_SERVERS = 10_000
MAX_STATION_PHASES = 2_000
MAX_STATION_RATES = 50_000_000
MAX_CAPACITY = 10**9


def _by_queue_length(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    try:
        nested = isinstance(value[0][0], list | tuple | np.ndarray)
    except (TypeError, IndexError, KeyError):
        nested = False
    return value if nested else [value]


MatrixByLength = Annotated[
    tuple[Matrix, ...],
    Field(min_length=1, max_length=MAX_SERVERS),
    BeforeValidator(_by_queue_length),
]


def _service_rate(moving: np.ndarray, ending: np.ndarray) -> float:
    """Services per unit time at these rates, in the slowest phases that can trap the process."""
    rates = moving + ending
    return min(
        float(stationary(rates[np.ix_(phases, phases)]) @ ending[phases].sum(axis=1))
        for phases in closed_classes(rates)
    )


class MSP(Spec):
    """A Markovian service process: `S0` moves the phase, and `S1` also ends a service.

    Each is a matrix, or a list of them for queue lengths 1, 2, …, the last holding from there on.
    While the queue is empty the phase stands still, or with `phi` restarts from `phi`.
    """

    kind: Literal["msp"] = "msp"
    S0: MatrixByLength
    S1: MatrixByLength
    phi: Probabilities | None = None

    def _pairs(self) -> list[list[np.ndarray]]:
        """The mended (S0, S1) for each queue length from 1."""
        pairs = []
        for index in range(max(len(self.S0), len(self.S1))):
            parts = [np.array(side[min(index, len(side) - 1)]) for side in (self.S0, self.S1)]
            try:
                pairs.append(mend_generator(parts, ["S0", "S1"]))
            except StudyError as error:
                if len(self.S0) == len(self.S1) == 1:
                    raise
                cause = f"at queue length {index + 1}, {error.cause}"
                raise StudyError(cause, error.path[:1]) from None
        return pairs

    @property
    def _depends_on_length(self) -> bool:
        return max(len(self.S0), len(self.S1)) > 1

    def _saturated_rate(self) -> float:
        return _service_rate(*self._pairs()[-1])

    def _slows_down(self) -> bool:
        """Whether some queue is served more slowly than a shorter one."""
        rates = np.array([_service_rate(*pair) for pair in self._pairs()])
        return bool((rates[1:] < (1 - 1e-12) * rates[:-1]).any())

    @model_validator(mode="after")
    def _check(self) -> Self:
        pairs = self._pairs()
        size = len(pairs[0][0])
        if any(len(moving) != size for moving, _ in pairs):
            raise StudyError("the matrices of all queue lengths must have the same size", ["S0"])
        if self.phi is not None and len(self.phi) != size:
            raise StudyError(f"give one probability for each of the {size} phases", ["phi"])
        moving, ending = pairs[-1]
        ends = reachable(moving.T, ending.sum(axis=1) > 0)
        if not ends.all():
            cause = f"from phase {ends.argmin()} no service ever ends; give that phase a rate here"
            raise StudyError(cause, ["S1"])
        return self


Service = Annotated[PhaseTypeKinds | GeneralKinds | MSP, BY_KIND, PLAIN_KIND]


class Station(Spec):
    """A queue served first come, first served by identical `servers`.

    `first_service` is for the customer who starts a busy period. `capacity` counts those in
    service; of a batch, the customers who do not fit are lost.
    """

    service: Service
    servers: Annotated[Integer, Field(ge=1, le=MAX_SERVERS)] = 1
    first_service: Distribution | None = None
    capacity: Annotated[Integer, Field(ge=1, le=MAX_CAPACITY)] | None = None

    @model_validator(mode="after")
    def _check_station(self) -> Self:
        if self.capacity is not None and self.capacity < self.servers:
            cause = f"it counts customers in service too, so make it at least {self.servers}"
            raise StudyError(cause, ["capacity"])
        if isinstance(self.service, MSP) and (self.servers > 1 or self.first_service is not None):
            cause = "an msp describes the whole station; put this in its matrices instead"
            raise StudyError(cause, ["servers" if self.servers > 1 else "first_service"])
        return self

    def _times(self) -> dict[str, PhaseTypeKinds | GeneralKinds]:
        times = {"service": self.service, "first_service": self.first_service}
        return {name: time for name, time in times.items() if not isinstance(time, MSP | None)}

    def _has_phases(self) -> bool:
        return all(map(is_phase_type, self._times().values()))

    def _implied_options(self) -> Iterable[str]:
        if not all(map(has_positive_phases, self._times().values())):
            return [GENERAL_TIMES]
        count = self._phase_count() if self.servers > 1 else 1
        is_large = count > MAX_STATION_PHASES or count**2 * self.servers > MAX_STATION_RATES
        return [MANY_PHASES] * is_large

    def _phase_count(self) -> int:
        """The joint phases of the servers when all are busy."""
        regular, *first = [len(phase_form(time).alpha) for time in self._times().values()]
        count = math.comb(self.servers + regular - 1, regular - 1)
        return count + sum(first) * math.comb(self.servers + regular - 2, regular - 1)

    def _service_rate(self) -> float:
        """Services per unit time while the queue is long."""
        if isinstance(self.service, MSP):
            return self.service._saturated_rate()
        return self.servers / self.service.moment(1)


def has_positive_phases(time: PhaseTypeKinds | GeneralKinds) -> bool:
    return is_phase_type(time) and not time._can_be_zero()
