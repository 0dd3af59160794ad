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
    refuse_timeless_traps(graph, rules)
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


def refuse_timeless_traps(graph: Graph, rules: Rules) -> None:
    """A closed class of vanishing states is never left, and takes no time."""
    if rules.is_vanishing is None:
        return
    labels, closed = closed_classes(graph.links())
    is_timed = rules.is_vanishing(graph.states) == 0
    closed = closed[closed < graph.expanded]
    for state in closed[np.diff(graph.start)[closed] > 0].tolist():
        if not is_timed[is_inside := labels == labels[state]].any():
            fired = np.unique(graph.label[is_inside[graph.source]]).tolist()
            names = _some([repr(rules.transitions[label]) for label in fired[:5]], len(fired))
            raise StudyError(
                f"timeless trap: from {rules.describe(graph.states[state])} the immediate {names} "
                "fire for ever; give one of them a rate, or a way out",
                ["model", "transitions"],
            )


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
