"""YAML as plain data with line numbers, within limits on nesting and on what aliases expand to.

Values are built from the parser's events, so that keys are always text (a queue may be called `no`
or `1`), no tag constructs anything, and a limit is noticed the moment it is passed.
"""

import io
import re
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

from ruamel.yaml import YAML, events
from ruamel.yaml.error import YAMLError

from pipeline._errors import FieldPath, StudyError

MAX_BYTES = 1_000_000
MAX_DEPTH = 32
MAX_VALUES = 500_000
TOO_DEEP = f"nested more than {MAX_DEPTH} deep, which is the limit; flatten it"
TOO_MANY = f"more than {MAX_VALUES:,} values with aliases expanded, which is the limit; use a table"

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,17})")
_FLOAT = re.compile(r"[-+]?((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_NOT_FINITE = re.compile(r"[-+]?\.(inf|nan)", re.IGNORECASE)
_DECIMAL_COMMAS = re.compile(r"\[\s*-?\d+,\d+(,\s+-?\d+,\d+)+\s*\]")
_PLAIN_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "map", "seq")}


class Document(NamedTuple):
    data: Any
    lines: dict[FieldPath, int]


def parse_yaml(text: str) -> Document:
    """Parse one YAML document, or raise `StudyError` with the line at fault."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return _Builder(text).document()
    except YAMLError as error:
        raise _syntax_error(error, text) from None
    except StudyError:
        raise
    except (AssertionError, ValueError, OverflowError) as error:
        raise StudyError(f"this is not valid YAML: {error}") from None


def dump_yaml(data: Any) -> str:
    """Plain data as YAML, in the order given."""
    yaml = YAML(typ="safe", pure=True)
    yaml.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
    yaml.width = 100
    stream = io.StringIO()
    yaml.dump(data, stream)
    return stream.getvalue()


def scalar(text: str) -> Any:
    """The value of unquoted text. `007` stays text, as it may be a name."""
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if _INTEGER.fullmatch(text):
        return int(text)
    if _NOT_FINITE.fullmatch(text):
        return float(text.replace(".", ""))
    return float(text) if _FLOAT.fullmatch(text) else text


def _syntax_error(error: YAMLError, text: str) -> StudyError:
    mark = getattr(error, "problem_mark", None)
    problem = getattr(error, "problem", None) or str(error).splitlines()[0]
    source = text.split("\n")[mark.line : mark.line + 1] if mark else []
    remedy = "check the indentation and brackets, and quote text that holds any of , : [ ] { } #"
    if source and "\t" in source[0]:
        remedy = "use spaces in place of tabs"
    elif source and source[0].startswith("```"):
        remedy = "remove the lines of backticks around the study"
    elif (opened := getattr(error, "context_mark", None)) and mark and opened.line < mark.line:
        problem += f", in what starts on line {opened.line + 1}"
    cause = f"this is not valid YAML: {problem}; {remedy}"
    return StudyError(cause, line=mark.line + 1 if mark else None)


class _Builder:
    def __init__(self, text: str) -> None:
        self.text = text
        self.events: Iterator[Any] = YAML(typ="safe", pure=True).parse(text)
        self.lines: dict[FieldPath, int] = {}
        self.anchors: dict[str, tuple[Any, int]] = {}
        self.count = 0

    def document(self) -> Document:
        data = None
        for event in self.events:
            if isinstance(event, events.DocumentStartEvent):
                found = self._value(next(self.events), ())
                if data is not None and found is not None:
                    raise _fault("a second document starts here; keep one study a file", (), event)
                data = data if found is None else found
        return Document(data, self.lines)

    def _value(self, event: Any, path: FieldPath) -> Any:
        if len(path) > MAX_DEPTH:
            raise _fault(TOO_DEEP, path[:3], event)
        if isinstance(event, events.AliasEvent):
            return self._alias(event, path)
        if event.tag is not None and event.tag not in _PLAIN_TAGS:
            raise _fault(f"a study holds plain data; remove the tag {event.tag!r}", path, event)
        before = self.count
        self._add(1, path, event)
        if isinstance(event, events.ScalarEvent):
            is_text = event.style or str(event.tag).endswith(":str")
            value = event.value if is_text else scalar(event.value)
        elif isinstance(event, events.SequenceStartEvent):
            value = self._sequence(event, path)
        else:
            value = self._mapping(event, path)
        if event.anchor:
            self.anchors[event.anchor] = (value, self.count - before)
        return value

    def _add(self, count: int, path: FieldPath, event: Any) -> None:
        self.count += count
        if self.count > MAX_VALUES:
            raise _fault(TOO_MANY, path, event)

    def _alias(self, event: Any, path: FieldPath) -> Any:
        if event.anchor not in self.anchors:
            cause = f"the alias *{event.anchor} needs a whole &{event.anchor} above it"
            raise _fault(cause, path, event)
        value, count = self.anchors[event.anchor]
        self._add(count, path, event)
        return value

    def _sequence(self, start: Any, path: FieldPath) -> list[Any]:
        if start.flow_style and _DECIMAL_COMMAS.match(self.text, start.start_mark.index):
            cause = "these may be decimal commas; write 0.5, or put a space after every comma"
            raise _fault(cause, path, start)
        items: list[Any] = []
        while not isinstance(event := next(self.events), events.SequenceEndEvent):
            self.lines[*path, len(items)] = event.start_mark.line + 1
            items.append(self._value(event, (*path, len(items))))
        return items

    def _mapping(self, start: Any, path: FieldPath) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        written: set[str] = set()
        while not isinstance(event := next(self.events), events.MappingEndEvent):
            if not isinstance(event, events.ScalarEvent):
                raise _fault("a key must be a name; write a parameter as $name", path, event)
            key = event.value.strip()
            if key in written:
                cause = f"this key is also on line {self.lines[*path, key]}; keep one of the two"
                raise _fault(cause, (*path, key), event)
            written.add(key)
            self.lines[*path, key] = event.start_mark.line + 1
            following = next(self.events)
            if start.flow_style and _is_absent(following):
                raise _fault(_lone_key(key), path, event)
            value = self._value(following, (*path, key))
            if key == "<<" and not event.style:
                _merge(mapping, value, path, event)
            else:
                mapping[key] = value
        return mapping


def _is_absent(event: Any) -> bool:
    return isinstance(event, events.ScalarEvent) and not event.value and not event.style


def _lone_key(key: str) -> str:
    if key[:1].isdigit() and ")" not in key:
        remedy = "write decimals with a point, as in 0.5"
    elif ":" in key:
        remedy = "put a space after the colon"
    else:
        remedy = "give it one, or put quotes around an expression that holds a comma"
    return f"{key!r} has no value; {remedy}"


def _merge(mapping: dict[str, Any], value: Any, path: FieldPath, event: Any) -> None:
    for other in value if isinstance(value, list) else [value]:
        if not isinstance(other, dict):
            raise _fault("<< merges mappings; give it the alias of one", path, event)
        for key, item in other.items():
            mapping.setdefault(key, item)


def _fault(cause: str, path: FieldPath, event: Any) -> StudyError:
    return StudyError(cause, path, line=event.start_mark.line + 1)
