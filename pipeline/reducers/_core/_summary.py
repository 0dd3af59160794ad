"""Rankings and counts over any dimensions, all in one pass.

Dask holds every block in memory while separate reductions of it take turns, so these share one.
"""

import functools
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pipeline.reducers._core._blockwise import regroup

_FIELDS = ("key", "index", "value", "error")
_ENTRY = np.dtype([(field, float) for field in _FIELDS])
_PAIR = np.dtype([("first", _ENTRY), ("second", _ENTRY)])


class Entry(NamedTuple):
    """A point, with its flat `position` over the reduced dimensions. All NaN if there is none."""

    key: xr.DataArray
    position: xr.DataArray
    value: xr.DataArray
    error: xr.DataArray


class Summary(NamedTuple):
    first: dict[str, Entry]
    second: dict[str, Entry]
    counts: dict[str, xr.DataArray]


def summarize(
    over: Sequence[str],
    value: xr.DataArray,
    error: xr.DataArray,
    keys: Mapping[str, xr.DataArray],
    flags: Mapping[str, xr.DataArray],
) -> Summary:
    """The two points with the lowest of each key, and the count of each flag.

    A key of NaN takes no part, and the earlier point wins a tie.
    """
    points = _points(over, value, error, keys, flags)
    dtype = np.dtype([(name, _PAIR) for name in keys] + [(name, np.int64) for name in flags])
    reduce, axes = functools.partial(_reduce, dtype), points.get_axis_num(list(over))
    dims = [dim for dim in points.dims if dim not in over]
    if points.chunks is None:
        reduced = reduce(points.data, axes, keepdims=False)
    else:
        import dask.array

        # Older versions of Dask drop the last axis by summing, which records do not allow.
        meta = np.empty((0,) * points.ndim, dtype)
        reduced = dask.array.reduction(
            points.data, reduce, reduce, axes, keepdims=True, dtype=dtype, meta=meta
        ).squeeze(axes)
    coords = {name: c for name, c in points.coords.items() if set(c.dims) <= set(dims)}

    def entry(records: Any) -> Entry:
        return Entry(*(xr.DataArray(records[f], coords, dims, name=f) for f in _FIELDS))

    return Summary(
        {name: entry(reduced[name]["first"]) for name in keys},
        {name: entry(reduced[name]["second"]) for name in keys},
        {name: xr.DataArray(reduced[name], coords, dims, name=name) for name in flags},
    )


def strides(sizes: Mapping[Hashable, int], over: Sequence[str]) -> dict[str, int]:
    return {dim: math.prod(sizes[d] for d in over[k + 1 :]) for k, dim in enumerate(over)}


def _points(
    over: Sequence[str],
    value: xr.DataArray,
    error: xr.DataArray,
    keys: Mapping[str, xr.DataArray],
    flags: Mapping[str, xr.DataArray],
) -> xr.DataArray:
    """One array of records, so that one reduction sees everything."""
    fields = [(name, float) for name in ("value", "error", *keys)]
    dtype = np.dtype([*fields, *((name, bool) for name in flags), ("index", float)])
    columns = [value, error, *keys.values(), *flags.values()]
    offsets = [
        xr.DataArray(np.arange(value.sizes[dim]) * float(stride), dims=dim)
        for dim, stride in strides(value.sizes, over).items()
    ]
    pack = functools.partial(_pack, dtype, len(columns))
    arrays = regroup([*columns, *offsets])
    return xr.apply_ufunc(pack, *arrays, dask="parallelized", output_dtypes=[dtype])


def _pack(dtype: np.dtype, count: int, *arrays: np.ndarray) -> np.ndarray:
    columns = np.broadcast_arrays(*arrays[:count], sum(arrays[count:]))
    records = np.empty(columns[0].shape, dtype)
    for name, column in zip(dtype.names or (), columns, strict=True):
        records[name] = column
    return records


def _reduce(layout: np.dtype, block: np.ndarray, axis: tuple[int, ...], keepdims: bool) -> Any:
    """Reduce points, or the summaries of other blocks, to one summary."""
    lines = np.moveaxis(block, axis, range(-len(axis), 0))
    lines = lines.reshape(*lines.shape[: -len(axis)], math.prod(lines.shape[-len(axis) :]))
    summary = np.zeros(lines.shape[:-1], layout)
    for name in (layout.names or ()) if lines.size else ():
        if layout[name] != _PAIR:
            summary[name] = lines[name].sum(axis=-1)
        elif block.dtype == layout:
            entries = np.concatenate([lines[name]["first"], lines[name]["second"]], axis=-1)
            summary[name] = _two_lowest(entries, "key")
        else:
            summary[name] = _two_lowest(lines, name)
    return np.expand_dims(summary, axis) if keepdims else summary


def _two_lowest(records: np.ndarray, name: str) -> np.ndarray:
    keys = records[name].copy()
    columns = {"key": keys, **{field: records[field] for field in _FIELDS[1:]}}
    pair = np.empty(records.shape[:-1], _PAIR)
    for rank in ("first", "second"):
        lowest = np.fmin.reduce(keys, axis=-1, keepdims=True)
        place = np.where(keys == lowest, records["index"], np.inf).argmin(axis=-1, keepdims=True)
        for field, column in columns.items():
            taken = np.take_along_axis(column, place, axis=-1)
            pair[rank][field] = np.where(np.isnan(lowest), np.nan, taken)[..., 0]
        np.put_along_axis(keys, place, np.nan, axis=-1)
    return pair
