"""The stationary vector of a finite chain, with evidence of its accuracy."""

import numpy as np
from scipy import sparse

from pipeline.chains._connectivity import closed_classes, reaching
from pipeline.chains._metastability import is_metastable
from pipeline.solvers._budget import Budget
from pipeline.solvers._request import Unsolvable
from pipeline.solvers.direct._banded_gth import BandedChain
from pipeline.solvers.direct._multilevel import Aggregation
from pipeline.solvers.direct._relaxation import imbalance

# Elimination is the quicker way up to this many operations in all, or this many a state.
_FEW_OPERATIONS, _FEW_A_STATE = 400**3, 5000
_SECONDS_AN_OPERATION = 5e-10
_MAX_ROUNDS = 20
_STEPS_A_ROUND = 25
_REDUCTION = 1e-3
# With more moves than this between its parts, a chain may hide a wrong balance in the rounding.
_SLOW_MIXING = 1e9
_TOO_SLOW = 1e12
_DISTRUST = 10


def stationary_vectors(
    rates: sparse.csr_array,
    start: np.ndarray,
    guess: np.ndarray,
    precision: float,
    budget: Budget,
    unimodal: bool,
) -> np.ndarray:
    """The best solution in row 0, and in further rows others that it cannot be told from.

    Elimination needs no others. After an iteration they are the iterate before the last and, if
    the chain mixes very slowly, the end of an iteration from another start.
    """
    kept = _recurrent_states(rates, start)
    if len(kept) < len(start):
        rates = rates[kept][:, kept]
    found = _solutions(rates, guess[kept], precision, budget, unimodal)
    vectors = np.zeros((len(found), len(start)))
    vectors[:, kept] = found
    return vectors


def _solutions(
    rates: sparse.csr_array, guess: np.ndarray, precision: float, budget: Budget, unimodal: bool
) -> list[np.ndarray]:
    banded = BandedChain(rates)
    is_quick = banded.operations <= max(_FEW_OPERATIONS, _FEW_A_STATE * len(guess))
    if is_quick and banded.bytes < budget.bytes and np.isfinite(exact := banded.stationary()).all():
        return [exact]
    inflow = sparse.csr_array(rates.T)
    found, condition = _iterate(inflow, guess, precision, budget)
    if condition < _SLOW_MIXING and (unimodal or not is_metastable(rates, int(found[0].argmax()))):
        return found
    # A truncation may be followed by larger ones, so it gets only a part of the time.
    step, seconds = f"eliminating {len(guess):,} states", _SECONDS_AN_OPERATION * banded.operations
    refusal = budget.part(0.3).refusal(step, seconds, banded.bytes)
    if not refusal and np.isfinite(exact := banded.stationary()).all():
        return [exact]
    if condition < _TOO_SLOW:
        others, condition = _iterate(inflow, np.geomspace(1, 1e-30, len(guess)), precision, budget)
        if condition < _TOO_SLOW:
            # Both may be off in the same direction.
            return found + [found[0] + _DISTRUST * (other - found[0]) for other in others]
    remedy = refusal or "make the rarest moves less rare"
    raise Unsolvable(f"the chain mixes too slowly for an iteration, and {remedy}")


def _recurrent_states(rates: sparse.csr_array, start: np.ndarray) -> np.ndarray:
    label, closed = closed_classes(rates)
    if len(closed) > 1:
        reached = np.zeros(len(start), dtype=bool)
        for state in np.flatnonzero(start).tolist():
            reached |= reaching(rates.T, state)
        closed = closed[reached[closed]]
    if len(closed) > 1:
        raise Unsolvable(
            f"the chain can end up in {len(closed)} separate sets of states, so it has no unique "
            "steady state; connect them, or ask for transient measures"
        )
    return np.flatnonzero(label == label[closed[0]])


def _iterate(
    inflow: sparse.csr_array, guess: np.ndarray, precision: float, budget: Budget
) -> tuple[list[np.ndarray], float]:
    """The last iterate and the one before it, and how slowly the chain mixes.

    That is infinite if the iteration does not converge.
    """
    aggregation = Aggregation(inflow, Aggregation(inflow, guess).estimate)
    vector, change = aggregation.estimate, np.inf
    for _ in range(_MAX_ROUNDS):
        previous, earlier = vector, change
        # A round that is expected only to confirm the one before can be short.
        reduction = _REDUCTION ** (0.5 if _REDUCTION * change < precision else 1)
        residual = imbalance(aggregation.equations, previous)
        correction, converged = _correction(aggregation, residual, reduction, budget)
        vector = previous + correction
        vector /= vector.sum()
        change = np.abs(vector - previous).sum()
        at_rounding = change < 1e-14 or earlier / 2 < change < 1e-12
        if at_rounding or (converged and change < precision):
            return [vector, previous], aggregation.condition
        if change > 0.5 or not converged:
            aggregation = Aggregation(inflow, vector)
            vector = vector if converged else aggregation.estimate
    return [vector, previous], np.inf


def _correction(
    aggregation: Aggregation, residual: np.ndarray, reduction: float, budget: Budget
) -> tuple[np.ndarray, bool]:
    goal = reduction * np.linalg.norm(residual)
    for step, (correction, left) in enumerate(aggregation.steps(residual), start=1):
        converged = bool(np.linalg.norm(left) <= goal)
        if budget.seconds < 0 and len(residual) > 10_000:
            cause = f"a truncation of {len(residual):,} states ran out of time"
            raise Unsolvable(f"{cause}; raise solver.budget_seconds")
        if converged or step == _STEPS_A_ROUND:
            return correction, converged
    raise AssertionError("the steps never end")
