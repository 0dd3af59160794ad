"""Random small models that combine the options, with times that have phases."""

from random import Random
from typing import Any

import pipeline
from benchmarks.calibration.reference.parts import Data
from pipeline.models._kinds._union import parse_model

MSP = {"kind": "msp", "S0": [[-3, 0.5], [0.2, -0.9]], "S1": [[2, 0.5], [0, 0.7]]}
MMPP = {"kind": "mmpp", "rates": [0.3, 1.2], "switching": [[-0.5, 0.5], [1, -1]]}


def _poisson(rate: float, **fields: Any) -> Data:
    return {"kind": "poisson", "rate": rate, **fields}


def _time(random: Random, mean: float) -> Data:
    scv = random.choice([1, 1, 1, 0.5, 2.5])
    return {"kind": "fit", "mean": round(mean * random.uniform(0.5, 1.5), 2), "scv": scv}


def _schedule(random: Random, values: list[float]) -> Data:
    values = [random.choice(values) for _ in range(3)]
    return {"times": [0, 1, 2.5], "values": values} | random.choice([{}, {"period": 4}])


def _station(random: Random, classes: list[str], has_schedules: bool) -> Data:
    servers = random.choice([1, 1, 2])
    fields: Data = {"service": _time(random, 0.7 * servers), "servers": servers}
    up = {"up": _time(random, 3), "down": _time(random, 0.7)}
    options: list[tuple[float, Data]] = [
        (0.1, {"servers": "infinite"}),
        (0.6 * has_schedules, {"servers": _schedule(random, [0, 1, 1, 2])}),
        (0.08, {"service": MSP | random.choice([{}, {"phi": [0.2, 0.8]}]), "servers": 1}),
        (0.5 * bool(classes), {"service": {"by_class": {c: _time(random, 0.7) for c in classes}}}),
        (0.15, {"first_service": _time(random, 1.5)}),
        (0.7, {"capacity": servers + random.randint(0, 2)}),
        (0.45, {"when_full": "block"}),
        (0.15, {"discipline": "processor_sharing"}),
        (
            0.55 * bool(classes),
            {
                "discipline": {
                    "priority": random.sample(classes, len(classes)),
                    "preemptive": random.random() < 0.6,
                }
            },
        ),
        (0.3, {"patience": _time(random, 1.5)}),
        (0.3, {"breakdowns": up | {"when": random.choice(["working", "always"])}}),
        (0.25, {"vacation": _time(random, 0.8)}),
        (
            0.2,
            {"service_batch": {"minimum": random.randint(1, 2), "maximum": random.randint(2, 3)}},
        ),
    ]
    for chance, option in options:
        fields |= option if random.random() < chance else {}
    return fields


def _stream(random: Random, has_schedules: bool) -> Data:
    given = random.choice([_poisson(0.5), _poisson(0.5), _poisson(0.3, batch=[0.6, 0.4]), MMPP])
    return given | ({"profile": _schedule(random, [0, 0.5, 2])} if has_schedules else {})


def _routing(random: Random, names: list[str]) -> Data:
    if random.random() < 0.6:
        return {"kind": "series", "order": random.sample(names, len(names))}
    return {
        "kind": "table",
        "next": {a: dict.fromkeys(random.sample(names, 2), 0.3) for a in names},
    }


def _customers(random: Random, classes: list[str], names: list[str], has_schedules: bool) -> Data:
    if not classes:
        forms: list[Data] = [
            {"arrivals": _stream(random, has_schedules)},
            {"population": random.randint(2, 4)},
            {"arrivals": {"kind": "saturated"}},
        ]
        return random.choices(forms, [5, 2, 2])[0]
    own: dict[str, Data] = {
        name: {"routing": _routing(random, names)} if names and random.random() < 0.4 else {}
        for name in classes
    }
    if random.random() < 0.15:
        first, second = ({"customer_class": name} for name in classes)
        batches = [first | {"D": [[0.6, 0], [0, 0]]}, second | {"D": [[0, 0.2], [0, 0.4]]}]
        return {
            "classes": own,
            "arrivals": {"kind": "mmap", "D0": [[-1, 0.2], [0.3, -0.7]], "batches": batches},
        }
    for name in classes:
        is_open = random.random() < 0.6
        own[name] |= (
            {"arrivals": _poisson(0.25)} if is_open else {"population": random.randint(1, 2)}
        )
    return {"classes": own}


def draw(seed: int, has_schedules: bool = False) -> Data:
    """The first model of this seed that is valid, has a new option, and has no deadlock."""
    random = Random(seed)
    names, classes = list("abc"[: random.choice([0, 2, 2, 3])]), random.choice([[], [], ["x", "y"]])
    while True:
        model = _customers(random, classes, names, has_schedules)
        if names:
            queues = {name: _station(random, classes, has_schedules) for name in names}
            model |= {"kind": "network", "queues": queues, "routing": _routing(random, names)}
        else:
            model |= {"kind": "queue", **_station(random, classes, has_schedules)}
        try:
            typed = parse_model(model)
        except pipeline.StudyError:
            continue
        if not typed._is_open_and_ordinary and (has_schedules or "total_mean" in typed._measures()):
            return model
