"""qstudy's side: public calls only."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from distributed import Client, LocalCluster

Data = dict[str, Any]


@contextmanager
def one_worker() -> Iterator[Client]:
    """The peers use one core, so studies get one too."""
    with (
        LocalCluster(
            n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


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
