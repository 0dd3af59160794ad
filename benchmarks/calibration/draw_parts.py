"""Random distributions, streams and stations in the study format, with four-digit numbers."""

import math
from random import Random
from typing import Any

from benchmarks.calibration.reference.parts import Data


def short(number: float) -> float:
    return float(f"{number:.4g}")


def log_uniform(random: Random, low: float, high: float) -> float:
    return short(low * (high / low) ** random.random())


def pick(random: Random, **weights: float) -> str:
    return random.choices(list(weights), list(weights.values()))[0]


def shares(random: Random, count: int, total: float = 1.0) -> list[float]:
    """Positive numbers with three decimals that add up to `total`."""
    weights = [random.uniform(0.15, 1) for _ in range(count)]
    parts = [round(total * weight / sum(weights), 3) for weight in weights[1:]]
    return [round(total - sum(parts), 3), *parts]


def load(random: Random) -> float:
    """Uniform on 0.1 to 0.95, but one model in ten sits at the top of that range."""
    return 0.95 if random.random() < 0.1 else round(random.uniform(0.1, 0.95), 3)


def means(random: Random, count: int) -> list[float]:
    """Mean times: in half the models up to 4 times apart, in the others 4 to 1,000 times."""
    spread = log_uniform(random, *random.choice([(1, 4), (4, 1000)]))
    unit = log_uniform(random, 0.1, 10)
    powers = [0, 1, *(random.random() for _ in range(count - 2))]
    random.shuffle(powers)
    return [short(unit / spread**power) for power in powers]


def distribution(random: Random, mean: float) -> Data:
    """A phase-type distribution with a squared coefficient of variation from 0.2 to 10."""
    mean = short(mean)
    match pick(random, fit=11, exponential=3, erlang=3, unbalanced=1.5, coxian=1.5):
        case "fit":
            return {"kind": "fit", "mean": mean, "scv": log_uniform(random, 0.2, 10)}
        case "exponential":
            return {"kind": "exponential", "mean": mean}
        case "erlang":
            return {"kind": "erlang", "stages": random.randint(2, 5), "mean": mean}
        case "coxian":
            proceed = short(0.5 / log_uniform(random, 0.5, 10))
            rates = [short(2 / mean), short(2 * proceed / mean)]
            return {"kind": "coxian", "rates": rates, "proceed": [proceed]}
    excess, skew = (log_uniform(random, 1.5, 10) - 1) / 2, random.uniform(0.1, 0.9)
    rare = round(skew / (excess + skew), 4)
    times = [mean * (1 - math.sqrt(skew)), mean * (1 + excess / math.sqrt(skew))]
    return {
        "kind": "hyperexponential",
        "probabilities": [round(1 - rare, 4), rare],
        "rates": [short(1 / time) for time in times],
    }


def stream(random: Random, rate: float, batches: bool = True) -> Data:
    """A stream of roughly this rate; a little under half of them are plain Poisson."""
    kind = pick(random, poisson=12, mmpp=4, renewal=2.5, bmap=1.5 * batches)
    spec: Data = {"kind": kind}
    if kind == "poisson":
        spec["rate"] = 1
    elif kind == "renewal":
        spec["interarrival"] = {"kind": "fit", "mean": 1, "scv": log_uniform(random, 0.2, 10)}
    elif kind == "mmpp":
        burst, pace = log_uniform(random, 1.5, 20), log_uniform(random, 0.03, 3)
        on, off = (pace * share for share in shares(random, 2))
        spec |= {
            "rates": [2 / (1 + burst), 2 * burst / (1 + burst)],
            "switching": [[0, on], [off, 0]],
        }
    else:
        spec["D"] = [_rates(random, 0.02, 1) for _ in range(3)]
    if batches and kind != "bmap" and random.random() < 0.25:
        spec["batch"] = shares(random, random.choice([2, 2, 3, 4]))
    return faster(spec, rate)


def faster(spec: Data, factor: float) -> Data:
    """The stream on another time scale."""
    match spec["kind"]:
        case "poisson":
            return spec | {"rate": short(spec["rate"] * factor)}
        case "renewal":
            gap = spec["interarrival"]
            return spec | {"interarrival": gap | {"mean": short(gap["mean"] / factor)}}
        case "mmpp":
            switching = _balanced([spec["switching"]], factor)[0]
            return spec | {"rates": _times(spec["rates"], factor), "switching": switching}
    return spec | {"D": _balanced(spec["D"], factor)}


def special_station(random: Random, mean: float) -> Data:
    """A station with one extra feature, which when saturated serves at roughly 1 / mean."""
    match pick(random, servers=3, first_service=2, capacity=2, msp=2):
        case "servers":
            servers = random.choice([2, 2, 3, 4])
            return {"service": distribution(random, mean * servers), "servers": servers}
        case "first_service":
            first = distribution(random, mean * log_uniform(random, 0.3, 5))
            return {"service": distribution(random, mean), "first_service": first}
        case "capacity":
            return {"service": distribution(random, mean), "capacity": random.randint(1, 20)}
    lengths = random.choice([1, 1, 3])
    pairs = [
        _balanced([_rates(random, 0.03, 1), _rates(random, 0.05, 3)], 1 / mean)
        for _ in range(lengths)
    ]
    S0, S1 = pairs[0] if lengths == 1 else map(list, zip(*pairs, strict=True))
    restart = {"phi": shares(random, 2)} if random.random() < 0.5 else {}
    return {"service": {"kind": "msp", "S0": S0, "S1": S1, **restart}}


def _rates(random: Random, low: float, high: float) -> list[list[float]]:
    return [[log_uniform(random, low, high) for _ in range(2)] for _ in range(2)]


def _times(numbers: Any, factor: float) -> Any:
    if isinstance(numbers, list):
        return [_times(number, factor) for number in numbers]
    return short(numbers * factor)


def _balanced(matrices: list[Any], factor: float) -> list[Any]:
    """Scale the matrices, and set the first one's diagonal so that their sum is a generator."""
    matrices = _times(matrices, factor)
    for i, row in enumerate(matrices[0]):
        row[i] = 0
        row[i] = -float(f"{sum(sum(matrix[i]) for matrix in matrices):.13g}")
    return matrices
