"""The ranks at which a model is solved in turn, with all else that limits accuracy.

Each of the other limits leaves an error that no rank removes. So each must widen within any three
resolutions, or they could agree on a wrong value.
"""

from typing import NamedTuple


class Resolution(NamedTuple):
    rank: int  # the directions kept on each side
    terms: int  # of the Volterra series of a Gramian
    sources: int  # the directions of one term from which the next is found
    multiplicity: int  # of each pole of the level basis
    shift_ratio: float  # between neighbouring shifts

    @property
    def order(self) -> int:
        """Of a reduced stream, at most."""
        return 2 * self.rank


RESOLUTIONS = (
    Resolution(6, 2, 3, 2, 12),
    Resolution(8, 3, 3, 3, 10),
    Resolution(11, 3, 4, 3, 8),
    Resolution(15, 4, 5, 4, 7),
    Resolution(21, 4, 6, 4, 6),
    Resolution(29, 5, 8, 5, 5.5),
    Resolution(40, 6, 11, 5, 5),
    Resolution(56, 7, 14, 6, 4.5),
    Resolution(78, 8, 19, 7, 4),
    Resolution(108, 9, 26, 8, 3.5),
)
