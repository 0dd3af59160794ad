import numpy as np
import pytest

from pipeline import StudyError, load_study
from pipeline.study._sweep import Sweep

MM1 = {
    "kind": "queue",
    "arrivals": {"kind": "poisson", "rate": 0.5},
    "service": {"kind": "exponential", "mean": 1},
}


def queue_study(parameters, measures=("total_mean",), sections=None, **fields):
    """An M/M/1 queue at load 0.5, with some of its fields replaced."""
    study = {"parameters": parameters, "model": MM1 | fields, "measures": list(measures)}
    return study | (sections or {})


def poisson(rate):
    return {"kind": "poisson", "rate": rate}


def exponential(mean):
    return {"kind": "exponential", "mean": mean}


def sweep_of(source, overrides=None):
    return Sweep(load_study(source, overrides))


def solve_all(sweep):
    return sweep.solve_region((slice(None),) * len(sweep.dims))


def curves_of(sweep):
    _, groups = sweep.groups((slice(None),) * len(sweep.dims))
    return [group.curve for group in groups if group.curve]


def mm1_mean(load):
    return np.asarray(load) / (1 - np.asarray(load))


def refusal(source, overrides=None):
    with pytest.raises(StudyError) as caught:
        load_study(source, overrides)
    return caught.value
