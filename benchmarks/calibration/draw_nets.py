"""Random Petri nets."""

from random import Random

from benchmarks.calibration import draw_parts as draw
from benchmarks.calibration.reference.parts import Data


def petri_net(random: Random) -> Data:
    places, transitions = random.choice([_workshop, _workshop, _priorities, _breakdowns])(random)
    return {"kind": "petri_net", "places": places, "transitions": transitions}


def _workshop(random: Random) -> tuple[Data, Data]:
    """A closed net: jobs fork into weighted parts, which may be reworked, and join again."""
    weight = random.randint(1, 2)
    arcs: Data = {
        "fork": {"in": {"idle": 1}, "out": {"left": weight, "right": 1}},
        "make_left": {"in": {"left": 1}, "out": {"left_done": 1}},
        "make_right": {"in": {"right": 1}, "out": {"right_done": 1}},
        "join": {"in": {"left_done": weight, "right_done": 1}, "out": {"idle": 1}},
    }
    if random.random() < 0.5:
        arcs["rework"] = {"in": {"right_done": 1}, "out": {"right": 1}}
    if random.random() < 0.5:
        arcs["make_right"]["inhibit"] = {"left": random.randint(1, 4)}
    for spec, mean in zip(arcs.values(), draw.means(random, len(arcs)), strict=True):
        spec["rate"] = draw.short(1 / mean)
        if random.random() < 0.25:
            spec["servers"] = "infinite"
    empty = dict.fromkeys(["left", "right", "left_done", "right_done"], 0)
    return {"idle": random.randint(2, 20), **empty}, arcs


def _priorities(random: Random) -> tuple[Data, Data]:
    """Two unbounded places; `low` is served only while `high` is empty, and arrives in groups."""
    high, low = (draw.short(1 / mean) for mean in draw.means(random, 2))
    loads, group = draw.shares(random, 2, draw.load(random)), random.randint(1, 3)
    return {"high": 0, "low": 0}, {
        "urgent": {"out": {"high": 1}, "rate": draw.short(loads[0] * high)},
        "routine": {"out": {"low": group}, "rate": draw.short(loads[1] * low / group)},
        "serve_high": {"in": {"high": 1}, "rate": high},
        "serve_low": {"in": {"low": 1}, "inhibit": {"high": 1}, "rate": low},
    }


def _breakdowns(random: Random) -> tuple[Data, Data]:
    """An unbounded place, served by a machine that fails."""
    serve, repair = (draw.short(1 / mean) for mean in draw.means(random, 2))
    fail = draw.short(repair * draw.log_uniform(random, 0.02, 1))
    rate = draw.short(draw.load(random) * serve * repair / (repair + fail))
    return {"jobs": 0, "up": 1, "down": 0}, {
        "arrive": {"out": {"jobs": 1}, "rate": rate},
        "serve": {"in": {"jobs": 1, "up": 1}, "out": {"up": 1}, "rate": serve},
        "fail": {"in": {"up": 1}, "out": {"down": 1}, "rate": fail},
        "repair": {"in": {"down": 1}, "out": {"up": 1}, "rate": repair},
    }
