"""Which states of a sparse chain lead to which.

`pipeline._linalg` does the same for the small dense matrices of a model's phases, without the time
that importing SciPy's graph methods takes.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph


def closed_classes(links: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """The class of each state, and the first state of each class that no link leaves."""
    count, labels = csgraph.connected_components(links, connection="strong")
    if count == 1:
        return labels, np.zeros(1, dtype=np.int64)
    sources = np.repeat(labels, np.diff(links.indptr))
    is_closed = np.ones(count, dtype=bool)
    is_closed[sources[sources != labels[links.indices]]] = False
    firsts = np.empty(count, dtype=np.int64)
    firsts[labels[::-1]] = np.arange(len(labels))[::-1]
    return labels, np.sort(firsts[is_closed])


def reaching(links: sparse.csr_array, state: int) -> np.ndarray:
    """Whether each state has a path to this one."""
    found = np.zeros(links.shape[0], dtype=bool)
    found[csgraph.breadth_first_order(links.T, state, return_predecessors=False)] = True
    return found
