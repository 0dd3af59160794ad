"""A line whose stations can be put in any order, and its solution in some of them."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

from pipeline._errors import StudyError
from pipeline.chains._dynamics import Stability
from pipeline.models._components._routing import Series
from pipeline.models._kinds._network import Network
from pipeline.models._kinds._union import Model
from pipeline.models._queueing._queue_tree import QueueTree
from pipeline.models._shortcuts import Shortcut
from pipeline.solvers._budget import Budget
from pipeline.solvers._problem import Problem
from pipeline.solvers._request import Curve, Solver, Unsolvable
from pipeline.solvers.departure_reduction._first_passage import Breakdown
from pipeline.solvers.departure_reduction._queue import Overloaded
from pipeline.solvers.departure_reduction._resolution import RESOLUTIONS
from pipeline.solvers.departure_reduction._tree import Pass, solve_tree
from pipeline.solvers.ordering._orders import Order

MAX_STATIONS = 30

# A pass, why the order cannot be solved this finely, or None if only this resolution fails.
Outcome = Pass | str | None


class Line(NamedTuple):
    tree: QueueTree
    scale: float
    rate: float  # of customers
    overload: str  # why it has no steady state in any order, if it has none
    solver: Solver

    @property
    def given(self) -> Order:
        return tuple(queue.place for queue in self.tree.queues)

    def in_order(self, order: Order) -> QueueTree:
        by_place, outside = (
            dict(zip(self.given, self.tree.queues, strict=True)),
            self.tree.queues[0].outside,
        )
        first = by_place[order[0]]._replace(outside=outside, parents=())
        others = (
            by_place[place]._replace(outside=None, parents=((before, 1.0),))
            for before, place in itertools.pairwise(order)
        )
        return QueueTree((first, *others), len(order))


def as_line(model: Model, solver: Solver) -> Line:
    """Raises `StudyError` unless all the model's orders serve the same customers."""
    if not (isinstance(model, Network) and isinstance(model.routing, Series)):
        raise StudyError("a search needs a line; give a network with routing of kind series")
    if len(model.queues) > MAX_STATIONS:
        cause = (
            f"a search takes at most {MAX_STATIONS} stations; list the orders of interest as cases"
        )
        raise StudyError(cause, ["queues"])
    model._refuse_destinations("the search decides which queue comes first")
    problem = Problem(Curve(model))
    instead = "compare its orders in a study, by a parameter of permutations"
    if isinstance(tree := problem.queue_tree, str):
        raise StudyError(f"this line cannot be searched, as {tree}; {instead}")
    if not model._allows(Shortcut.NO_LOSS):
        raise StudyError(f"a line that loses customers cannot be searched; {instead}", ["queues"])
    scale = float(problem.scales[0])
    stability, reason = problem.stability(scale)
    rate = scale * float(model._station_dynamics().arrivals.queue_rates.sum())
    return Line(tree, scale, rate, "" if stability is Stability.STABLE else reason, solver)


def solve_orders(line: Line, requests: Sequence[tuple[int, Order]]) -> list[Outcome]:
    """Each order at the resolution with that index. Sorted requests share their beginnings."""
    return [_solve(line, order, index) for index, order in requests]


def _solve(line: Line, order: Order, index: int) -> Outcome:
    budget = Budget.of(line.solver)
    try:
        found = solve_tree(line.in_order(order), line.scale, RESOLUTIONS[index], (), budget)
    except (Breakdown, Overloaded):
        return None
    except Unsolvable as reason:
        return str(reason)
    means = {name: found.expectations[name] for name in ("total_mean", "queue_mean")}
    return found._replace(expectations=means)
