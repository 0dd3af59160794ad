"""Finding cells by their counters, against a plain dictionary."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline.chains._row_index import MISSING, distinct_rows, find_neighbours


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(1, 4), st.booleans(), st.integers(0, 10**6))
def test_neighbours_in_any_order(columns, ordered, seed):
    random = np.random.default_rng(seed)
    drawn = random.integers(-2, 6, (300, columns), dtype=np.int32)
    labels, firsts, lasts = distinct_rows(drawn)
    assert all(last == np.flatnonzero(labels == k)[-1] for k, last in enumerate(lasts))
    assert (drawn[firsts][labels] == drawn).all()
    assert len(firsts) == len(set(map(tuple, drawn)))
    cells = np.unique(drawn, axis=0) if ordered else drawn[firsts]
    changes = random.integers(-1, 2, (5, columns), dtype=np.int32)
    regime, bounds = random.integers(0, 2, len(cells), dtype=np.int32), np.array([0, 2, 5])
    place = {tuple(cell): index for index, cell in enumerate(cells)}
    expected = [
        place.get(tuple(cell + change), MISSING)
        for cell, own in zip(cells, regime, strict=True)
        for change in changes[bounds[own] : bounds[own + 1]]
    ]
    assert find_neighbours(cells, regime, bounds, changes)[1].tolist() == expected
