"""Where customers go after a service."""

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from pipeline._errors import StudyError, unknown
from pipeline._linalg import reachable
from pipeline._validation import BY_KIND, PLAIN_KIND, Name, Probability, Spec
from pipeline.models._components._matrix_fields import mend_probabilities


class Series(Spec):
    """Everyone visits the queues in this `order`."""

    kind: Literal["series"] = "series"
    order: Annotated[tuple[Name, ...], Field(min_length=1)]

    def _matrix(self, queues: Sequence[str]) -> np.ndarray:
        for index, name in enumerate(self.order):
            if name not in queues:
                raise StudyError(unknown("queue", name, queues), ["order", index])
            if name in self.order[:index]:
                cause = f"{name!r} comes twice; for feedback use routing of kind table"
                raise StudyError(cause, ["order", index])
        if missing := [name for name in queues if name not in self.order]:
            cause = f"queue {missing[0]!r} is missing; add it here or remove it from queues"
            raise StudyError(cause, ["order"])
        visits = [queues.index(name) for name in self.order]
        matrix = np.zeros((len(queues), len(queues)))
        matrix[visits[:-1], visits[1:]] = 1
        return matrix


class Cycle(Spec):
    """After each service, leave with probability `leave` or go on round the queues."""

    kind: Literal["cycle"] = "cycle"
    leave: Probability

    def _matrix(self, queues: Sequence[str]) -> np.ndarray:
        if not self.leave:
            raise StudyError("nobody ever leaves this loop; make it positive", ["leave"])
        return (1 - self.leave) * np.roll(np.eye(len(queues)), 1, axis=1)


class RoutingTable(Spec):
    """`next[a][b]` is the probability of going from a to b. The rest leave."""

    kind: Literal["table"] = "table"
    next: dict[Name, dict[Name, Probability]]

    def _matrix(self, queues: Sequence[str]) -> np.ndarray:
        matrix = np.zeros((len(queues), len(queues)))
        for source, targets in self.next.items():
            for name, path in [(source, [source]), *((name, [source, name]) for name in targets)]:
                if name not in queues:
                    raise StudyError(unknown("queue", name, queues), ["next", *path])
            row = [targets.get(name, 0.0) for name in queues]
            matrix[queues.index(source)] = mend_probabilities(row, ("next", source), partial=True)
        leaves = reachable(matrix.T, leaving(matrix) > 0)
        if not leaves.all():
            loop = [name for name, free in zip(queues, leaves, strict=True) if not free]
            cause = f"nobody ever leaves the loop through {', '.join(map(repr, loop))}"
            raise StudyError(
                f"{cause}; let one of these rows sum to less than 1", ["next", loop[0]]
            )
        return matrix


Routing = Annotated[Series | Cycle | RoutingTable, BY_KIND, PLAIN_KIND]


def leaving(matrix: np.ndarray) -> np.ndarray:
    """The probability of leaving after each queue, with mere rounding taken as nothing."""
    rest = 1 - matrix.sum(axis=1)
    return np.where(rest > 1e-14, rest, 0.0)
