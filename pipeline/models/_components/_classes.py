"""A class of customers."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from pipeline._errors import StudyError
from pipeline._validation import Integer, Spec
from pipeline.models._components._routing import Routing
from pipeline.models._components._streams import Arrivals

MAX_POPULATION = 1_000_000
Population = Annotated[Integer, Field(ge=1, le=MAX_POPULATION)]


class CustomerClass(Spec):
    """Open with `arrivals`, or closed with a `population`. Without `routing` it takes the model's.

    A class that the model's own `mmap` brings needs neither.
    """

    arrivals: Arrivals = ()
    population: Population | None = None
    routing: Routing | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.arrivals and self.population:
            raise StudyError("give either arrivals or a population, but not both", ["population"])
        return self
