"""The rate at which a queue's tail decays, from the blocks that repeat while it is long.

With A(θ) the generator of the arrival phases in which a batch of k counts exp(k θ) times, and S(θ)
that of the service phases in which a completion counts exp(-θ) times, P(N > n) falls as exp(-θ n)
for the θ > 0 at which the Perron roots of the two sum to 0. However rare a slow phase is, it shows
in that root. See Neuts, "The Caudal Characteristic Curve of Queues", 1986.
"""

from collections.abc import Iterable

import numpy as np

DECAY_RATES = 0.5 ** np.arange(-1, 28)
# Roots that are smaller than this share of the largest rate are lost in rounding.
_ROUNDING = 1e-14


def tilted_roots(generator: np.ndarray, counted: Iterable[tuple[float, np.ndarray]]) -> np.ndarray:
    """The Perron root at each of the `DECAY_RATES`, with these parts counting so many customers."""
    tilted = generator + sum(
        np.multiply.outer(np.expm1(np.minimum(count * DECAY_RATES, 300)), rates)
        for count, rates in counted
    )
    if len(generator) == 1:
        return tilted[:, 0, 0]
    roots = np.linalg.eigvals(tilted).real.max(axis=1)
    return np.where(np.abs(roots) < _ROUNDING * np.abs(generator).max(), np.nan, roots)


def tail_length(arrivals: np.ndarray, services: np.ndarray) -> float:
    """1 / θ, up to a factor of 2, from the `tilted_roots` of both sides."""
    return float((1 / DECAY_RATES)[arrivals + services >= 0].max(initial=0))
