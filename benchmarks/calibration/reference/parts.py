"""Distributions and arrival streams of the study format, as matrices."""

import math
from typing import Any, NamedTuple

import numpy as np

Data = dict[str, Any]


class Phases(NamedTuple):
    """A phase-type distribution."""

    alpha: np.ndarray
    T: np.ndarray

    @property
    def exit(self) -> np.ndarray:
        return np.maximum(-self.T.sum(axis=1), 0)

    def moment(self, k: int) -> float:
        power = np.linalg.matrix_power(np.linalg.inv(-self.T), k)
        return math.factorial(k) * float(self.alpha @ power.sum(axis=1))


def phases(spec: Data) -> Phases:
    match spec:
        case {"kind": "exponential"}:
            return _coxian([spec.get("rate") or 1 / spec["mean"]], [])
        case {"kind": "erlang", "stages": stages, "mean": mean}:
            return _coxian([stages / mean] * stages, [1] * (stages - 1))
        case {"kind": "coxian", "rates": rates, "proceed": proceed}:
            return _coxian(rates, proceed)
        case {"kind": "hyperexponential", "probabilities": probabilities, "rates": rates}:
            return Phases(np.array(probabilities, float), -np.diag(np.array(rates, float)))
        case {"kind": "fit" | "hyperexponential", "mean": mean, "scv": scv}:
            return _two_moment_fit(mean, scv)
    raise ValueError(f"no reference for the distribution {spec}")


def _coxian(rates: list[float], proceed: list[float]) -> Phases:
    speed = np.array(rates, float)
    return Phases(np.eye(len(speed))[0], np.diag(speed[:-1] * proceed, 1) - np.diag(speed))


def _two_moment_fit(mean: float, scv: float) -> Phases:
    if scv == 1:
        return _coxian([1 / mean], [])
    if scv > 1:
        branch = (1 + np.array([1, -1]) * math.sqrt((scv - 1) / (scv + 1))) / 2
        return Phases(branch, -np.diag(2 * branch / mean))
    k = math.ceil(1 / scv - 1e-12)
    short = (k * scv - math.sqrt(k * (1 + scv) - k * k * scv)) / (1 + scv)
    return _coxian([(k - short) / mean] * k, [1] * (k - 2) + [1 - short])


def balance(generator: np.ndarray) -> np.ndarray:
    """The stationary vector of a dense generator."""
    system = generator.T.copy()
    system[0] = 1
    return np.linalg.solve(system, np.eye(1, len(system))[0])


class Arrivals(NamedTuple):
    """A marked arrival process: `D0`, and a matrix for each vector of customers by queue."""

    D0: np.ndarray
    batches: list[tuple[np.ndarray, np.ndarray]]

    @property
    def rates(self) -> np.ndarray:
        share = balance(self.D0 + sum(D for _, D in self.batches))
        return np.sum([counts * (share @ D).sum() for counts, D in self.batches], axis=0)

    def scaled(self, factor: float) -> "Arrivals":
        return Arrivals(self.D0 * factor, [(counts, D * factor) for counts, D in self.batches])

    def seen_by(self, queues: list[int]) -> "Arrivals":
        return Arrivals(self.D0, [(counts[queues], D) for counts, D in self.batches])


def superpose(streams: list[Arrivals]) -> Arrivals:
    total = streams[0]
    for stream in streams[1:]:
        left, right = np.eye(len(total.D0)), np.eye(len(stream.D0))
        total = Arrivals(
            np.kron(total.D0, right) + np.kron(left, stream.D0),
            [(counts, np.kron(D, right)) for counts, D in total.batches]
            + [(counts, np.kron(left, D)) for counts, D in stream.batches],
        )
    return total


def streams_of(model: Data, default: Any) -> list[Arrivals]:
    """The model's streams, before any `load`. Those that name no target go to `default`."""
    specs = model["arrivals"] if isinstance(model["arrivals"], list) else [model["arrivals"]]
    return [_aimed(spec, list(model["queues"]), spec.get("to", default)) for spec in specs]


def _aimed(spec: Data, names: list[str], to: Any) -> Arrivals:
    D0, sized = _by_size(spec)
    unit = dict(zip(names, np.eye(len(names), dtype=int), strict=True))
    match to:
        case {"split": shares}:
            targets = [(unit[name], np.array([[share]])) for name, share in shares.items()]
        case {"fork": fork}:
            targets = [(sum(unit[name] for name in fork), np.eye(1))]
        case {"round_robin": turns}:
            step = np.roll(np.eye(len(turns)), 1, axis=1)
            rows = np.eye(len(turns))[:, :, None]
            targets = [(unit[name], row * step) for name, row in zip(turns, rows, strict=True)]
        case _:
            targets = [(unit[to], np.eye(1))]
    return Arrivals(
        np.kron(D0, np.eye(len(targets[0][1]))),
        [
            (size * counts, np.kron(D, turn))
            for size, D in enumerate(sized, 1)
            for counts, turn in targets
        ],
    )


def _by_size(spec: Data) -> tuple[np.ndarray, list[np.ndarray]]:
    match spec:
        case {"kind": "bmap", "D": matrices}:
            return np.array(matrices[0], float), [np.array(D, float) for D in matrices[1:]]
        case {"kind": "poisson", "rate": rate}:
            D0, D1 = np.array([[-rate]], float), np.array([[rate]], float)
        case {"kind": "renewal", "interarrival": interarrival}:
            gap = phases(interarrival)
            D0, D1 = gap.T, np.outer(gap.exit, gap.alpha)
        case {"kind": "mmpp", "rates": rates, "switching": switching}:
            D1 = np.diag(np.array(rates, float))
            D0 = np.array(switching) - D1
        case _:
            raise ValueError(f"no reference for the stream {spec}")
    return D0, [share * D1 for share in spec.get("batch", [1])]
