"""All model kinds, and their validation."""

from functools import cache
from typing import Annotated, Any

from pydantic import TypeAdapter

from pipeline._validation import BY_KIND, PLAIN_KIND, validate
from pipeline.models._kinds._coupled_processors import CoupledProcessors
from pipeline.models._kinds._fork_join import ForkJoin
from pipeline.models._kinds._markov_chain import MarkovChain
from pipeline.models._kinds._network import Network
from pipeline.models._kinds._petri_net import PetriNet
from pipeline.models._kinds._polling import Polling
from pipeline.models._kinds._queue import Queue
from pipeline.models._kinds._shortest_queue import ShortestQueue

Model = Annotated[
    Queue
    | Network
    | ForkJoin
    | ShortestQueue
    | CoupledProcessors
    | Polling
    | PetriNet
    | MarkovChain,
    BY_KIND,
    PLAIN_KIND,
]


@cache
def _adapter() -> TypeAdapter[Model]:
    return TypeAdapter(Model)


def parse_model(data: Any) -> Model:
    """A typed model from a mapping in the study format. Raises `StudyError`."""
    return validate(_adapter(), data)
