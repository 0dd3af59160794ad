"""What makes a model hard, in a few coarse classes."""

from bisect import bisect_right

import numpy as np

from benchmarks.calibration.reference.parts import Data, phases
from benchmarks.calibration.reference.queues import Queues


def traits(model: Data) -> dict[str, str]:
    """The class of a network under each heading; other kinds have none."""
    if model["kind"] != "network":
        return {}
    queues = Queues.of(model)
    services = [spec["service"] for spec in model["queues"].values()]
    times = [phases(service) for service in services if service["kind"] != "msp"]
    scv = max((time.moment(2) / time.moment(1) ** 2 - 1 for time in times), default=1)
    loops = np.linalg.matrix_power(queues.routing, len(queues.names)).any()
    batches = any(n.max() > 1 for stream in queues.streams for n, _ in stream.batches)
    phased = any(len(stream.D0) > 1 for stream in queues.streams)
    return {
        "load": _band(queues.load, 0.1, 0.5, 0.7, 0.85, 0.95),
        "largest scv": _band(scv, 0.2, 1.5, 4, 10),
        "rates apart": _band(queues.speeds.max() / queues.speeds.min(), 1, 4, 60, 1000),
        "feedback": "yes" if loops else "no",
        "arrivals": "batches" if batches else "with phases" if phased else "Poisson",
    }


def _band(value: float, *edges: float) -> str:
    band = bisect_right(edges[1:-1], value)
    return f"{edges[band]} to {edges[band + 1]}"
