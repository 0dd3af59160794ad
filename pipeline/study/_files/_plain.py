"""Turning what Python users pass (arrays, tuples, typed objects) into the data of a study file."""

import numbers
import os
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from pydantic import BaseModel

from pipeline._errors import FieldPath, StudyError
from pipeline.study._files._yaml import MAX_DEPTH, TOO_DEEP

MAX_ITEMS = 10_000_000
_SCALARS = (str, int, float, bool, type(None))


def plain(value: Any) -> Any:
    """A copy made of dicts with text keys, lists and Python scalars. Functions pass unchanged."""
    return _Copier().copy(value, ())


def written_fields(spec: BaseModel) -> dict[str, Any]:
    """The fields of a typed object as a study file would give them."""
    return {
        field.alias or name: getattr(spec, name)
        for name, field in type(spec).__pydantic_fields__.items()
        if name in spec.model_fields_set or name == "kind"
    }


def leaves(data: Any, path: FieldPath = ()) -> Iterator[tuple[FieldPath, Any]]:
    """Everything in plain data that is neither a dict nor a list, with its path."""
    if isinstance(data, dict | list):
        for key, item in data.items() if isinstance(data, dict) else enumerate(data):
            yield from leaves(item, (*path, key))
    else:
        yield path, data


class _Copier:
    def __init__(self) -> None:
        self.items = 0

    def copy(self, value: Any, path: FieldPath) -> Any:
        if type(value) in _SCALARS:
            return value
        if len(path) > MAX_DEPTH:
            raise StudyError(TOO_DEEP, path[:3])
        if isinstance(value, BaseModel):
            value = written_fields(value)
        if isinstance(value, Mapping):
            return self._mapping(value, path)
        if isinstance(value, list | tuple | range):
            self._count(len(value), path)
            return [
                item if type(item) in _SCALARS else self.copy(item, (*path, index))
                for index, item in enumerate(value)
            ]
        if getattr(getattr(value, "dtype", None), "kind", None) in ("m", "M"):
            # As a list, dates and durations would become numbers without their unit.
            return value
        if hasattr(value, "__array__") and not hasattr(value, "columns"):
            self._count(np.size(value), path)
            items = np.asarray(value).tolist()
            return items if isinstance(items, type(value)) else self.copy(items, path)
        return _scalar(value)

    def _mapping(self, value: Mapping[Any, Any], path: FieldPath) -> dict[str, Any]:
        self._count(len(value), path)
        copied = {}
        for key, item in value.items():
            name = str(key).strip()
            if name in copied:
                raise StudyError("this key is given twice; keep one of the two", (*path, name))
            copied[name] = self.copy(item, (*path, name))
        return copied

    def _count(self, items: int, path: FieldPath) -> None:
        self.items += items
        if self.items > MAX_ITEMS:
            raise StudyError(f"more than {MAX_ITEMS:,} values, which is the limit", path[:3])


def _scalar(value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, numbers.Integral):
        return int(value)
    return float(value) if isinstance(value, numbers.Real) else value
