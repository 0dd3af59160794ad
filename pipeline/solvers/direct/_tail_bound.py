"""A bound on the error of a truncation, from a drift condition Q V ≤ -w outside a centre.

Let U(x) be the weight gathered on the way from x to a state z. A reward with |f| ≤ c w has a
solution h of Poisson's equation with |h| ≤ (c + |π f|) U, and p f - π f = -p Q h. For the truncated
chain's solution p, the vector p Q holds only its residual and the flow past the boundary. So

    |p f - π f| ≤ (c + |π f|) (Σ |residual| U + Σ flow (U at both of its ends)).

Outside the centre U ≤ V + M, with M the largest U at the centre's entrances. If a is the weight
gathered in the truncated chain, and n the number of its moves past the boundary, then
U ≤ a + n (max V + M), which gives M wherever n < 1. M belongs to the whole chain, so a small
truncation finds it for all larger ones. See Infanger and Glynn, "A New Truncation Algorithm for
Markov Chain Equilibrium Distributions with Computable Error Bounds", 2022.
"""

import numpy as np

from pipeline.chains._drift_condition import DriftCondition, Lyapunov
from pipeline.solvers.direct._stationary import FiniteChain


class TailBound:
    def __init__(self, condition: DriftCondition) -> None:
        self.condition = condition
        self._from_entrances = self._from_centre = np.inf
        self._is_sharp = False

    def flow_term(self, chain: FiniteChain, escape: np.ndarray, lyapunov: Lyapunov) -> float:
        """The sum over the flow past the boundary."""
        if not self._is_sharp:
            self._find_costs(chain, escape, lyapunov)
        leaving = np.flatnonzero(escape)
        costs = 2 * (lyapunov.value_at_exit[leaving] + self._from_entrances)
        return float(
            np.nan_to_num(
                np.abs(chain.vector[leaving]) * escape[leaving] @ costs, nan=np.inf, posinf=np.inf
            )
        )

    def residual_term(self, chain: FiniteChain, lyapunov: Lyapunov, goal: float) -> float:
        costs = np.where(lyapunov.centre, self._from_centre, lyapunov.value + self._from_entrances)
        return chain.weighted_residual(costs if np.isfinite(costs).all() else None, goal)

    def _find_costs(self, chain: FiniteChain, escape: np.ndarray, lyapunov: Lyapunov) -> None:
        mode = int(chain.vector.argmax())
        if not self._costs_to(mode, chain, escape, lyapunov) and not chain.eliminate_after_all():
            return
        # The way to the mode may lead over a barrier that the way among the entrances does not.
        entrance = int((chain.vector * lyapunov.entrances).argmax())
        for state in (mode, entrance) if chain.is_exact else ():
            if not self._is_sharp and chain.vector[state] > 0:
                self._costs_to(state, chain, escape, lyapunov)

    def _costs_to(
        self, state: int, chain: FiniteChain, escape: np.ndarray, lyapunov: Lyapunov
    ) -> bool:
        """Lower M, if the way to this state allows. False if the costs cannot be solved for."""
        if (found := chain.costs([lyapunov.weight], state)) is None:
            return False
        (weights,), entrances = found, lyapunov.entrances
        # An iteration needs positive rates. This share of the weight adds a hundredth of a move.
        share = 0 if chain.is_exact else 0.01 / max(weights[entrances].max(), 1e-300)
        if (found := chain.costs([escape + share * lyapunov.weight], state)) is None:
            return False
        (exits,), highest = found, lyapunov.value_at_exit[escape > 0].max()
        if (most := exits[entrances].max()) < 1:
            bound = (weights + highest * exits)[entrances].max() / (1 - most)
            if bound < self._from_entrances:
                self._from_entrances = bound
                self._from_centre = (weights + (highest + bound) * exits)[lyapunov.centre].max()
                is_settled = most < 0.1 and not (chain.is_exact and bound > 1e6 * highest)
                self._is_sharp = is_settled
        return True
