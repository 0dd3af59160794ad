"""The form that every reducer's result takes, so that it stores and describes itself."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from pipeline.reducers._blocks import look_up, strides
from pipeline.reducers._specs import Reducer


def package(
    spec: Reducer,
    variables: Mapping[str, xr.DataArray],
    long_names: Mapping[str, str],
    **attrs: Any,
) -> xr.Dataset:
    """Name the variables, and record the question in the attributes."""
    reduced = xr.Dataset(variables)
    # As a group of a store, the result may not hold one value of a dimension of its parent.
    reduced = reduced.drop_vars([name for name, c in reduced.coords.items() if not c.dims])
    reduced = reduced.drop_encoding()
    for name in variables:
        base = name.removesuffix("_error")
        described = long_names.get(name) or f"estimated absolute error of {base}"
        reduced[name].attrs = {"long_name": described}
    fields = spec.model_dump(mode="json", exclude_none=True)
    reduced.attrs = {"reducer": fields.pop("kind"), **fields, **attrs}
    return reduced


def coordinates_at(
    results: xr.Dataset, over: Sequence[str], index: xr.DataArray
) -> dict[str, xr.DataArray]:
    """Every coordinate along `over`, a table's columns too, at a flat index."""
    steps = strides(results.sizes, over)
    return {
        str(name): look_up(coord.values, index, steps[dim])
        for dim in over
        for name, coord in results.coords.items()
        if coord.dims == (dim,)
    }
