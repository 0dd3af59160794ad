"""The recurrent class of an explored chain, and the states to name when there is not just one."""

import numpy as np

from pipeline._errors import StudyError
from pipeline.chains._connectivity import closed_classes
from pipeline.chains._reachability._graph import Graph, Rules

_REMEDY = "change the model, or ask only for transient measures"


def recurrent_state(graph: Graph, rules: Rules) -> int:
    """The first state of the one closed class or, with none yet, the emptiest of the largest."""
    labels, closed = closed_classes(graph.links())
    closed = closed[closed < graph.expanded]
    sizes = np.bincount(labels)
    if (dead := closed[np.diff(graph.start)[closed] == 0]).size:
        raise deadlock(rules, graph.states[dead])
    if len(closed) > 1:
        classes = [
            f"one of {sizes[labels[state]]:,} with {rules.describe(graph.states[state])}"
            for state in closed[:3]
        ]
        raise StudyError(
            f"the states fall into {len(closed):,} recurrent classes, so chance decides the long "
            f"run: {_some(classes, len(closed))}; {_REMEDY}",
            ["model"],
        )
    if closed.size:
        return int(closed[0])
    largest = np.flatnonzero(labels == labels[sizes[labels].argmax()])
    return int(largest[abs(graph.states[largest]).sum(axis=1).argmin()])


def deadlock(rules: Rules, states: np.ndarray) -> StudyError:
    names = _some([rules.describe(state) for state in states[:3]], len(states))
    return StudyError(f"deadlock: nothing can happen in {names}; {_REMEDY}", ["model"])


def no_return(rules: Rules, state: np.ndarray, root: np.ndarray) -> StudyError:
    return StudyError(
        f"no way was found from {rules.describe(state)} to {rules.describe(root)}, so there may be "
        f"several recurrent classes; start the chain in the class that you mean, {_REMEDY}",
        ["model"],
    )


def _some(names: list[str], count: int) -> str:
    return " and ".join(names + [f"{count - len(names):,} more"] * (count > len(names)))
