"""What the installed package says of itself, and pickles written by the first release."""

import importlib.metadata
import importlib.resources
import pickle

import pipeline
from pipeline._former_modules import _MOVED
from pipeline.models._kinds._union import parse_model
from pipeline.study._loading import load_study
from tests.solvers.helpers import line, station


def test_the_version_is_that_of_the_distribution():
    assert pipeline.__version__ == importlib.metadata.version("qstudy")


def test_type_checkers_may_read_the_package():
    assert importlib.resources.files("pipeline").joinpath("py.typed").is_file()


def with_former_modules(value):
    text = pickle.dumps(value, protocol=0)
    for former, present in _MOVED.items():
        text = text.replace(f"cpipeline.{present}\n".encode(), f"c{former}\n".encode())
    return text


def test_a_pickle_that_names_former_modules_loads():
    model = parse_model(line(station(0.5, 2), station(0.4)))
    text = with_former_modules(model)
    assert b"pipeline.models._network\n" in text
    assert pickle.loads(text) == model


def test_a_former_pickle_of_a_study_from_a_file_loads():
    study = load_study("tandem-order")
    text = with_former_modules(study)
    assert b"pipeline.study._origin\n" in text
    assert pickle.loads(text).model == study.model


def test_every_former_module_imports():
    assert all(vars(importlib.import_module(name)) for name in _MOVED)
