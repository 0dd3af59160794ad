"""The values of each parameter that varies."""

import itertools
import math
import re
import warnings
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipeline._errors import FieldPath, StudyError
from pipeline._expressions import parse_expression
from pipeline.study._files._csv_table import Column
from pipeline.study._grid._parameters import Permutations, Sample, Split
from pipeline.study._grid._template import map_leaves, with_placeholders

ORDER_SEPARATOR = ">"
# Names such as 007 and 2024-01, which would pass for arithmetic.
_NUMERIC_NAME = re.compile(r"0[0-9]+|[0-9]+(-[0-9]+)+|[0-9]+(/[0-9]+){2}")


@dataclass
class Numbers:
    """A list or range of numbers."""

    labels: np.ndarray

    def value(self, index: int) -> Any:
        return self.labels.item(index)


@dataclass
class Labelled:
    """Any values, which may hold expressions. `places` says where the study gives each."""

    labels: np.ndarray
    values: list[Any]
    places: list[FieldPath]

    def value(self, index: int) -> Any:
        return self.values[index]


@dataclass
class Orders:
    """Every order of some items, which are known by the text that they have in a label."""

    labels: np.ndarray
    items: dict[str, Any]

    def value(self, index: int) -> Any:
        return [self.items[name] for name in self.labels[index].split(ORDER_SEPARATOR)]


@dataclass
class Rows:
    """The rows of a table, a sample or a set of allocations."""

    labels: np.ndarray
    columns: dict[str, Column]

    def value(self, index: int) -> Any:
        return _Row(self.columns, index)

    def classes(self, names: Collection[str]) -> np.ndarray:
        """For each row, the first row that agrees with it in these columns."""
        first: dict[Any, int] = {}
        cells = zip(*(self.columns[name].values.tolist() for name in names), strict=True)
        return np.array([first.setdefault(row, index) for index, row in enumerate(cells)])


Axis = Numbers | Labelled | Orders | Rows


class _Row(Mapping[str, Any]):
    """A bad cell spoils only what reads it."""

    def __init__(self, columns: dict[str, Column], index: int) -> None:
        self.columns = columns
        self.index = index

    def __getitem__(self, name: str) -> Any:
        value = self.columns[name].values.item(self.index)
        if isinstance(value, StudyError):
            raise StudyError(*value.args)
        return value

    def __contains__(self, name: object) -> bool:
        return name in self.columns

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def __len__(self) -> int:
        return len(self.columns)


def parameter_value(data: Any, path: FieldPath) -> Any:
    """A value as written, with numbers for text such as `1/3` and placeholders for expressions."""
    return with_placeholders(map_leaves(data, _as_number, path), path)


def _as_number(path: FieldPath, value: Any) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        raise StudyError(f"expected a finite number, found {value}", path)
    if isinstance(value, int) and abs(value) >= 2**63:
        raise StudyError("this number is too large; use one below 9e18", path)
    if not isinstance(value, str):
        return value
    text = value.strip()
    if _NUMERIC_NAME.fullmatch(text) or not any(char.isdigit() for char in text):
        return text
    try:
        number = parse_expression(text).evaluate({})
    except StudyError:
        return text
    return int(number) if text.isdigit() and number < 2**53 else number


def listed(items: list[Any], path: FieldPath) -> Numbers | Labelled:
    values = items if _are_numbers(items) else parameter_value(items, path)
    if _are_numbers(values):
        _refuse_repeats(values, path)
        return Numbers(np.array(values))
    labels = _labels(values, path)
    places = [(*path, index) for index in range(len(values))]
    return Labelled(np.array(labels, dtype=object), values, places)


def cases(values: dict[str, Any], path: FieldPath) -> Labelled:
    places: list[FieldPath] = [(*path, "cases", label) for label in values]
    templates = list(map(parameter_value, values.values(), places))
    return Labelled(np.array(list(values), dtype=object), templates, places)


def orders(spec: Permutations, path: FieldPath) -> Orders:
    path = (*path, "permutations")
    items = parameter_value(spec.permutations, path)
    names = _labels(items, path)
    if any(ORDER_SEPARATOR in name for name in names):
        raise StudyError(f"{ORDER_SEPARATOR} joins the items in labels; rename this one", path)
    labels = [ORDER_SEPARATOR.join(order) for order in itertools.permutations(names)]
    return Orders(np.array(labels, dtype=object), dict(zip(names, items, strict=True)))


def rows(columns: dict[str, Column]) -> Rows:
    return Rows(np.arange(len(next(iter(columns.values())).values)), columns)


def allocated(split: Split) -> Rows:
    """By the places of the bars between the shares, in a row of stars and bars."""
    bars = len(split.among) - 1
    places = split.total - split.minimum * len(split.among) + bars
    chosen = np.array(
        list(itertools.combinations(range(places * bool(bars)), bars)), dtype=np.int64
    )
    shares = (np.diff(chosen, prepend=-1, append=places) - 1 + split.minimum).T.copy()
    return rows({name: Column(v, v) for name, v in zip(split.among, shares, strict=True)})


def sampled(spec: Sample) -> Rows:
    from scipy.stats import qmc

    engine = qmc.Sobol if spec.sample == "sobol" else qmc.LatinHypercube
    with warnings.catch_warnings():
        # Sobol points are best balanced in powers of two, but any count is the user's to choose.
        warnings.simplefilter("ignore")
        unit = engine(len(spec.ranges), rng=spec.seed).random(spec.count)
    scaled = qmc.scale(unit, *zip(*spec.ranges.values(), strict=True)).T.copy()
    return rows({name: Column(v, v) for name, v in zip(spec.ranges, scaled, strict=True)})


def _are_numbers(values: list[Any]) -> bool:
    return all(type(value) in (int, float) and abs(value) < 2**63 for value in values)


def _labels(values: list[Any], path: FieldPath) -> list[str]:
    for index, value in enumerate(values):
        if not isinstance(value, str | int | float | None):
            cause = "expected a number or a name; give other values labels with {cases: {...}}"
            raise StudyError(cause, (*path, index))
    labels = [value if isinstance(value, str) else str(value).lower() for value in values]
    _refuse_repeats(labels, path)
    return labels


def _refuse_repeats(values: list[Any], path: FieldPath) -> None:
    value, count = Counter(values).most_common(1)[0]
    if count > 1:
        raise StudyError(f"{value!r} is listed {count} times; list each value once", path)
