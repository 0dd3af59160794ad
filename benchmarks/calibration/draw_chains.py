"""Random chains of the kind users write. A variable without a `max` is unbounded."""

from random import Random

from benchmarks.calibration import draw_parts as draw
from benchmarks.calibration.reference.parts import Data


def markov_chain(random: Random) -> Data:
    chain = random.choice([_retrials, _repair_shop, _hysteresis, _clearings])(random)
    return {"kind": "markov_chain", **chain}


def _two_rates(random: Random) -> list[float]:
    return [draw.short(1 / mean) for mean in draw.means(random, 2)]


def _retrials(random: Random) -> Data:
    lines, (service, retry) = random.randint(1, 6), _two_rates(random)
    calls = draw.short(draw.load(random) * lines * service)
    free = f"busy < {lines}"
    return {
        "variables": {"orbit": 0, "busy": {"initial": 0, "max": lines}},
        "transitions": {
            "call": {"guard": free, "rate": calls, "change": {"busy": 1}},
            "block": {"guard": f"busy == {lines}", "rate": calls, "change": {"orbit": 1}},
            "retry": {
                "guard": free,
                "rate": f"{retry} * orbit",
                "change": {"busy": 1, "orbit": -1},
            },
            "hang_up": {"rate": f"{service} * busy", "change": {"busy": -1}},
        },
        "rewards": {"p_blocked": f"busy == {lines}", "orbit_mean": "orbit"},
    }


def _repair_shop(random: Random) -> Data:
    """One repairer, who turns to the second kind of machine when none of the first is broken."""
    chain: Data = {"variables": {}, "transitions": {}}
    for kind, repair in zip("ab", _two_rates(random), strict=True):
        count = random.randint(2, 40)
        fail = draw.short(draw.load(random) * repair / count)
        guard = "a > 0" if kind == "a" else "a == 0 and b > 0"
        chain["variables"][kind] = {"initial": 0, "max": count}
        chain["transitions"] |= {
            f"fail_{kind}": {"rate": f"{fail} * ({count} - {kind})", "change": {kind: 1}},
            f"mend_{kind}": {"guard": guard, "rate": repair, "change": {kind: -1}},
        }
    return chain | {"rewards": {"a_mean": "a", "b_mean": "b", "p_idle": "a + b == 0"}}


def _hysteresis(random: Random) -> Data:
    """A server that speeds up, after a delay, above one length and slows down below another."""
    fast, switch = _two_rates(random)
    slow, low = draw.short(fast * random.uniform(0.3, 0.9)), random.randint(1, 5)
    high = low + random.randint(1, 15)
    speed = f"{slow} * (1 - boosted) + {fast} * boosted"
    return {
        "variables": {"jobs": 0, "boosted": {"initial": 0, "max": 1}},
        "transitions": {
            "arrive": {"rate": draw.short(draw.load(random) * fast), "change": {"jobs": 1}},
            "serve": {"guard": "jobs > 0", "rate": speed, "change": {"jobs": -1}},
            "boost": {
                "guard": f"boosted == 0 and jobs > {high}",
                "rate": switch,
                "set": {"boosted": 1},
            },
            "relax": {
                "guard": f"boosted == 1 and jobs < {low}",
                "rate": switch,
                "set": {"boosted": 0},
            },
        },
        "rewards": {"length_mean": "jobs", "length_square": "jobs * jobs", "p_boosted": "boosted"},
    }


def _clearings(random: Random) -> Data:
    """Two queues in series; the second is emptied at random times."""
    first, second = _two_rates(random)
    rate = draw.short(draw.load(random) * min(first, second))
    clear = draw.short(second * draw.log_uniform(random, 0.001, 1))
    return {
        "variables": {"a": 0, "b": 0},
        "transitions": {
            "arrive": {"rate": rate, "change": {"a": 1}},
            "move": {"guard": "a > 0", "rate": first, "change": {"a": -1, "b": 1}},
            "leave": {"guard": "b > 0", "rate": second, "change": {"b": -1}},
            "clear": {"guard": "b > 0", "rate": clear, "set": {"b": 0}},
        },
        "rewards": {"a_mean": "a", "b_mean": "b", "p_idle": "a + b == 0"},
    }
