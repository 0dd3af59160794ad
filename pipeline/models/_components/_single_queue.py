"""A model as one first-come, first-served station, for methods that need no chain."""

from typing import NamedTuple

from pipeline.models._components._mmap import ArrivalProcess
from pipeline.models._components._station import Station
from pipeline.models._components._streams import Arrivals, arrival_process


class SingleQueue(NamedTuple):
    """Streams into a station with at most `servers`, a `capacity` and a `first_service`."""

    streams: Arrivals
    station: Station
    has_no_options: bool

    def arrivals(self) -> ArrivalProcess:
        return arrival_process(self.streams, ("queue",), "queue")
