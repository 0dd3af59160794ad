"""Random lines and trees in the study format."""

from collections.abc import Callable, Sequence
from random import Random
from typing import Any

from benchmarks.calibration.draw_parts import distribution, log_uniform, short
from benchmarks.stress import misleading_station, misleading_stream

Model = dict[str, Any]


def line(stations: Sequence[Model], arrivals: Any = None, load: float | None = None) -> Model:
    queues = {f"q{place}": station for place, station in enumerate(stations, start=1)}
    return {
        "kind": "network",
        "arrivals": arrivals or {"kind": "poisson", "rate": 1},
        "queues": queues,
        "routing": {"kind": "series", "order": list(queues)},
    } | ({} if load is None else {"load": load})


def mixed_line(queues: int) -> Model:
    """Ten stations over and over, with means from 0.45 to 1 and an scv of 0.5, 1 or 2."""
    random = Random(0)
    means = [1, *(round(random.uniform(0.45, 1), 2) for _ in range(9))]
    times = [{"kind": "fit", "mean": mean, "scv": random.choice([0.5, 1, 2])} for mean in means]
    return line([{"service": times[place % 10]} for place in range(queues)], load=0.8)


def station(random: Random) -> Model:
    """With a mean from 0.4 to 1 and an scv from 0.25 to 4."""
    mean, scv = short(random.uniform(0.4, 1)), log_uniform(random, 0.25, 4)
    return {"service": {"kind": "fit", "mean": mean, "scv": scv}}


def _load(random: Random) -> float:
    """One line in five is at the top of the range."""
    return 0.9 if random.random() < 0.2 else round(random.uniform(0.3, 0.9), 3)


def short_line(random: Random) -> Model:
    return line([station(random) for _ in range(random.randint(3, 4))], load=_load(random))


def long_line(random: Random) -> Model:
    return line([station(random) for _ in range(random.randint(5, 20))], load=_load(random))


def balanced_line(random: Random) -> Model:
    """Equal loads, with which errors add up along the line instead of fading."""
    kinds = [station(random) for _ in range(random.randint(1, 3))]
    for own in kinds:
        own["service"]["mean"] = 1
    return line([random.choice(kinds) for _ in range(random.randint(5, 20))], load=_load(random))


def with_exponential_run(random: Random) -> Model:
    """Its third and fourth stations are exponential."""
    stations = [station(random) for _ in range(random.randint(5, 10))]
    for place in (2, 3):
        stations[place]["service"] = {"kind": "exponential", "mean": short(random.uniform(0.4, 1))}
    return line(stations, load=_load(random))


def _stream(random: Random) -> Model:
    slow, burst = log_uniform(random, 0.02, 1), log_uniform(random, 2, 8)
    return random.choice(
        [
            {"kind": "poisson", "rate": 1},
            {"kind": "poisson", "rate": 0.5, "batch": [0.4, 0.3, 0.3]},
            {"kind": "renewal", "interarrival": distribution(random, 1)},
            {
                "kind": "mmpp",
                "rates": [0.5, burst],
                "switching": [[-slow, slow], [4 * slow, -4 * slow]],
            },
        ]
    )


def _any_station(random: Random) -> Model:
    servers = random.choice([1, 1, 1, 2, 3])
    mean = servers * random.uniform(0.3, 1)
    if servers > 1:
        service = {"kind": "fit", "mean": short(mean), "scv": log_uniform(random, 0.5, 4)}
        result: Model = {"service": service, "servers": servers}
    else:
        result = {"service": distribution(random, mean)}
    if random.random() < 0.3:
        result["capacity"] = servers + random.randint(0, 12)
    return result


def line_with_options(random: Random) -> Model:
    """With any stream, an scv up to 10, several servers and capacities."""
    stations = [_any_station(random) for _ in range(random.randint(2, 3))]
    return line(stations, _stream(random), _load(random))


def tree(random: Random) -> Model:
    """Two queues that merge into a third, or one that splits over two."""
    queues = {name: _any_station(random) for name in "abc"}
    share = round(random.uniform(0.3, 0.7), 2)
    if random.random() < 0.5:
        arrivals, routes = [_stream(random)], {"a": {"b": share, "c": round(0.95 - share, 2)}}
    else:
        arrivals = [_stream(random) | {"to": "a"}, {"kind": "poisson", "rate": 1, "to": "b"}]
        routes = {"a": {"c": 1}, "b": {"c": share}}
    routing = {"kind": "table", "next": routes}
    load = round(random.uniform(0.3, 0.85), 3)
    return {
        "kind": "network",
        "arrivals": arrivals,
        "queues": queues,
        "routing": routing,
        "load": load,
    }


def misleading_line(random: Random) -> Model:
    """With rare overloads and batches, long setups, and speeds up to 300 times apart."""
    speeds = [
        random.choice([1, 1, log_uniform(random, 1, 300)]) for _ in range(random.randint(3, 5))
    ]
    stations = [misleading_station(random, "network", speed) for speed in speeds]
    return line(stations, misleading_stream(random), round(random.uniform(0.1, 0.95), 3))


def bursty_line(random: Random) -> Model:
    """Its arrivals have spells, some of them rare, that overload every station."""
    rarity, peak = log_uniform(random, 1e-4, 0.3), short(random.uniform(2, 9))
    end = peak / log_uniform(random, 3, 100)
    switching = [[-end * rarity, end * rarity], [end, -end]]
    arrivals = {"kind": "mmpp", "rates": [random.choice([0, 1, 1]), peak], "switching": switching}
    return line([station(random) for _ in range(5)], arrivals, _load(random))


def batch_line(random: Random) -> Model:
    """Batches of one size pass quick stations nearly whole, and then meet small capacities."""
    stations = [_any_station(random) for _ in range(3)]
    for own in stations[:2]:
        quick = {"kind": "fit", "mean": log_uniform(random, 0.02, 0.6), "scv": 0.5}
        own["service"] = random.choice([own["service"], quick])
    if random.random() < 0.5:
        stations[2]["capacity"] = stations[2].get("servers", 1) + random.randint(0, 6)
    arrivals = {"kind": "poisson", "rate": 1, "batch": [0] * random.randint(1, 5) + [1]}
    return line(stations, arrivals, _load(random))


def jackson_line(random: Random) -> Model:
    stations = []
    for _ in range(random.randint(5, 40)):
        servers = random.choice([1, 1, 2, 5])
        service = {"kind": "exponential", "mean": short(servers * random.uniform(0.05, 1))}
        stations.append({"service": service, "servers": servers})
    return line(stations, load=random.choice([0.5, 0.9, 0.99]))


def drawn(family: Callable[[Random], Model], seed: object, count: int) -> list[Model]:
    return [family(Random(f"{family.__name__} {seed} {index}")) for index in range(count)]
