"""What all model kinds have in common, and what those with arrivals and queues have."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Annotated, ClassVar, Self

from pydantic import Discriminator, Field, Tag, model_validator

from pipeline._errors import StudyError, under, unknown
from pipeline._measures import MEASURES, Measure
from pipeline._validation import Integer, Name, Positive, Spec
from pipeline.chains._dynamics import Dynamics
from pipeline.models._components._arrivals import Arrivals, arrival_process, check_arrivals
from pipeline.models._components._station import Station

MAX_QUEUES = 16
MAX_INITIAL_CUSTOMERS = 1_000_000


class ModelBase(Spec):
    """A model kind names its measures and describes its chain."""

    _MEASURE_NAMES: ClassVar[tuple[str, ...]]

    @abstractmethod
    def _axes(self) -> dict[str, tuple[str, ...]]:
        """The labels along each of the result's dimensions that the model names."""

    @abstractmethod
    def _dynamics(self) -> Dynamics: ...

    def _measures(self) -> dict[str, Measure]:
        return {name: MEASURES[name] for name in self._MEASURE_NAMES}


_Customers = Annotated[Integer, Field(ge=0, le=MAX_INITIAL_CUSTOMERS)]
_CustomersByQueue = Annotated[
    Annotated[dict[Name, _Customers], Tag("by queue")] | Annotated[_Customers, Tag("number")],
    Discriminator(lambda value: "by queue" if isinstance(value, Mapping) else "number"),
]


class Initial(Spec):
    """Where transient measures start: `customers`, by queue if there are several, and a phase."""

    customers: _CustomersByQueue = 0
    arrival_phase: Annotated[Integer, Field(ge=0)] = 0


class OpenModel(ModelBase):
    """Queues fed by arrival streams. `load` rescales the streams' time to that utilisation."""

    _MEASURE_NAMES: ClassVar[tuple[str, ...]] = (
        *("total_mean", "total_variance", "p_empty", "sojourn_mean", "total_pmf", "total_tail"),
        *("queue_mean", "queue_variance", "utilization", "throughput", "queue_pmf"),
        *("queue_covariance", "queue_wait_mean", "transient_total_mean", "transient_p_empty"),
        *("transient_total_tail", "transient_queue_mean", "busy_period_tail"),
    )

    arrivals: Arrivals
    load: Positive | None = None
    initial: Initial | None = None

    @abstractmethod
    def _queue_names(self) -> tuple[str, ...]: ...

    def _capacity(self, queue: str) -> int | None:
        return None

    def _axes(self) -> dict[str, tuple[str, ...]]:
        return {"queue": self._queue_names(), "other_queue": self._queue_names()}

    def _initial_lengths(self) -> list[int]:
        customers = 0 if self.initial is None else self.initial.customers
        if isinstance(customers, int):
            return [customers] * len(self._queue_names())
        return [customers.get(name, 0) for name in self._queue_names()]

    @model_validator(mode="after")
    def _check_open(self) -> Self:
        try:
            check_arrivals(self.arrivals, self._queue_names())
        except StudyError as error:
            raise under(["arrivals"], error) from None
        if self.initial is not None:
            self._check_initial(self.initial)
        return self

    def _check_initial(self, initial: Initial) -> None:
        names, path = self._queue_names(), ["initial", "customers"]
        if isinstance(initial.customers, dict):
            for name in initial.customers:
                if name not in names:
                    raise StudyError(unknown("queue", name, names), [*path, name])
        elif initial.customers and len(names) > 1:
            raise StudyError(f"say where they are, as in {{{names[0]}: {initial.customers}}}", path)
        for name, length in zip(names, self._initial_lengths(), strict=True):
            if length > (self._capacity(name) or length):
                raise StudyError(f"{length} exceed the capacity of {name!r}; give fewer", path)
        if initial.arrival_phase:
            phases = len(arrival_process(self.arrivals, names, names[0]).D0)
            if initial.arrival_phase >= phases:
                cause = f"the arrivals have {phases} phases, counted from 0; give a lower one"
                raise StudyError(cause, ["initial", "arrival_phase"])


class StationsModel(OpenModel):
    """An open model of several stations."""

    queues: Annotated[dict[Name, Station], Field(min_length=1, max_length=MAX_QUEUES)]

    def _queue_names(self) -> tuple[str, ...]:
        return tuple(self.queues)

    def _capacity(self, queue: str) -> int | None:
        return self.queues[queue].capacity

    @model_validator(mode="after")
    def _check_stations(self) -> Self:
        for name, station in self.queues.items():
            try:
                station._check_times("outside a model of kind queue")
            except StudyError as error:
                raise under(["queues", name], error) from None
        return self

    def _refuse_destinations(self, reason: str) -> None:
        for index, stream in enumerate(self.arrivals):
            if any(stream._named_queues()):
                path = ("arrivals", index) if len(self.arrivals) > 1 else ("arrivals",)
                raise StudyError(f"{reason}, so a stream cannot name queues; remove them", path)
