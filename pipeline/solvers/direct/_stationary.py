"""The stationary vector of a finite chain, with evidence of its accuracy."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from pipeline.models._matrices import stationary
from pipeline.solvers._request import Unsolvable
from pipeline.solvers._tally import Budget
from pipeline.solvers.direct._multilevel import Level
from pipeline.solvers.direct._relaxation import imbalance

_DENSE = 400
_MAX_ROUNDS = 20
_STEPS_A_ROUND = 25
_REDUCTION = 1e-3
# With more moves than this between its parts, a chain may hide a wrong balance in the rounding.
_SLOW_MIXING = 1e9


def stationary_vectors(
    rates: sparse.csr_array, start: np.ndarray, guess: np.ndarray, precision: float, budget: Budget
) -> np.ndarray:
    """The best solution in row 0, and in further rows others that it cannot be told from.

    They are the iterate before the last and, if the chain mixes very slowly, the end of an
    iteration from another start.
    """
    kept = _recurrent_states(rates, start)
    if len(kept) < len(start):
        rates = rates[kept][:, kept]
    if len(kept) <= _DENSE:
        found = [stationary(rates.toarray())]
    else:
        inflow = sparse.csr_array(rates.T)
        found, condition = _iterate(inflow, guess[kept], precision, budget)
        if not condition < _SLOW_MIXING:
            found += _iterate(inflow, np.geomspace(1, 1e-30, len(kept)), precision, budget)[0]
    vectors = np.zeros((len(found), len(start)))
    vectors[:, kept] = found
    return vectors


def _recurrent_states(rates: sparse.csr_array, start: np.ndarray) -> np.ndarray:
    count, label = csgraph.connected_components(rates, connection="strong")
    if count == 1:
        return np.arange(len(start))
    source = np.repeat(label, np.diff(rates.indptr))
    closed = np.ones(count, dtype=bool)
    closed[source[source != label[rates.indices]]] = False
    if closed.sum() > 1:
        reached = np.zeros(count, dtype=bool)
        for state in np.flatnonzero(start):
            reached[label[csgraph.breadth_first_order(rates, state, True, False)]] = True
        closed &= reached
    if closed.sum() > 1:
        raise Unsolvable(
            f"the chain can end up in {closed.sum()} separate sets of states, so it has no unique "
            "steady state; connect them, or ask for transient measures"
        )
    return np.flatnonzero(closed[label])


def _iterate(
    inflow: sparse.csr_array, guess: np.ndarray, precision: float, budget: Budget
) -> tuple[list[np.ndarray], float]:
    """The last iterate and the one before it, and how slowly the chain mixes."""
    level = Level(inflow, Level(inflow, guess).estimate)
    vector, change = level.estimate, np.inf
    for _ in range(_MAX_ROUNDS):
        previous, earlier = vector, change
        # A round that is expected only to confirm the one before can be short.
        reduction = _REDUCTION ** (0.5 if _REDUCTION * change < precision else 1)
        residual = imbalance(level.equations, previous)
        correction, converged = _correction(level, residual, reduction, budget)
        vector = previous + correction
        vector /= vector.sum()
        change = np.abs(vector - previous).sum()
        at_rounding = change < 1e-14 or earlier / 2 < change < 1e-12
        if at_rounding or (converged and change < precision):
            return [vector, previous], level.condition
        if change > 0.5 or not converged:
            level = Level(inflow, vector)
            vector = vector if converged else level.estimate
    raise Unsolvable(f"the iteration on {len(guess):,} states does not converge; try method psa")


def _correction(
    level: Level, residual: np.ndarray, reduction: float, budget: Budget
) -> tuple[np.ndarray, bool]:
    goal = reduction * np.linalg.norm(residual)
    for step, (correction, left) in enumerate(level.steps(residual), start=1):
        converged = bool(np.linalg.norm(left) <= goal)
        if budget.seconds < 0 and len(residual) > 10_000:
            cause = f"a truncation of {len(residual):,} states ran out of time"
            raise Unsolvable(f"{cause}; raise solver.budget_seconds")
        if converged or step == _STEPS_A_ROUND:
            return correction, converged
    raise AssertionError("the steps never end")
