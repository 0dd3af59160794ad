"""The probability and the mean time of reaching a target, from a chain that starts again.

Let the chain go back to its start from wherever its fate is settled. By the renewal-reward theorem,
each fate's probability is its share of the restarts, and the mean time is the time under way for
each restart. So the stationary solvers and their bounds serve, and by elimination a rare failure
keeps its relative accuracy. On the theorem see Ross, "Stochastic Processes", 1996, chapter 3.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy import sparse

from pipeline._errors import StudyError
from pipeline._formulas import per_customer
from pipeline._measure import TIME, Measure
from pipeline._status import Evidence
from pipeline.chains._connectivity import reaching
from pipeline.chains._dynamics import Stability, TooLarge
from pipeline.chains._passage import AT_TARGET, RESTARTING, UNDER_WAY, Passage
from pipeline.chains._reachability._dynamics import ReachableDynamics
from pipeline.chains._reachability._timeline import (
    ExploredTimeline,
    rates_with_rest,
    vanishing_states,
)
from pipeline.solvers._budget import Budget
from pipeline.solvers._formulas import Measuring
from pipeline.solvers._method import Measured
from pipeline.solvers._problem import Problem
from pipeline.solvers._request import Request, Unsolvable
from pipeline.solvers._tolerance import Tolerance
from pipeline.solvers.direct._solve import Truncations
from pipeline.solvers.direct._stationary import FiniteChain
from pipeline.solvers.direct._truncated import ROUNDING, Task
from pipeline.solvers.piecewise._solve import Wanted, solve_timeline

_MEAN, _PROBABILITY, _CDF = "passage_mean", "passage_probability", "passage_cdf"
# A chain with more states than this is first taken to be unbounded.
_MANY_STATES = 50_000
_SECONDS_A_STATE, _BYTES_A_STATE = 1e-5, 1500


def solve_passage(problem: Problem, request: Request, budget: Budget) -> Iterator[Measured]:
    passage, tolerance = problem.model._passage(), Tolerance.of(problem, request)
    assert passage is not None
    parts, obstacles = [], []
    if _CDF in request.measures:
        timeline, wanted = ExploredTimeline(passage.stopped), {_CDF: Wanted(AT_TARGET)}
        parts.append(solve_timeline(timeline, wanted, 1.0, request.at, tolerance, budget))
    if names := [name for name in request.measures if name != _CDF]:
        parts.insert(0, _eventually(passage, names, tolerance, budget.part(1 / (1 + len(parts)))))
    result = Measured({}, {}, Evidence.BOUND)
    for part in parts:
        last = None
        try:
            for last in part:  # noqa: B007
                pass
        except (Unsolvable, TooLarge) as reason:
            if last is None:
                raise
            obstacles.append(str(reason))
        assert last is not None
        evidence = min(result.evidence, last.evidence)
        result = Measured(result.values | last.values, result.errors | last.errors, evidence)
    yield result
    if obstacles:
        raise Unsolvable(". ".join(obstacles))


def _eventually(
    passage: Passage, names: list[str], tolerance: Tolerance, budget: Budget
) -> Iterator[Measured]:
    dynamics, has_tried_drift = passage.stopped, False
    while True:
        found = _on_explored(dynamics, tolerance, budget)
        if (
            not (dynamics.graph.is_whole or has_tried_drift)
            and dynamics.graph.expanded > _MANY_STATES
        ):
            has_tried_drift = True
            found = _by_drift(passage, tolerance, budget.part(0.5)) or found
        values, errors = ({name: part[name] for name in names} for part in found[:2])
        yield Measured(values, errors, found.evidence)
        if tolerance.excess_at(values, errors) <= 1:
            return
        if dynamics.graph.is_whole:
            raise Unsolvable("rounding errors set the limit; loosen the tolerance")
        count = 4 * dynamics.graph.expanded
        step = f"going on to {count:,} states"
        if reason := budget.refusal(step, _SECONDS_A_STATE * count, _BYTES_A_STATE * count):
            raise Unsolvable(reason)
        dynamics.graph = dynamics.rules.explore(dynamics.graph, count)


def _on_explored(dynamics: ReachableDynamics, tolerance: Tolerance, budget: Budget) -> Measured:
    """The fates are the target, a state that cannot lead there, and one that is not explored."""
    graph = dynamics.graph
    rates, count = rates_with_rest(graph), graph.expanded
    is_hit = np.append(dynamics.rewards[AT_TARGET](graph.states[:count]) != 0, False)
    is_beyond = np.arange(count + 1) == count
    ends = sparse.csr_array((is_hit | is_beyond)[:, None], dtype=float)
    is_open = reaching(sparse.hstack([rates[:, :-1], rates[:, [-1]] + ends], format="csr"), count)
    can_miss, is_under_way = not is_open.all(), is_open & ~is_hit & ~is_beyond
    takes_time = ~vanishing_states(graph, dynamics.rules)[is_under_way]
    if not is_under_way[0]:
        values = {
            _PROBABILITY: np.array(float(is_hit[0])),
            _MEAN: np.array(0.0 if is_hit[0] else np.inf),
        }
        return Measured(values, dict.fromkeys(values, np.zeros(())), Evidence.BOUND)
    own = rates[is_under_way]
    fates = own @ np.column_stack([is_hit, ~is_open, is_beyond])
    size = own.shape[0]
    again = sparse.csr_array(
        (fates.sum(axis=1), (np.arange(size), np.zeros(size, int))), (size, size)
    )
    moves = own[:, is_under_way] + again
    moves = sparse.csr_array(moves - sparse.diags_array(moves.diagonal()))
    moves.eliminate_zeros()
    chain = FiniteChain(moves, np.eye(1, size)[0], np.ones(size), 1e-3 * tolerance.relative, budget)
    sizes = np.append(fates.max(axis=0), 1)
    least = min(
        chain.vector @ fates[:, 0] / max(sizes.sum() - 1, 1e-300), chain.vector @ takes_time
    )
    vector, _, distance = chain.proved(tolerance.relative * least / 16)
    hit, missed, beyond, time = sums = np.append(vector @ fates, vector @ takes_time)
    radii, ended = distance * sizes + ROUNDING * sums, hit + missed + beyond
    doubt = radii[:3].sum() / max(ended - radii[:3].sum(), 0)
    is_sure = graph.is_whole and not can_miss
    values = {
        _PROBABILITY: np.array(1.0 if is_sure else (hit + beyond / 2) / ended),
        _MEAN: time / ended,
    }
    errors = {
        _PROBABILITY: np.array(
            0.0 if is_sure else (beyond / 2 + radii[0]) / ended + values[_PROBABILITY] * doubt
        ),
        _MEAN: np.array(
            radii[3] / ended * (1 + doubt) + values[_MEAN] * doubt if is_sure else np.inf
        ),
    }
    if can_miss:
        values[_MEAN], errors[_MEAN] = np.array(np.inf), np.zeros(())
    return Measured(values, errors, Evidence.BOUND)


def _by_drift(passage: Passage, tolerance: Tolerance, budget: Budget) -> Measured | None:
    """If the chain that starts again keeps doing so in a steady state, the target is sure."""
    measuring = Measuring(
        {_MEAN: Measure("", TIME, formula=per_customer(UNDER_WAY, RESTARTING))}, {}
    )
    found, own = (
        None,
        Tolerance(
            tolerance.relative, tolerance.relative_down_to, {_MEAN: 1.0} | dict(tolerance.units)
        ),
    )
    with suppress(StudyError, Unsolvable, TooLarge):
        dynamics = passage.restarted()
        if dynamics.stability(1.0).stability is Stability.STABLE:
            for values, errors, evidence in Truncations(
                Task(dynamics, 1.0, measuring, {}, own), budget, 0
            ):
                if np.isfinite(values[_MEAN] + errors[_MEAN]):
                    sure = {_PROBABILITY: np.ones(())}, {_PROBABILITY: np.zeros(())}
                    found = Measured(values | sure[0], errors | sure[1], evidence)
    return found
