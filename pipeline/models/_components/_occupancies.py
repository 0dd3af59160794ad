"""Identical servers or sources, lumped: a state says how many are in each of their phases."""

import itertools
from collections.abc import Sequence

import numpy as np

Occupancy = tuple[int, ...]


def occupancies(total: int, phases: int) -> list[Occupancy]:
    """All ways to share `total` among the phases, with the most in the early ones first."""
    if phases == 1:
        return [(total,)]
    cuts = itertools.combinations_with_replacement(range(total + 1), phases - 1)
    return [tuple(b - a for a, b in itertools.pairwise((0, *cut, total))) for cut in cuts][::-1]


def with_one_more(fewer: Sequence[Occupancy], more: Sequence[Occupancy]) -> np.ndarray:
    """Entry [i, k] is the place in `more` of `fewer[i]` with one added in phase k, or else -1."""
    place = {counts: row for row, counts in enumerate(more)}
    return np.array(
        [
            [
                place.get((*counts[:k], count + 1, *counts[k + 1 :]), -1)
                for k, count in enumerate(counts)
            ]
            for counts in fewer
        ]
    )
