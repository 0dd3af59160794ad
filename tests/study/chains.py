"""Small chains and nets with known answers."""

import numpy as np

import pipeline
from pipeline._status import Status


def birth_death(up, down=1, **fields):
    transitions = {
        "up": {"rate": up, "change": {"n": 1}},
        "down": {"guard": "n > 0", "rate": down, "change": {"n": -1}},
    }
    return chain({"n": 0}, transitions, **({"rewards": {"mean": "n"}} | fields))


def chain(variables, transitions, **fields):
    return {"kind": "markov_chain", "variables": variables, "transitions": transitions} | fields


def by_function(moves, variables=None, **fields):
    rewards = {"mean": lambda state: state[0]}
    model = {"kind": "markov_chain", "variables": variables or {"n": 0}, "moves": moves}
    return model | {"rewards": rewards} | fields


def net(places, transitions):
    return {"kind": "petri_net", "places": places, "transitions": transitions}


def assert_solves_to(model, measure, expected, **options):
    """The point is ok, and its error covers its distance from the truth."""
    result = pipeline.solve(model, [measure], **options)
    assert result.status == Status.OK, result.message.item()
    miss = abs(result[measure].values - expected)
    assert (miss <= result[f"{measure}_error"].values + 1e-12 * np.abs(expected)).all()
    return result
