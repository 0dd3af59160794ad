"""Random models of two to four queues."""

from random import Random

from benchmarks.calibration import draw_parts as draw
from benchmarks.calibration.reference.parts import Data
from benchmarks.calibration.reference.polling import Polling
from benchmarks.calibration.reference.queues import Queues


def network(random: Random, size: int, shape: str | None = None, special: float = 0.0) -> Data:
    """`special` is the chance that a station has an extra feature; at 1/2, one surely has."""
    shape = shape or draw.pick(random, series=4, feedback=3, parallel=3)
    means = _means(random, size)
    surely = random.choice(list(means)) if special >= 0.5 else None
    queues = {
        name: draw.special_station(random, mean)
        if name == surely or random.random() < special
        else {"service": draw.distribution(random, mean)}
        for name, mean in means.items()
    }
    model: Data = {"kind": "network", "queues": queues}
    if shape == "series":
        model["arrivals"] = draw.stream(random, 1)
        model["routing"] = {"kind": "series", "order": list(means)}
    elif shape == "feedback":
        several = random.random() < 0.4
        model["arrivals"] = _spread_arrivals(random, means) if several else draw.stream(random, 1)
        model["routing"] = _feedback(random, queues)
    else:
        model["arrivals"] = _spread_arrivals(random, means)
        model["routing"] = _forward(random, list(means))
    return _loaded(random, model)


def product_form(random: Random) -> Data:
    """A Jackson network of three or four queues; in most, the last queue is a general one."""
    means = _means(random, random.choice([3, 4]))
    *core, last = means
    queues: Data = {}
    for name, mean in means.items():
        servers = random.choice([1, 1, 1, 2, 3])
        service = {"kind": "exponential", "mean": draw.short(mean * servers)}
        queues[name] = {"service": service} | ({"servers": servers} if servers > 1 else {})
    routing = _feedback(random, queues, cycles=False)
    if random.random() < 0.7:
        queues[last] = {"service": draw.distribution(random, means[last])}
        del routing["next"][last]
    fed = [core[0], *(name for name in core[1:] if random.random() < 0.5)]
    arrivals = [
        {"kind": "poisson", "rate": draw.short(1 / means[name]), "to": name} for name in fed
    ]
    model = {"kind": "network", "queues": queues, "arrivals": arrivals, "routing": routing}
    return _loaded(random, model)


def side_by_side(random: Random, kind: str) -> Data:
    """A `fork_join`, `shortest_queue` or `coupled_processors` model."""
    means = _means(random, random.choice([2, 2, 3]))
    queues = {name: {"service": draw.distribution(random, mean)} for name, mean in means.items()}
    if kind == "coupled_processors":
        arrivals: Data | list[Data] = _own_streams(random, means)
    else:
        arrivals = draw.stream(random, 1, batches=kind == "fork_join")
    return _loaded(random, {"kind": kind, "queues": queues, "arrivals": arrivals})


def polling(random: Random) -> Data:
    """A third are the exhaustive and gated systems with Poisson arrivals that formulas cover."""
    classical = random.random() < 1 / 3
    means = _means(random, random.choice([2, 3, 4] if classical else [2, 2, 2, 3]))
    walk = max(means.values()) * draw.log_uniform(random, 0.03, 2)
    walks = classical or random.random() < 0.6
    queues = {}
    for name, mean in means.items():
        limited = {"limited": random.randint(1, 3)}
        bernoulli = {"bernoulli": round(random.uniform(0.1, 0.9), 2)}
        rules = ["exhaustive", "gated"] + ([] if classical else [limited, bernoulli] * 2)
        queues[name] = {
            "service": draw.distribution(random, mean),
            "discipline": random.choice(rules),
        }
        if walks:
            queues[name]["switchover"] = draw.distribution(random, walk * random.uniform(0.2, 1))
    streams = _own_streams(random, means, poisson=classical or random.random() < 0.6)
    model = {"kind": "polling", "queues": queues, "arrivals": streams}
    factor = draw.load(random) / Polling(model).saturation
    return model | {"arrivals": [draw.faster(stream, factor) for stream in streams]}


def _means(random: Random, size: int) -> dict[str, float]:
    return dict(zip("abcd", draw.means(random, size), strict=False))


def _own_streams(random: Random, means: dict[str, float], poisson: bool = False) -> list[Data]:
    """A stream to each queue in step with its speed, so that fast queues are loaded too."""
    general = None if poisson else random.choice(list(means))
    streams = []
    for name, mean in means.items():
        rate = draw.short(random.uniform(0.2, 1) / mean)
        spec = draw.stream(random, rate) if name == general else {"kind": "poisson", "rate": rate}
        streams.append(spec | {"to": name})
    return streams


def _spread_arrivals(random: Random, means: dict[str, float]) -> Data | list[Data]:
    names = list(means)
    way = draw.pick(random, own=2, split=1, round_robin=1, fork=1)
    if way == "own":
        return _own_streams(random, means)
    shares = dict(zip(names, draw.shares(random, len(names)), strict=True))
    to = {way: shares if way == "split" else names}
    return draw.stream(random, 1, batches=way == "fork") | {"to": to}


def _forward(random: Random, names: list[str]) -> Data:
    table = {}
    for i, name in enumerate(names[:-1]):
        later = random.sample(names[i + 1 :], random.randint(1, len(names) - i - 1))
        total = round(draw.log_uniform(random, 0.05, 1), 2)
        table[name] = dict(zip(later, draw.shares(random, len(later), total), strict=True))
    return {"kind": "table", "next": table}


def _feedback(random: Random, queues: Data, cycles: bool = True) -> Data:
    if cycles and random.random() < 0.35:
        return {"kind": "cycle", "leave": round(random.uniform(0.1, 0.9), 2)}
    names = list(queues)
    table = {}
    for i, name in enumerate(names):
        # Whether a customer who returns at once starts a new busy period is a matter of taste.
        restarts = "first_service" in queues[name] or "phi" in queues[name]["service"]
        others = [to for to in names if random.random() < 0.3 and not (restarts and to == name)]
        targets = sorted({names[(i + 1) % len(names)], *others})
        total = round(
            random.uniform(0.1, 0.8) if i == len(names) - 1 else random.uniform(0.5, 1), 2
        )
        table[name] = dict(zip(targets, draw.shares(random, len(targets), total), strict=True))
    return {"kind": "table", "next": table}


def _loaded(random: Random, model: Data) -> Data:
    """Set the load: by `load` where it can only mean one thing, else through the streams' rates."""
    load, queues = draw.load(random), Queues.of(model)
    plain = all(station.plain for station in queues.stations)
    if plain and not any("capacity" in spec for spec in model["queues"].values()):
        return model | {"load": load}
    streams = model["arrivals"] if isinstance(model["arrivals"], list) else [model["arrivals"]]
    return model | {"arrivals": [draw.faster(stream, load / queues.load) for stream in streams]}
