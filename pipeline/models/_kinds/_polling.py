"""Cyclic polling. See Koole, "On the Power Series Algorithm", 1994, section 3.1."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from pipeline._validation import Integer, Name, Probability, Spec, keyword
from pipeline.chains._dynamics import Dynamics
from pipeline.models._base import MAX_QUEUES, OpenModel
from pipeline.models._components._distributions import Distribution
from pipeline.models._components._station import check_positive_phase_type

MAX_LIMIT = 1000


class Limited(Spec):
    """Serve at most this many customers a visit."""

    limited: Annotated[Integer, Field(ge=1, le=MAX_LIMIT)]


class Bernoulli(Spec):
    """After each service, serve another at this queue with this probability."""

    bernoulli: Probability


def _form(value: Any) -> str:
    if isinstance(value, Bernoulli) or (isinstance(value, Mapping) and "bernoulli" in value):
        return "by chance"
    return "by count" if isinstance(value, Limited | Mapping) else "by name"


Discipline = Annotated[
    Annotated[Literal["exhaustive", "gated"], Tag("by name")]
    | Annotated[Limited, Tag("by count")]
    | Annotated[Bernoulli, Tag("by chance")],
    Discriminator(_form),
    BeforeValidator(keyword),
]


class PolledQueue(Spec):
    """A queue of a polling model. `switchover` is the time to move on to the next queue."""

    service: Distribution
    switchover: Distribution | None = None
    discipline: Discipline = "exhaustive"

    @model_validator(mode="after")
    def _check_times(self) -> Self:
        check_positive_phase_type(self.service, "service", "in a polling model")
        if self.switchover is not None:
            check_positive_phase_type(self.switchover, "switchover", "in a polling model")
        return self


class Polling(OpenModel):
    """One server visits the queues in the order written, and keeps cycling when all are empty."""

    kind: Literal["polling"] = "polling"
    queues: Annotated[dict[Name, PolledQueue], Field(min_length=1, max_length=MAX_QUEUES)]

    def _queue_names(self) -> tuple[str, ...]:
        return tuple(self.queues)

    def _dynamics(self) -> Dynamics:
        from pipeline.models._kinds._polling_dynamics import PollingDynamics

        return PollingDynamics(self)
