"""Kernels for the balance equations A x = b, where A is the outflow less the inflow."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pipeline._jit import kernel

# Weights stay above this, so that no flow underflows and cuts the chain in two.
SMALLEST_WEIGHT = 1e-200


class Balance(NamedTuple):
    """Row i lists the rates into state i; those from later states begin at `middle[i]`."""

    start: np.ndarray
    middle: np.ndarray
    source: np.ndarray
    rate: np.ndarray
    outflow: np.ndarray
    inverse_pivot: np.ndarray


def balance(inflow: sparse.csr_array) -> Balance:
    inflow.sort_indices()
    return _factored(inflow, np.bincount(inflow.indices, inflow.data, inflow.shape[0]))


def _factored(rates: sparse.csr_array, outflow: np.ndarray) -> Balance:
    size = len(outflow)
    start, source = rates.indptr.astype(np.uint32), rates.indices.astype(np.uint32)
    result = Balance(start, np.empty(size, np.uint32), source, rates.data, outflow, np.empty(size))
    _find_pivots(result)
    return result


def transposed(equations: Balance) -> Balance:
    """The adjoint equations, in which row i lists the rates out of state i."""
    size = len(equations.outflow)
    indices, starts = equations.source.view(np.int32), equations.start.view(np.int32)
    rates = sparse.csc_array((equations.rate, indices, starts), (size, size)).tocsr()
    return _factored(rates, equations.outflow)


@kernel
def _find_pivots(equations: Balance) -> None:
    """Those of the incomplete LU factorisation that changes only the diagonal."""
    start, middle, source, rate, outflow, inverse_pivot = equations
    for state in range(len(outflow)):
        # On a line of states the factors would be exact, and so singular, without the margin.
        pivot, middle[state] = 1.01 * outflow[state], start[state]
        for entry in range(start[state], start[state + 1]):
            other = source[entry]
            if other > state:
                break
            middle[state] = entry + 1
            for back in range(middle[other], start[other + 1]):
                if source[back] == state:
                    pivot -= rate[entry] * rate[back] * inverse_pivot[other]
        inverse_pivot[state] = 1 / max(pivot, 0.05 * outflow[state])


@kernel
def smooth(equations: Balance, b: np.ndarray) -> np.ndarray:
    """Solve with the incomplete factors."""
    start, middle, source, rate, _, inverse_pivot = equations
    x = np.empty(len(b))
    for state in range(len(b)):
        total = b[state]
        for entry in range(start[state], middle[state]):
            total += rate[entry] * x[source[entry]]
        x[state] = total * inverse_pivot[state]
    for state in range(len(b) - 1, -1, -1):
        total = 0.0
        for entry in range(middle[state], start[state + 1]):
            total += rate[entry] * x[source[entry]]
        x[state] += total * inverse_pivot[state]
    return x


@kernel
def net_outflow(equations: Balance, x: np.ndarray) -> np.ndarray:
    start, _, source, rate, outflow, _ = equations
    result = np.empty(len(x))
    for state in range(len(x)):
        total = outflow[state] * x[state]
        for entry in range(start[state], start[state + 1]):
            total -= rate[entry] * x[source[entry]]
        result[state] = total
    return result


@kernel
def imbalance(equations: Balance, x: np.ndarray) -> np.ndarray:
    """Inflow less outflow, with compensated sums, so that rounding creates no probability."""
    start, _, source, rate, _, _ = equations
    total, lost = np.zeros(len(x)), np.zeros(len(x))
    for target in range(len(x)):
        for entry in range(start[target], start[target + 1]):
            flow = x[source[entry]] * rate[entry]
            for state, term in ((np.int64(source[entry]), -flow), (target, flow)):
                new = total[state] + term
                taken = new - total[state]
                lost[state] += (total[state] - (new - taken)) + (term - taken)
                total[state] = new
    for state in range(len(x)):
        total[state] += lost[state]
    return total


@kernel
def relax(equations: Balance, x: np.ndarray, sweeps: int) -> None:
    """Gauss-Seidel sweeps for A x = 0, forward and back in turn. They keep x positive."""
    start, _, source, rate, outflow, _ = equations
    for sweep in range(sweeps):
        for step in range(len(x)):
            state, total = len(x) - 1 - step if sweep % 2 else step, 0.0
            for entry in range(start[state], start[state + 1]):
                total += rate[entry] * x[source[entry]]
            x[state] = max(total / outflow[state], SMALLEST_WEIGHT)


@kernel
def pair_up(start: np.ndarray, other: np.ndarray, flow: np.ndarray, group: np.ndarray) -> int:
    """Pair each state with a strong free neighbour, or add it to its strongest one's group.

    `group` comes in as -1. Gives the number of groups.
    """
    count = 0
    for state in range(len(group)):
        if group[state] >= 0:
            continue
        strongest, free, most, most_free = state, state, 0.0, 0.0
        for entry in range(start[state], start[state + 1]):
            if flow[entry] > most:
                strongest, most = other[entry], flow[entry]
            if group[other[entry]] < 0 and flow[entry] > 1.001 * most_free:
                free, most_free = other[entry], flow[entry]
        if most_free >= 0.25 * most:
            group[state] = group[free] = count
            count += 1
        else:
            group[state] = group[strongest]
    return count
