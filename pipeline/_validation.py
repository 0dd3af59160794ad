"""The base of every typed object, and the translation of pydantic's errors into ours."""

import numbers
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationError,
    model_validator,
)
from pydantic_core import ErrorDetails

from pipeline._errors import FieldPath, StudyError, unknown
from pipeline._expressions import parse_expression

T = TypeVar("T")


def keyword(value: Any) -> Any:
    """A fixed word as people type it: in any case, with stray spaces or with hyphens."""
    if isinstance(value, str):
        return value.strip().lower().replace("-", "_").replace(" ", "_")
    return value


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise StudyError(f"expected a number, found {str(value).lower()}")
    if isinstance(value, str):
        return parse_expression(value).evaluate({})
    return value


def _name(value: Any) -> Any:
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return str(value)
    return value.strip() if isinstance(value, str) else value


def _with_plain_kind(value: Any) -> Any:
    if isinstance(value, Mapping) and "kind" in value:
        return {**value, "kind": keyword(value["kind"])}
    return value


Number = Annotated[float, BeforeValidator(_number), Field(allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Probability = Annotated[Number, Field(ge=0, le=1)]
Integer = Annotated[int, BeforeValidator(_number)]
Name = Annotated[str, Field(min_length=1), BeforeValidator(_name)]

# Metadata for `Annotated[Literal[...], KEYWORD]` and `Annotated[A | B, BY_KIND, PLAIN_KIND]`.
KEYWORD = BeforeValidator(keyword)
BY_KIND = Field(discriminator="kind")
PLAIN_KIND = BeforeValidator(_with_plain_kind)


class Spec(BaseModel):
    """An immutable, validated piece of a study. Its validators raise `StudyError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", populate_by_name=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_fields(cls, data: Any) -> Any:
        if isinstance(data, Mapping):
            fields = cls.__pydantic_fields__
            for key in data:
                if key not in fields:
                    known = [field.alias or name for name, field in fields.items()]
                    if key not in known:
                        raise StudyError(unknown("field", key, known), [str(key)])
        return data

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """A pickle from an earlier release lacks the fields that were added since."""
        given = state.get("__dict__", {})
        for name in self.__pydantic_fields__.keys() - given.keys():
            given[name] = self.__pydantic_fields__[name].get_default(call_default_factory=True)
        super().__setstate__(state)

    def _implied_options(self) -> Iterable[str]:
        """For a part of a model, the options that follow from the values of its fields."""
        return ()


def validate(adapter: TypeAdapter[T], data: Any) -> T:
    """Validate `data`, or raise `StudyError` for its first fault."""
    try:
        return adapter.validate_python(data)
    except ValidationError as error:
        raise _translate(error.errors(include_url=False)[0], data) from None


def _translate(detail: ErrorDetails, data: Any) -> StudyError:
    path = _path_in(data, detail["loc"])
    context = detail.get("ctx", {})
    inner = context.get("error")
    if isinstance(inner, StudyError):
        return StudyError(inner.cause, (*path, *inner.path), inner.file, inner.line)
    match detail["type"]:
        case "missing":
            return StudyError("this field is required; add it", (*path, detail["loc"][-1]))
        case "union_tag_not_found":
            return StudyError("this field is required; add it", (*path, "kind"))
        case "union_tag_invalid":
            cause = unknown("kind", context["tag"], context["expected_tags"].split("'")[1::2])
            return StudyError(cause, (*path, "kind"))
        case "literal_error":
            cause = unknown("value", detail["input"], context["expected"].split("'")[1::2])
        case "model_type" | "model_attributes_type" | "dict_type":
            cause = f"expected a mapping of fields to values, found {_brief(detail['input'])}"
        case "tuple_type" | "list_type":
            cause = f"expected a list, found {_brief(detail['input'])}"
        case _:
            text = detail["msg"].removeprefix("Value error, ").removeprefix("Input ")
            cause = f"{text[0].lower()}{text[1:]}, found {_brief(detail['input'])}"
    return StudyError(cause, path)


def _brief(value: Any) -> str:
    text = "nothing" if value is None else repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def _path_in(data: Any, location: FieldPath) -> FieldPath:
    """Follow pydantic's location through the input, leaving out the steps that only it takes."""
    path: list[str | int] = []
    tag_expected = True
    for step in location:
        if isinstance(data, Mapping):
            if tag_expected and step == keyword(data.get("kind")):
                tag_expected = False
                continue
            if step not in data:
                continue
        elif not (isinstance(data, list | tuple) and isinstance(step, int) and step < len(data)):
            continue
        path.append(str(step) if isinstance(data, Mapping) else step)
        data = data[step]
        tag_expected = True
    return tuple(path)
