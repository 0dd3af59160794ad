"""`qstudy verify`."""

import contextlib
import statistics

from pipeline._commands._output import BROKEN, DONE, counted, say
from pipeline.runtime._clusters import Cluster
from pipeline.runtime._progress import visible_progress
from pipeline.runtime._second_opinion import Comparison, Settings, second_opinion
from pipeline.store._folder import folder_at
from pipeline.store._open import open_latest

_LISTED = 20


def verify(
    location: str, cluster: str | None, sample: int, tolerance: float, budget_seconds: float
) -> int:
    store, tree = open_latest(folder_at(location))
    # Other machines are more likely to see this folder than the temporary one.
    settings = Settings(sample, tolerance, budget_seconds, None if cluster is None else ".")
    with contextlib.closing(Cluster(cluster)) as workers:
        opinion = second_opinion(store, tree.to_dataset(), workers, visible_progress(), settings)
    compared = opinion.comparisons
    faults = opinion.unstable + [_disagreement(each) for each in compared if each.disagrees]
    way = "simulation" if opinion.method == "simulation" else "exact methods, or else another seed"
    values, points = counted(len(compared), "value"), counted(opinion.points, "point")
    say(f"Compared {values} at {points} with {way}.")
    if shares := [each.allowed / abs(each.stored) for each in compared if each.stored]:
        say(f"Half of them would show an error of {100 * statistics.median(shares):.2g}% or more.")
    _say_list("Not checked", opinion.unchecked)
    _say_list(counted(len(faults), "disagreement"), faults)
    if not faults:
        say("None disagrees." if compared else "Nothing could be compared.")
    return DONE if compared and not faults else BROKEN


def _disagreement(each: Comparison) -> str:
    stored = f"{each.stored:.6g} ± {each.stored_error:.2g}"
    second = f"{each.second:.6g} ± {each.second_error:.2g}"
    return f"{each.subject} is {stored} in the store, against {second}"


def _say_list(title: str, lines: list[str]) -> None:
    if lines:
        say(f"\n{title}:")
        for line in lines[:_LISTED]:
            say(f"  {line}")
        if len(lines) > _LISTED:
            say(f"  and {len(lines) - _LISTED:,} more")
