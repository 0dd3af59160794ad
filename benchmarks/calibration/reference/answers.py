"""The best independent value of each measure, in the format of tests/reference/."""

from typing import NamedTuple

from benchmarks.calibration.reference.chains import chain_findings
from benchmarks.calibration.reference.nets import net_findings
from benchmarks.calibration.reference.networks import network_findings
from benchmarks.calibration.reference.parts import Data
from benchmarks.calibration.reference.polling import polling_findings
from benchmarks.calibration.reference.truncation import Key, Known, exact

FINDERS = {"polling": polling_findings, "petri_net": net_findings, "markov_chain": chain_findings}
DIMENSIONS = {
    "total_tail": "n",
    "tokens_mean": "place",
    "p_place_empty": "place",
    "firing_rate": "transition",
}


class Answers(NamedTuple):
    """`overlaps` has, for each value found twice, the difference over the sum of both errors."""

    known: dict[Key, Known]
    overlaps: list[float]


def answer(model: Data) -> Answers:
    known: dict[Key, Known] = {}
    overlaps = []
    for finding in FINDERS.get(model["kind"], network_findings)(model):
        for key, new in finding.items():
            if old := known.get(key):
                overlaps.append(abs(new.value - old.value) / (new.error + old.error))
            known[key] = new if old is None or new.error < old.error else old
    means = [
        known[key] for name in model.get("queues", ()) if (key := ("queue_mean", name)) in known
    ]
    if means and len(means) == len(model["queues"]):
        value, error = sum(mean.value for mean in means), sum(mean.error for mean in means)
        if error < known.get(("total_mean",), exact(value, "", 1)).error:
            known["total_mean",] = Known(value, error, "sum of the queues")
    return Answers(known, overlaps)


def expectation(key: Key, known: Known) -> Data:
    measure, *labels = key
    where = {"sel": {DIMENSIONS.get(str(measure), "queue"): labels[0]}} if labels else {}
    # Rounding the error to two digits must not make it smaller.
    error = float(f"{1.05 * known.error:.1e}")
    return {"measure": measure, **where, "value": float(f"{known.value:.14g}"), "error": error}
