"""The calibration figures as Markdown."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from statistics import median
from typing import NamedTuple

from benchmarks.calibration.cases import FAMILIES, family_of
from benchmarks.calibration.judge import Outcome
from benchmarks.calibration.reference.parts import Data
from benchmarks.calibration.traits import traits
from benchmarks.tables import markdown_table

LEAST_COVERAGE, WORST_OK_MISS, LEAST_TWO_QUEUE_OK = 0.99, 10, 0.95


class Figures(NamedTuple):
    models: int
    ok: float
    values: int
    coverage: float
    worst_ok_miss: float


def figures(outcomes: list[Outcome]) -> Figures:
    counted = [check for outcome in outcomes for check in outcome.checks if check.counts]
    misses = [check.miss for one in outcomes if one.status == "ok" for check in one.checks]
    return Figures(
        len(outcomes),
        _share(outcome.status == "ok" for outcome in outcomes),
        len(counted),
        _share(check.covered for check in counted),
        max(misses, default=0.0),
    )


def targets(outcomes: list[Outcome]) -> list[tuple[str, str, str, bool]]:
    """Each target that these outcomes bear on: its name, its bound, the figure, and whether met."""
    every, two = figures(outcomes), figures(_two_queue(outcomes))
    rows = [
        (
            "Values whose reported error covers the true one",
            f"at least {LEAST_COVERAGE:.0%}",
            f"{every.coverage:.2%} of {every.values:,}",
            every.coverage >= LEAST_COVERAGE,
        ),
        (
            "Worst `ok` value, in tolerances",
            f"at most {WORST_OK_MISS}",
            f"{every.worst_ok_miss:.2g}",
            every.worst_ok_miss <= WORST_OK_MISS,
        ),
        (
            "Two-queue networks that are `ok`",
            f"at least {LEAST_TWO_QUEUE_OK:.0%}",
            f"{two.ok:.1%} of {two.models}",
            two.ok >= LEAST_TWO_QUEUE_OK,
        ),
    ]
    return rows if two.models else rows[:2]


def report(cases: list[Data], outcomes: list[Outcome], worst: int) -> str:
    verdicts = [(*row, "met" if met else "missed") for *row, met in targets(outcomes)]
    tables = {
        "Targets": markdown_table(["Figure", "Target", "Measured", ""], verdicts),
        "By family": _by_family(outcomes),
        "Where the method gives up": _by_trait(cases, outcomes),
        "Errors that do not cover, in tolerances": _uncovered(outcomes, worst),
        "Models that are not ok, the least accurate first": _not_ok(outcomes, worst),
    }
    return "\n\n".join(f"## {title}\n\n{table}" for title, table in tables.items())


def _share(flags: Iterable[bool]) -> float:
    listed = list(flags)
    return sum(listed) / len(listed) if listed else float("nan")


def _two_queue(outcomes: list[Outcome]) -> list[Outcome]:
    return [outcome for outcome in outcomes if outcome.id.startswith("two-")]


def _by_family(outcomes: list[Outcome]) -> str:
    def rows() -> Iterator[list[str]]:
        for family in [*FAMILIES, "all"]:
            if members := [one for one in outcomes if family in (family_of(one.id), "all")]:
                found = figures(members)
                methods = Counter(one.method.split()[0] for one in members if one.status == "ok")
                yield [
                    family,
                    f"{found.models}",
                    f"{found.ok:.1%}",
                    f"{sum(one.status not in ('ok', 'inexact') for one in members)}",
                    f"{found.values:,}",
                    f"{found.coverage:.2%}",
                    f"{found.worst_ok_miss:.2g}",
                    f"{median(one.seconds for one in members):.2g}",
                    ", ".join(f"{method} {count}" for method, count in methods.most_common()),
                ]

    heads = "Family, Models, `ok`, No value, Values, Covered, Worst `ok`, Median s, `ok` by"
    return markdown_table(heads.split(", "), rows())


def _by_trait(cases: list[Data], outcomes: list[Outcome]) -> str:
    ok: dict[tuple[str, str], dict[int, list[bool]]] = defaultdict(lambda: defaultdict(list))
    for case, outcome in zip(cases, outcomes, strict=True):
        for trait in traits(case["model"]).items():
            ok[trait][len(case["model"]["queues"])].append(outcome.status == "ok")
    rows = [
        [": ".join(trait), *(f"{sum(ok[trait][n])} of {len(ok[trait][n])}" for n in (2, 3, 4))]
        for trait in sorted(ok)
    ]
    return markdown_table(["Networks that are `ok`", "2 queues", "3 queues", "4 queues"], rows)


def _uncovered(outcomes: list[Outcome], most: int) -> str:
    worst = [
        (one, max(short, key=lambda check: check.miss), len(short))
        for one in outcomes
        if (short := [check for check in one.checks if not check.covered])
    ]
    worst.sort(key=lambda entry: (entry[0].status != "ok", -entry[1].miss))
    rows = [
        [
            one.id,
            one.status,
            one.method,
            n,
            bad.label,
            f"{bad.miss:.2g}",
            f"{bad.reported_error:.2g}",
        ]
        for one, bad, n in worst[:most]
    ]
    return markdown_table(
        ["Case", "Status", "Method", "Values", "Worst", "Off by", "Reports"], rows
    )


def _not_ok(outcomes: list[Outcome], most: int) -> str:
    def reported(outcome: Outcome) -> float:
        unanswered = 0.0 if outcome.status == "inexact" else float("inf")
        return max((check.reported_error for check in outcome.checks), default=unanswered)

    failures = sorted((one for one in outcomes if one.status != "ok"), key=reported, reverse=True)
    rows = [
        [one.id, one.status, one.method, f"{reported(one):.2g}", one.message[:100]]
        for one in failures[:most]
    ]
    return markdown_table(["Case", "Status", "Method", "Reports", "Message"], rows)
