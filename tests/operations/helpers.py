from tests.solvers.helpers import fit, poisson


def constant(value):
    return {"kind": "deterministic", "value": value}


def queue(rate=0.5, service=None, **fields):
    return {"kind": "queue", "arrivals": poisson(rate), "service": service or fit(), **fields}


def closed(population, *stations):
    queues = dict(zip("abcdef", stations, strict=False))
    routing = {"kind": "series", "order": list(queues)}
    return {"kind": "network", "population": population, "queues": queues, "routing": routing}


def by_class(**services):
    return {"by_class": services}


def two_classes(**fields):
    classes = {"x": {"arrivals": poisson(0.2)}, "y": {"arrivals": poisson(0.3)}}
    return {
        "kind": "queue",
        "classes": classes,
        "service": by_class(x=fit(0.5, 2), y=fit(1)),
        **fields,
    }


def blocking(capacity):
    return {"capacity": capacity, "when_full": "block"}
