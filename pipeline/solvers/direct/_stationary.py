"""The stationary vector of a finite chain, with evidence of its accuracy."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from pipeline._jit import kernel
from pipeline.solvers._request import Unsolvable
from pipeline.solvers._tally import Budget
from pipeline.solvers.direct._krylov import Iteration

# The leak that makes the generator invertible. Refinement takes its effect out again.
_LEAK = 1e-14
_MAX_REFINEMENTS = 12

Correction = Callable[[np.ndarray], np.ndarray]


def stationary_vectors(
    rates: sparse.csr_array, start: np.ndarray, factor: bool, precision: float, budget: Budget
) -> list[np.ndarray]:
    """The best solution, then others that it cannot be told from.

    They are the step before the last, and the end of a refinement from another start: a chain
    that mixes too slowly for the arithmetic shows itself by remembering where it began.
    """
    kept = _recurrent_states(rates, start)
    if len(kept) < len(start):
        rates = rates[kept][:, kept]
    found = [np.ones(1)]
    if len(kept) > 1:
        outflow, inflow = rates.sum(axis=1), sparse.csr_array(rates.T)
        correct = _by_factors(inflow, outflow) if factor else _by_steps(inflow, outflow, budget)
        spread, peaked = np.full(len(kept), 1 / len(kept)), np.linspace(1, 0, len(kept)) ** 4
        peaked /= peaked.sum()
        found = [
            *_refine(rates, correct, peaked, precision),
            *_refine(rates, correct, spread, precision),
        ]
    vectors = np.zeros((len(found), len(start)))
    vectors[:, kept] = found
    return list(vectors)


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


def _by_factors(inflow: sparse.csr_array, outflow: np.ndarray) -> Correction:
    matrix = (sparse.diags_array(outflow * (1 + _LEAK)) - inflow).tocsc()
    try:
        return splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve
    except RuntimeError as error:
        raise Unsolvable(f"the factorisation failed ({error}); try method psa") from None


def _by_steps(inflow: sparse.csr_array, outflow: np.ndarray, budget: Budget) -> Correction:
    iteration = Iteration(inflow, outflow)
    seconds_a_step = 4e-9 * inflow.nnz + 2e-8 * len(outflow)

    def correct(residual: np.ndarray) -> np.ndarray:
        steps = int(min(budget.seconds / seconds_a_step, 20_000))
        correction, reached = iteration.solve(residual, 1e-5, steps)
        if not reached:
            raise Unsolvable(
                f"the iteration on {len(outflow):,} states ran out of time; raise "
                "solver.budget_seconds"
            )
        return correction

    return correct


def _refine(
    rates: sparse.csr_array, correct: Correction, vector: np.ndarray, precision: float
) -> list[np.ndarray]:
    """The last two iterates, the later one first."""
    previous, change = vector, np.inf
    for _ in range(_MAX_REFINEMENTS):
        previous = vector
        vector = previous + correct(_imbalance(rates.indptr, rates.indices, rates.data, previous))
        vector /= vector.sum()
        earlier, change = change, np.abs(vector - previous).sum()
        if change < precision or (change < 1e-10 and change > earlier / 2):
            break
    return [vector, previous]


@kernel
def _imbalance(
    start: np.ndarray, target: np.ndarray, rate: np.ndarray, x: np.ndarray
) -> np.ndarray:
    """Inflow less outflow, with compensated sums, so that rounding creates no probability."""
    total, lost = np.zeros(len(x)), np.zeros(len(x))
    for source in range(len(x)):
        for entry in range(start[source], start[source + 1]):
            flow = x[source] * rate[entry]
            for state, term in ((source, -flow), (np.int64(target[entry]), flow)):
                new = total[state] + term
                taken = new - total[state]
                lost[state] += (total[state] - (new - taken)) + (term - taken)
                total[state] = new
    return total + lost
