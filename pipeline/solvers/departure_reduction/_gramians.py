"""Low-rank factors of the Gramians of a departure process.

With D the rates of departures and λ their mean, the process is a bilinear system in Q and
N = D − λ I. Its Gramian is the sum of the Volterra terms P₁, P₂, …, where

    Q Pₖ + Pₖ Qᵀ + ν N Pₖ₋₁ Nᵀ / λ = 0,    P₀ = 1 1ᵀ,

on the vectors of mean zero. The other Gramian has Qᵀ, Nᵀ and π. See Benner and Damm, "Lyapunov
Equations, Energy Functionals, and Model Order Reduction of Bilinear and Stochastic Systems", 2011.
Each term is found by one sweep of the low-rank ADI iteration of Li and White, "Low Rank Solution
of Lyapunov Equations", 2002.
"""

from collections.abc import Sequence

import numpy as np

from pipeline.solvers.departure_reduction._resolution import Resolution
from pipeline.solvers.departure_reduction._resolvent import Resolvent
from pipeline.solvers.departure_reduction._space import Space

_NU = 0.2
# After a bursty server the terms grow, so each is held to this share of the one before.
_DAMPING = 0.6


def gramian_factor(
    space: Space, resolvents: Sequence[Resolvent], rate: float, resolution: Resolution, left: bool
) -> np.ndarray:
    start, dual = (space.pi, space.one) if left else (space.one, space.pi)
    source, terms, allowed = start, [], np.inf
    for _ in range(resolution.terms):
        residual = np.sqrt(_NU / rate) * (space.departures(source, left) - rate * source)
        residual -= start * (dual.T @ residual)
        parts = []
        for resolvent in resolvents:
            step = resolvent(residual, left)
            residual -= 2 * resolvent.shift * step
            parts.append(np.sqrt(2 * resolvent.shift) * step)
        factor = np.concatenate(parts, axis=1)
        factor -= start * (dual.T @ factor)
        weighted = space.weighted(factor, left)
        squares, axes = np.linalg.eigh(weighted.T @ weighted)
        count = np.clip(np.count_nonzero(squares > 1e-15 * squares[-1]), 1, resolution.rank)
        size = np.sqrt(squares.sum()) + 1e-300
        terms.append(factor @ (axes[:, : -count - 1 : -1] * min(1, allowed / size)))
        allowed = _DAMPING * (allowed if len(terms) > 1 else size)
        source = terms[-1][:, : resolution.sources].copy()
    return np.concatenate(terms, axis=1)
