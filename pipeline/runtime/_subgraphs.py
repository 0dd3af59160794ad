"""Cutting the Dask graph of a large reducer into subgraphs, each of which is one task of a run.

The graph is not given to the cluster as it is. Its nodes are too small, they may hold a user's
function that crashes, and a worker without the store would read every chunk as empty. A subgraph
is computed in a sandbox, on a worker that has been checked.
"""

import math
import pickle
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

Needs = Mapping[Hashable, Collection[Hashable]]

_FEWEST_NODES = 50
# A node that takes no more nodes than this, such as the reading of a chunk, is computed by each
# subgraph that needs it rather than sent between them.
_REPEATED_NODES = 4


class Subgraph(NamedTuple):
    """`inputs` are the numbers of the earlier subgraphs whose results it needs."""

    pickled: bytes
    inputs: tuple[int, ...]


def split_graph(collections: Sequence[Any]) -> list[Subgraph]:
    """Subgraphs that compute the collections, whose values are not kept."""
    if not collections:
        return []
    import dask
    from dask.core import flatten, get_dependencies
    from dask.optimization import cull
    from dask.order import order

    optimized = dask.optimize(*collections)
    goals = set(flatten([collection.__dask_keys__() for collection in optimized]))
    graph = dict(optimized[0].__dask_graph__())
    graph = cull(graph, list(goals))[0]
    needs = {key: get_dependencies(graph, key) for key in graph}
    ranks = order(graph)
    groups = _group([*sorted(ranks, key=ranks.__getitem__)], needs, goals)
    homes = {key: number for number, group in enumerate(groups) for key in group}
    sent = {
        need for key in homes for need in needs[key] if homes.get(need, homes[key]) != homes[key]
    }
    subgraphs = []
    for number, group in enumerate(groups):
        nodes, inputs = _with_repeated(group, needs, homes)
        kept = [key for key in group if key in sent]
        work = {key: graph[key] for key in nodes}, kept, [key for key in group if key in goals]
        try:
            subgraphs.append(Subgraph(cloudpickle.dumps(work), tuple(sorted(inputs - {number}))))
        except (TypeError, pickle.PicklingError):
            # A user's function has put something in the graph that cannot leave this process.
            dask.compute(*optimized, scheduler="synchronous")
            return []
    return subgraphs


def _group(keys: list[Hashable], needs: Needs, goals: Collection[Hashable]) -> list[list[Hashable]]:
    """Groups of all but the repeated nodes, each after the groups that it needs.

    `keys` are in Dask's order, which keeps together what belongs together. They are cut into
    runs. A node that needs another run is put off to a later stage of its own run, so that the
    first stages, which hold most of the work, need nothing of each other.
    """
    sizes: dict[Hashable, int] = {}
    for key in keys:
        size = _REPEATED_NODES + 1 if key in goals else 1 + sum(sizes[n] for n in needs[key])
        sizes[key] = min(size, _REPEATED_NODES + 1)
    repeated = {key: size for key, size in sizes.items() if size <= _REPEATED_NODES}
    keys = [key for key in keys if key not in repeated]
    work = np.cumsum([0, *(1 + sum(repeated.get(need, 0) for need in needs[key]) for key in keys)])
    places: dict[Hashable, tuple[int, int]] = {}
    groups = defaultdict(list)
    for run, members in enumerate(_runs(keys, needs, work)):
        for key in members:
            before = [places[need] for need in needs[key] if need in places]
            places[key] = max((stage + (other != run) for stage, other in before), default=0), run
            groups[places[key]].append(key)
    return [groups[place] for place in sorted(groups)]


def _runs(keys: list[Hashable], needs: Needs, work: np.ndarray) -> Iterable[list[Hashable]]:
    """Consecutive keys, cut where the fewest results are still needed.

    `work` counts the nodes before each place, with the repeated ones.
    """
    position = {key: at for at, key in enumerate(keys)}
    last_use = {need: at for at, key in enumerate(keys) for need in needs[key] if need in position}
    changes = np.zeros(len(keys) + 1, dtype=int)
    for key, at in last_use.items():
        changes[position[key] + 1] += 1
        changes[at + 1] -= 1
    alive = changes.cumsum()
    # As for solving, the number of tasks grows with the root of the work.
    shortest, start = max(_FEWEST_NODES, math.isqrt(work[-1])), 0
    while start < len(keys):
        first, last = np.searchsorted(work[:-1], work[start] + shortest * np.array([1, 2]))
        stop = int(first + alive[first : last + 1].argmin())
        yield keys[start:stop]
        start = stop


def _with_repeated(
    group: list[Hashable], needs: Needs, homes: Mapping[Hashable, int]
) -> tuple[set[Hashable], set[int]]:
    """The group with the repeated nodes that it needs, and the groups that hold its other needs."""
    nodes, inputs, unvisited = set(group), set(), list(group)
    while unvisited:
        for need in needs[unvisited.pop()]:
            if need in homes:
                inputs.add(homes[need])
            elif need not in nodes:
                nodes.add(need)
                unvisited.append(need)
    return nodes, inputs


def compute_subgraph(pickled: bytes, inputs: Iterable[bytes]) -> bytes:
    """Given the results of its inputs, compute a subgraph, and return what others need of it."""
    import dask
    from dask.task_spec import DataNode

    graph, kept, goals = pickle.loads(pickled)
    for results in inputs:
        graph |= {key: DataNode(key, value) for key, value in pickle.loads(results).items()}
    with dask.config.set(scheduler="synchronous"):
        values, _ = dask.get(graph, [kept, goals])
    return cloudpickle.dumps(dict(zip(kept, values, strict=True)))
