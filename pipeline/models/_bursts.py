"""How long a queue grows in the spells when slowly changing phases overload it.

Such spells may be so rare that neither a short series nor a small truncation shows them, and
still decide the mean. Their backlog comes from effective bandwidths: in the fluid model its tail
falls as exp(-t n), for the t at which the tilted arrival and service rates are equal.
"""

import numpy as np

TILTS = 0.5 ** np.arange(1, 27)


def tilted_rates(generator: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """For each tilt t, the Perron root of `generator + t * counted`, over t."""
    if len(generator) == 1:
        return np.full(len(TILTS), counted[0, 0])
    roots = np.linalg.eigvals(generator + TILTS[:, None, None] * counted).real.max(axis=1)
    return roots / TILTS
