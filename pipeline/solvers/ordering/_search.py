"""The order with the least mean number of customers.

If there are few enough distinct orders, all are candidates. Otherwise a local search at a low rank
proposes some. Candidates are then solved at rising ranks, but only while their errors leave it
open whether they beat the best. No step depends on the clock or on the number of workers.
"""

import heapq
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from random import Random
from typing import NamedTuple

from pipeline.solvers.departure_reduction._error_estimate import PASSES_FOR_AN_ERROR, total_error
from pipeline.solvers.departure_reduction._resolution import RESOLUTIONS
from pipeline.solvers.departure_reduction._solve import HIGHEST_RANK
from pipeline.solvers.departure_reduction._tree import Pass
from pipeline.solvers.ordering._line import Line, Outcome
from pipeline.solvers.ordering._orders import Order, Orders

# Does what `solve_orders` does for the line, wherever it likes.
Solve = Callable[[Sequence[tuple[int, Order]]], Sequence[Outcome]]

_SCREENING_RESOLUTION = 1
_DESCENTS = 8
# The local search ends once it has looked round this many of the best orders.
_EXPLORED_LEADERS = 24
_CANDIDATES = 200
# Among thousands of orders, some errors will be too small. So dropping one takes twice its error.
_CAUTION = 2


@dataclass
class Candidate:
    """What is known of an order's mean number of customers."""

    order: Order
    value: float = math.inf
    error: float = math.inf
    obstacle: str = ""  # to solving it more finely
    next_resolution: int = 0
    passes: list[Pass] = field(default_factory=list)

    def may_beat(self, other: "Candidate") -> bool:
        return not self.value - other.value > _CAUTION * (self.error + other.error)


class Found(NamedTuple):
    best: Candidate
    contenders: list[Candidate]  # those that may beat it, from the lowest value up
    rules: dict[str, tuple[Order, Candidate]]
    solved: int  # distinct orders
    is_exhaustive: bool


def search(line: Line, max_orders: int, solve: Solve) -> Found:
    orders = Orders(line.tree)
    rules = orders.by_rule(line.given)
    reported = [orders.representative(order) for order in rules.values()]
    listed = list(itertools.islice(orders.distinct(), max_orders + 1))
    is_exhaustive, screened = len(listed) <= max_orders, {}
    if not is_exhaustive:
        screened = _local_search(orders, reported, max_orders, solve)
        listed = _lowest(screened, _CANDIDATES)
    candidates: dict[Order, Candidate] = {}
    new = {*listed, *reported}
    while new:
        candidates |= {order: Candidate(order) for order in sorted(new)}
        best = _refine(line, list(candidates.values()), set(reported), solve)
        # The low rank may have misjudged a neighbour of what is now the best.
        new = orders.neighbours(best.order) - candidates.keys()
    contenders = [each for each in candidates.values() if each is not best and each.may_beat(best)]
    return Found(
        best,
        sorted(contenders, key=lambda each: (each.value, each.order)),
        {name: (order, candidates[orders.representative(order)]) for name, order in rules.items()},
        len(candidates.keys() | screened.keys()),
        is_exhaustive,
    )


def _lowest(
    values: dict[Order, float], count: int, among: Iterable[Order] | None = None
) -> list[Order]:
    return heapq.nsmallest(count, values if among is None else among, lambda o: (values[o], o))


def _local_search(
    orders: Orders, starts: list[Order], max_orders: int, solve: Solve
) -> dict[Order, float]:
    """Steepest descents from these and from random orders, then a look round the best few."""
    random, size = Random(0), len(starts[0])
    shuffled = (random.sample(range(size), size) for _ in range(_DESCENTS - len(starts)))
    current = list(dict.fromkeys([*starts, *map(orders.representative, shuffled)]))
    values: dict[Order, float] = {}
    explored: set[Order] = set()
    while current and len(values) < max_orders:
        around = [sorted(orders.neighbours(order)) for order in current]
        wanted = dict.fromkeys(itertools.chain(current, *around))
        new = sorted([order for order in wanted if order not in values][: max_orders - len(values)])
        for order, found in zip(new, solve([(_SCREENING_RESOLUTION, o) for o in new]), strict=True):
            values[order] = (
                float(found.expectations["total_mean"]) if isinstance(found, Pass) else math.inf
            )
        explored.update(current)
        steps = (
            _lowest(values, 1, values.keys() & {order, *near})
            for order, near in zip(current, around, strict=True)
        )
        current = _lowest(values, _DESCENTS, set().union(*steps) - explored)
        current = current or [o for o in _lowest(values, _EXPLORED_LEADERS) if o not in explored]
    return values


def _refine(
    line: Line, candidates: list[Candidate], reported: set[Order], solve: Solve
) -> Candidate:
    """Solve them until each is within the tolerance or surely beaten, and return the best."""
    while True:
        best = min(candidates, key=lambda each: (each.error == math.inf, each.value, each.order))
        wanted = [
            each
            for each in candidates
            if not (each.obstacle or is_within_tolerance(line, each))
            and (each.order in reported or each.may_beat(best))
        ]
        if not wanted:
            return best
        wanted.sort(key=lambda each: (each.next_resolution, each.order))
        outcomes = solve([(each.next_resolution, each.order) for each in wanted])
        for each, outcome in zip(wanted, outcomes, strict=True):
            _update(line, each, outcome)


def is_within_tolerance(line: Line, candidate: Candidate) -> bool:
    return candidate.error <= line.solver.tolerance * candidate.value < math.inf


def _update(line: Line, candidate: Candidate, outcome: Outcome) -> None:
    candidate.next_resolution += 1
    if candidate.next_resolution == len(RESOLUTIONS):
        candidate.obstacle = HIGHEST_RANK
    if isinstance(outcome, str):
        candidate.obstacle = outcome
    elif outcome is not None:
        passes = candidate.passes = [*candidate.passes, outcome][-PASSES_FOR_AN_ERROR:]
        candidate.value = float(outcome.expectations["total_mean"])
        if len(passes) == PASSES_FOR_AN_ERROR:
            candidate.error = total_error(line.in_order(candidate.order), passes)
