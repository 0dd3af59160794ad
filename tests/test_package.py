"""What the installed package says of itself, and pickles written by the first release."""

import importlib.metadata
import importlib.resources
import pickle

import pipeline
from pipeline._former_modules import _MOVED
from pipeline.models._kinds._union import parse_model
from tests.solvers.helpers import line, station


def test_the_version_is_that_of_the_distribution():
    assert pipeline.__version__ == importlib.metadata.version("qstudy")


def test_type_checkers_may_read_the_package():
    assert importlib.resources.files("pipeline").joinpath("py.typed").is_file()


def test_a_pickle_that_names_former_modules_loads():
    model = parse_model(line(station(0.5, 2), station(0.4)))
    text = pickle.dumps(model, protocol=0)
    for former, present in _MOVED.items():
        text = text.replace(f"cpipeline.{present}\n".encode(), f"c{former}\n".encode())
    assert b"pipeline.models._network\n" in text
    assert pickle.loads(text) == model


def test_every_former_module_imports():
    assert all(vars(importlib.import_module(name)) for name in _MOVED)
