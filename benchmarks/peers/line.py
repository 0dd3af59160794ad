"""The line of Erlang-2 queues that several rows share."""

from benchmarks.calibration.reference.parts import Data


def erlang_line(means: dict[str, float], load: object, order: object = None) -> Data:
    """Erlang-2 queues in series, by default in the order given."""
    return {
        "kind": "network",
        "load": load,
        "arrivals": {"kind": "poisson", "rate": 1},
        "queues": {
            name: {"service": {"kind": "erlang", "stages": 2, "mean": mean}}
            for name, mean in means.items()
        },
        "routing": {"kind": "series", "order": order or list(means)},
    }
