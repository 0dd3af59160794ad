"""The variables of a result and their attributes, for `solve` and for stores alike."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pipeline._measures import LOAD_DERIVATIVE, Measure
from pipeline._status import Status
from pipeline.solvers._request import Answers

if TYPE_CHECKING:
    import xarray

ERROR_SUFFIX = "_error"
_FLAG_MEANINGS = " ".join(status.name.lower() for status in Status)
_MAX_PATTERNS = 16
_patterns: dict[Any, "xarray.Dataset"] = {}
_OWN_DIMS = {
    "n": "number of customers",
    "x": "waiting time",
    "time": "time",
    "q": "probability",
}


class ResultVariable(NamedTuple):
    """How one variable of a result is laid out. `fill` is its value at a pending point."""

    dims: tuple[str, ...]
    dtype: type
    fill: Any
    attrs: dict[str, Any]


def result_variables(
    dims: tuple[str, ...], layout: Mapping[str, Measure], load_parameter: str = ""
) -> dict[str, ResultVariable]:
    """Every variable of a result over the parameters' `dims`. `status` comes last.

    `load_parameter` names the parameter that is the model's load and nothing else, if one is.
    """
    variables = {}
    for name, measure in layout.items():
        titles = {
            name: measure.long_name,
            name + ERROR_SUFFIX: f"estimated absolute error of {name}",
        }
        for key, title in titles.items():
            variables[key] = ResultVariable(
                dims + measure.dims, float, np.nan, {"long_name": title}
            )
        if name.endswith(LOAD_DERIVATIVE):
            variables[name].attrs["with_respect_to"] = load_parameter
    notes = {"method": "how the point was solved", "message": "why the point is not ok"}
    for key, title in notes.items():
        variables[key] = ResultVariable(dims, object, "", {"long_name": title})
    flags = {
        "long_name": "what became of the point",
        "flag_values": list(range(len(Status))),
        "flag_meanings": _FLAG_MEANINGS,
    }
    variables["status"] = ResultVariable(dims, np.int8, int(Status.PENDING), flags)
    return variables


def result_arrays(answers: Answers) -> dict[str, np.ndarray]:
    """The arrays of `answers` under the names of `result_variables`. `status` comes last."""
    arrays = {}
    for name, values in answers.values.items():
        arrays[name] = values
        arrays[name + ERROR_SUFFIX] = answers.errors[name]
    return arrays | {"method": answers.method, "message": answers.message, "status": answers.status}


def own_coordinate_attrs(dim: str) -> dict[str, str]:
    """The attributes of the coordinate of one of the measures' own dimensions."""
    return {"long_name": _OWN_DIMS[dim]} if dim in _OWN_DIMS else {}


def result_dataset(
    dims: tuple[str, ...],
    coords: Mapping[str, tuple[tuple[str, ...], np.ndarray]],
    layout: Mapping[str, Measure],
    own_coords: Mapping[str, np.ndarray],
    answers: Answers,
    load_parameter: str = "",
) -> "xarray.Dataset":
    """`answers`, shaped like the parameters' `dims`, as a dataset in memory."""
    import xarray

    arrays = result_arrays(answers)
    variables = {
        name: xarray.Variable(variable.dims, arrays[name], variable.attrs, fastpath=True)
        for name, variable in result_variables(dims, layout, load_parameter).items()
    }
    own = {dim: (dim, values, own_coordinate_attrs(dim)) for dim, values in own_coords.items()}
    return xarray.Dataset(variables, coords={**coords, **own})


def solved_dataset(
    loads: np.ndarray | None,
    layout: Mapping[str, Measure],
    own_coords: Mapping[str, np.ndarray],
    answers: Answers,
) -> "xarray.Dataset":
    """The answers for one point, or over `loads`, as a dataset.

    Copying an earlier one like it takes a fraction of the time of building it.
    """
    coords = {} if loads is None else {"load": (("load",), loads)}
    labels = {**own_coords, **{dim: values for dim, (_, values) in coords.items()}}
    key = (*layout.items(), *((dim, *values.tolist()) for dim, values in labels.items()))
    if (pattern := _patterns.get(key)) is None:
        if len(_patterns) >= _MAX_PATTERNS:
            _patterns.clear()
        dims = tuple(coords)
        pattern = _patterns[key] = result_dataset(dims, coords, layout, own_coords, answers, *dims)
    # xarray inspects arrays of objects through pandas, which takes longer than many a solve.
    texts = {name: getattr(answers, name).astype("T") for name in ("method", "message")}
    return pattern.copy(data=result_arrays(answers) | texts)
