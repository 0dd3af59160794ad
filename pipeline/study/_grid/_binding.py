"""Making the model of one point, without validating again the parts that were seen before."""

from typing import Any

from pipeline._errors import FieldPath, StudyError, under
from pipeline._validation import Spec
from pipeline.models._kinds._union import Model, parse_model
from pipeline.study._files._plain import written_fields
from pipeline.study._grid._space import Index, Point, Space
from pipeline.study._grid._template import Placeholder, placeholders

MAX_REMEMBERED = 4096

_Missed = list[tuple["_Part", Index, dict[str, Any]]]


class Binder:
    """The models of a template. Each mapping in it is remembered as the typed object it became."""

    def __init__(self, template: Any, space: Space) -> None:
        self.template = template
        self.space = space
        self.root = _Part(template, (), space, space.dims_of(template))

    def __reduce__(self) -> tuple[Any, ...]:
        return Binder, (self.template, self.space)

    def model(self, index: Index) -> Model:
        """The model at a point, or `StudyError` with a path from the top of the study."""
        missed: _Missed = []
        data = self.root.fill(Point(self.space, index), missed)
        try:
            model = parse_model(data)
        except StudyError as error:
            raise under(["model"], error) from None
        for part, key, fields in missed:
            part.remember(key, fields, model)
        return model


class _Part:
    """A placeholder, or a container with a mapping or a placeholder somewhere in it."""

    def __init__(self, template: Any, path: FieldPath, space: Space, all_dims: list[int]) -> None:
        self.template = template
        self.path = path
        self.dims = space.dims_of(template)
        self.recurs = bool(path) and (self.dims != all_dims or not all_dims)
        self.known: dict[Index, Spec] = {}
        items = template.items() if isinstance(template, dict) else ()
        self.parts = [
            (key, _Part(item, (*path, key), space, all_dims))
            for key, item in (enumerate(template) if isinstance(template, list) else items)
            if _is_part(item)
        ]

    def fill(self, point: Point, missed: _Missed) -> Any:
        if self.recurs:
            key = tuple([point.index[position] for position in self.dims])
            if (typed := self.known.get(key)) is not None:
                return typed
        if isinstance(self.template, Placeholder):
            value = self.template.fill(point)
        else:
            value = self.template.copy()
            for step, part in self.parts:
                value[step] = part.fill(point, missed)
        if self.recurs and isinstance(value, dict):
            missed.append((self, key, value))
        return value

    def remember(self, key: Index, fields: dict[str, Any], model: Model) -> None:
        typed = _counterpart(model, self.path)
        if not isinstance(typed, Spec):
            self.recurs = isinstance(self.template, Placeholder)
        elif written_fields(typed).keys() == fields.keys():
            if len(self.known) >= MAX_REMEMBERED:
                self.known.clear()
            self.known[key] = typed


def _is_part(template: Any) -> bool:
    if isinstance(template, list):
        return any(isinstance(item, dict) for item in template) or any(placeholders(template))
    return isinstance(template, dict | Placeholder)


def _counterpart(typed: Any, path: FieldPath) -> Any:
    """What the data at `path` became. A lone stream becomes a tuple of one."""
    for step in path:
        if isinstance(step, int):
            typed = typed[step] if isinstance(typed, tuple | list) and step < len(typed) else None
            continue
        typed = _unwrapped(typed)
        typed = typed.get(step) if isinstance(typed, dict) else getattr(typed, step, None)
    return _unwrapped(typed)


def _unwrapped(typed: Any) -> Any:
    return typed[0] if isinstance(typed, tuple) and len(typed) == 1 else typed
