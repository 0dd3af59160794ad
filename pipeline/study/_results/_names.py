"""Parameters, columns, measures and reducers share one set of names in a result."""

import re
from collections.abc import Iterable

from pipeline._errors import FieldPath, StudyError
from pipeline.study._grid._space import Coords, Space

# A name becomes a folder of the store, on any operating system.
_STORABLE = re.compile(r"(?!__|zarr\.json$)\w([\w .+-]{0,98}\w)?")


def named_coords(space: Space, variables: Iterable[str], own_dims: Iterable[str]) -> Coords:
    """The parameters' coordinates, once it is sure that each has a name of its own."""
    taken = dict.fromkeys(variables, "a variable of the result")
    taken |= dict.fromkeys(own_dims, "a dimension of the measures")
    for name in [*space.axes, *space.constants]:
        _claim(name, "a parameter", taken, ("parameters", name))
    coords: Coords = {}
    for parameter, name, coordinate in space.coords():
        if name != parameter or name in coords:
            _claim(name, f"a column of {parameter}", taken, ("parameters", parameter))
        coords[name] = coordinate
    return coords


def check_reducer_names(reducers: Iterable[str], others: Iterable[str]) -> None:
    taken = dict.fromkeys(others, "a variable or coordinate of the result")
    for name in reducers:
        _claim(name, "a reducer", taken, ("reducers", name))


def _claim(name: str, what: str, taken: dict[str, str], path: FieldPath) -> None:
    if name in taken:
        raise StudyError(f"{name!r} names both {what} and {taken[name]}; rename the first", path)
    if not _STORABLE.fullmatch(name):
        cause = f"{name!r} cannot name {what}; use up to 100 letters, digits, - and _"
        raise StudyError(cause, path)
    taken[name] = what
