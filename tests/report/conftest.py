import numpy as np
import pytest
import xarray as xr

from pipeline import reducers
from pipeline._status import Status
from tests.reducers.helpers import grid, marked, results
from tests.report.helpers import HOSTILE


@pytest.fixture(scope="module")
def hostile_tree():
    """Results with every status, whose every name and message tries to be more than text."""
    load, order, queue = grid(load=[0.2, 0.5, 0.8, 0.9, 1.1], order=HOSTILE[:2], queue=HOSTILE[2:])
    total = load / (1 - load) * order.copy(data=[1.0, 1.1])
    data = results(total_mean=total, queue_mean=total * queue.copy(data=np.full(queue.size, 0.25)))
    data = marked(data, Status.UNSTABLE, load=1.1)
    data = marked(data, Status.INEXACT, 2.0, load=0.9)
    data = marked(data, Status.FAILED, load=0.2, order=HOSTILE[1])
    data["method"] = xr.full_like(data["status"], "psa (order 20)", dtype=object)
    data["message"] = xr.where(data["status"] == Status.OK, "", HOSTILE[0]).astype(object)
    data.attrs = {
        "name": HOSTILE[0],
        "description": HOSTILE[1],
        "study": f"name: </pre>{HOSTILE[0]}",
        "fingerprint": "f00d",
        "versions": {"numpy": np.__version__},
        "reducer_errors": {"mine": HOSTILE[1]},
    }
    best = reducers.optimal_order(data, minimize="total_mean")
    return xr.DataTree.from_dict({"/": data, "best": best})
