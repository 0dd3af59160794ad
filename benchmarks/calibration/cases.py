"""The families of random models, and the file that holds them with their answers."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from random import Random

from benchmarks.calibration.draw_chains import markov_chain
from benchmarks.calibration.draw_nets import petri_net
from benchmarks.calibration.draw_queues import network, polling, product_form, side_by_side
from benchmarks.calibration.reference.networks import TAIL_AT
from benchmarks.calibration.reference.parts import Data

CASES = Path(__file__).with_name("cases.jsonl")

FAMILIES: dict[str, tuple[int, Callable[[Random], Data]]] = {
    "two-series": (80, partial(network, size=2, shape="series")),
    "two-feedback": (80, partial(network, size=2, shape="feedback")),
    "two-parallel": (70, partial(network, size=2, shape="parallel")),
    "two-stations": (70, partial(network, size=2, special=0.5)),
    "three": (110, partial(network, size=3, special=0.1)),
    "four": (50, partial(network, size=4, special=0.1)),
    "product-form": (50, product_form),
    "fork-join": (30, partial(side_by_side, kind="fork_join")),
    "shortest-queue": (30, partial(side_by_side, kind="shortest_queue")),
    "coupled": (30, partial(side_by_side, kind="coupled_processors")),
    "polling": (36, polling),
    "petri": (24, petri_net),
    "own-chain": (24, markov_chain),
}

OF_QUEUES = ["total_mean", "total_variance", "p_empty", "queue_mean"]
MEASURES = {
    "fork_join": [*OF_QUEUES, "queue_variance", "utilization", "jobs_mean"],
    "polling": [*OF_QUEUES, "queue_wait_mean"],
    "petri_net": ["tokens_mean", "p_place_empty", "firing_rate"],
    "markov_chain": ["firing_rate"],
}


def case_ids(first_seed: int = 0) -> list[str]:
    """Every id, with the families interleaved so that any leading part is a fair sample."""
    spread = [
        (i / count, family, i) for family, (count, _) in FAMILIES.items() for i in range(count)
    ]
    return [f"{family}/{first_seed + i:03}" for _, family, i in sorted(spread)]


def family_of(case_id: str) -> str:
    return case_id.partition("/")[0]


def draw_case(case_id: str) -> Data:
    """The id is the seed. What is asked does not depend on what the references can answer."""
    random = Random(case_id)
    model = FAMILIES[family_of(case_id)][1](random)
    measures = MEASURES.get(model["kind"], [*OF_QUEUES, "queue_variance", "utilization"])
    case = {"id": case_id, "model": model, "measures": [*model.get("rewards", ()), *measures]}
    if "queues" in model and random.random() < 0.25:
        case |= {"measures": [*measures, "total_tail"], "at": {"n": [TAIL_AT]}}
    return case


def read_cases(path: Path = CASES) -> list[Data]:
    return [json.loads(line) for line in path.read_text().splitlines()]


def write_cases(cases: list[Data], path: Path) -> None:
    lines = [json.dumps(case, separators=(",", ":")) for case in cases]
    draft = path.with_suffix(".partial")
    draft.write_text("\n".join(lines) + "\n")
    draft.replace(path)
