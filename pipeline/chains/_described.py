"""The way from any model to its states and moves."""

from pipeline.models._dynamics import Dynamics
from pipeline.models._kinds import Model


def dynamics_of(model: Model) -> Dynamics:
    return model._dynamics()
