"""The built-in kinds, with any mix of station options."""

from dataclasses import replace
from random import Random

import numpy as np
from scipy import optimize

from benchmarks.calibration import draw_parts as draw
from benchmarks.calibration import draw_queues
from benchmarks.calibration.reference.answers import answer
from benchmarks.calibration.reference.parts import Data
from benchmarks.calibration.reference.polling import Polling, polling_findings
from benchmarks.calibration.reference.queues import Queues
from benchmarks.verdicts.trial import Trial, share_of_limit

_MEASURES = ["total_mean", "queue_mean", "queue_variance", "p_empty", "utilization"]
_HIGHEST_LOAD = 20.0
# The reference is slow for two long queues.
_HIGHEST_WITH_TWO_UNBOUNDED = 0.7


def _time(random: Random, mean: float) -> Data:
    scv = random.choice([1, 1, 0.5, draw.log_uniform(random, 1, 6)])
    return {"kind": "fit", "mean": draw.short(mean), "scv": scv}


def _station(random: Random, mean: float, is_bounded: bool) -> Data:
    servers = random.choice([1, 1, 1, 2, 3])
    station = {"service": _time(random, mean * servers), "servers": servers}
    match draw.pick(random, plain=4, first_service=1, msp=1):
        case "first_service":
            first = draw.short(mean * draw.log_uniform(random, 0.2, 10))
            station["first_service"] = {"kind": "exponential", "mean": first}
        case "msp":
            while station["service"]["kind"] != "msp":
                station, servers = draw.special_station(random, mean), 1
    return station | ({"capacity": servers + random.randint(0, 5)} if is_bounded else {})


def _layout(random: Random, kind: str, bounded: list[bool]) -> Data:
    unit = draw.log_uniform(random, 1e-6, 1e6)
    means = {name: unit * draw.log_uniform(random, 0.3, 3) for name in "ab"[: len(bounded)]}
    queues = {
        name: _station(random, mean, is_bounded)
        for (name, mean), is_bounded in zip(means.items(), bounded, strict=True)
    }
    streams = [draw.stream(random, 1 / unit, batches=kind != "shortest_queue")]
    model = {"kind": kind, "queues": queues, "arrivals": streams}
    if kind in ("network", "coupled_processors"):
        streams[0]["to"] = "a"
    if len(bounded) > 1 and kind == "network":
        back = random.choice([{}, {"a": round(random.uniform(0.1, 0.8), 2)}])
        model["routing"] = {"kind": "table", "next": {"a": {"b": 1}, "b": back}}
    if kind == "coupled_processors" or ("routing" in model and random.random() < 0.3):
        streams.append(
            {"kind": "poisson", "rate": draw.short(random.uniform(0.1, 2) / unit), "to": "b"}
        )
    return model


def _limit(queues: Queues) -> float | None:
    """The factor on the arrivals at which the one unbounded queue has no drift."""

    def drift(factor: float) -> float:
        return replace(queues, streams=[s.scaled(factor) for s in queues.streams]).drift()

    low, high = 0.01 / queues.load, _HIGHEST_LOAD / queues.load
    return optimize.brentq(drift, low, high, rtol=1e-4) if drift(high) > 0 else None


def two_queues(random: Random, kind: str) -> Trial:
    unbounded = int(draw.pick(random, **{"0": 1, "1": 6, "2": 2}))
    return _trial(random, _layout(random, kind, random.sample([unbounded <= 0, unbounded <= 1], 2)))


def one_queue(random: Random) -> Trial:
    trial = _trial(random, _layout(random, "network", [random.random() < 0.3]))
    streams = [{k: v for k, v in s.items() if k != "to"} for s in trial.model["arrivals"]]
    known = {tuple("queue" if x == "a" else x for x in key): v for key, v in trial.known.items()}
    model = {"kind": "queue", "arrivals": streams, **trial.model["queues"]["a"]}
    return trial._replace(model=model, known=known)


def _trial(random: Random, model: Data) -> Trial:
    queues, share = Queues.of(model), share_of_limit(random)
    unbounded = queues.limits.count(np.inf)
    if unbounded == 2 and share < 1:
        share *= _HIGHEST_WITH_TWO_UNBOUNDED
    limit = (_limit(queues) if unbounded == 1 else None) or 1 / queues.load
    model["arrivals"] = [draw.faster(stream, share * limit) for stream in model["arrivals"]]
    queues = Queues.of(model)
    is_stable: bool | None = not unbounded or queues.load < 1
    if unbounded == 1:
        is_stable = queues.drift() < 0
    elif unbounded and model["kind"] == "coupled_processors":
        # With options such processors do not conserve work, and only a solution can tell.
        is_stable = None
    known = answer(model).known if is_stable or (is_stable is None and share < 1) else {}
    if is_stable is None and ("total_mean",) in known:
        is_stable = True
    return Trial(model, random.sample(_MEASURES, 2), is_stable, known)


def polling(random: Random) -> Trial:
    model = draw_queues.polling(random)
    while len(model["queues"]) > 2:
        model = draw_queues.polling(random)
    factor = share_of_limit(random) / Polling(model).saturation
    model["arrivals"] = [draw.faster(stream, factor) for stream in model["arrivals"]]
    saturation = Polling(model).saturation
    findings = polling_findings(model) if saturation < 1 else iter([])
    # The formulas come first. The chain after them is slow to build unless its queues are short.
    known = next(findings, {})
    if saturation < 0.5 and not any(key[0] == "queue_mean" for key in known):
        known |= next(findings, {})
    return Trial(model, ["queue_mean"], saturation < 1, known)
