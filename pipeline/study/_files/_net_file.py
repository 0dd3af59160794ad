"""A net from a file, with what the study says beside it."""

import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from pipeline._errors import FieldPath, StudyError, unknown
from pipeline._validation import keyword
from pipeline.study._files._greatspn import read_project
from pipeline.study._files._net_fields import UNREAD, Reading
from pipeline.study._files._origin import Origin
from pipeline.study._files._pnml import read_pnml
from pipeline.study._files._text import read_bytes
from pipeline.study._grid._template import is_expression

MAX_NET_BYTES = 10_000_000
FILE_FIELDS = ("file", "net", "constants", "saved_by", "default_rate")
_TIMINGS = {"rate": ("rate", "servers"), "weight": ("weight", "priority"), "time": ("time",)}
# By the root element of an XML file, or by the ending of another.
_OTHER_FORMATS = {
    "workspaceElements": "a coloured net of CPN Tools",
    "Snoopy": "a Snoopy file",
    "log": "an event log",
    "definitions": "a BPMN diagram",
    "archive": "a model of Java Modelling Tools",
    "sbml": "an SBML model",
    "tpn-editor": "an ORIS net",
    **dict.fromkeys((".net", ".def"), "a net in the text format of GreatSPN or Tina"),
    **dict.fromkeys((".sm", ".prism", ".pm", ".nm"), "a PRISM model"),
    ".jani": "a JANI model",
    ".andl": "an ANDL net",
}
_REMEDY = "export it as PNML or as GreatSPN's .PNPRO"


def with_net(data: dict[str, Any], path: FieldPath, origin: Origin) -> dict[str, Any]:
    name = data["file"]
    if not isinstance(name, str) or is_expression(name):
        cause = "expected the path of a net's file; to compare files, make each model a case"
        raise StudyError(cause, (*path, "file"))
    file, is_new = origin.find(name, (*path, "file")), name not in origin.inputs
    if is_new:
        origin.inputs[name] = _parsed(file)
    reading, root = _reading(data, path), origin.inputs[name]
    try:
        found = (read_project if root.tag == "project" else read_pnml)(root, reading)
    except StudyError as error:
        if error.path[:1] in [(field,) for field in FILE_FIELDS]:
            raise StudyError(error.cause, (*path, *error.path)) from None
        raise StudyError(error.cause, error.path, str(file)) from None
    net = {key: value for key, value in data.items() if key not in FILE_FIELDS}
    for section, items in found.items():
        changes = data.get(section) or {}
        if not isinstance(changes, dict):
            cause = "expected a mapping from names in the file to their new values"
            raise StudyError(cause, (*path, section))
        amended = (
            items | changes
            if section == "capacities"
            else _amended(items, changes, (*path, section))
        )
        net |= {section: amended} if amended or section != "capacities" else {}
    _complete(net["transitions"], data.get("default_rate"), (*path, "transitions"))
    guessed = [
        name
        for name in reading.guessed
        if net["transitions"][name].get("rate") == found["transitions"][name]["rate"]
    ]
    for note in _notes(guessed, net["transitions"], reading) if is_new else ():
        warnings.warn(str(origin.locate(StudyError(note, (*path, "file")))), stacklevel=2)
    return net


def _notes(guessed: list[str], transitions: dict[str, Any], reading: Reading) -> Iterator[str]:
    if guessed:
        cause = f"the parameter of {guessed[0]!r} is taken for a rate, as pm4py writes it"
        yield f"{cause}, but ProM writes a mean there; add saved_by: pm4py or saved_by: prom"
    given = [fields for fields in transitions.values() if isinstance(fields, dict)]
    taken = Counter(place for fields in given for place in fields.get("in", ()))
    timed = (place for fields in given if "weight" not in fields for place in fields.get("in", ()))
    if reading.saved_by == "pm4py" and (shared := [place for place in timed if taken[place] > 1]):
        cause = (
            f"timed transitions race for the tokens of {shared[0]!r}, and lose to immediate ones"
        )
        yield f"{cause}; their weights in the file, by which pm4py chooses, are not used"


def _parsed(file: Path) -> Element:
    data = read_bytes(file, MAX_NET_BYTES)
    try:
        root = ElementTree.fromstring(data)
    except DefusedXmlException:
        cause = "XML entities and external references are not read; write their text out"
        raise StudyError(cause, file=str(file)) from None
    except (ParseError, ValueError, LookupError) as error:
        cause = f"this is not well-formed XML ({error}); save it again as PNML"
        if kind := _OTHER_FORMATS.get(file.suffix.lower()):
            cause = f"this looks like {kind}, which is not read; {_REMEDY}"
        raise StudyError(
            cause, file=str(file), line=getattr(error, "position", [None])[0]
        ) from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if root.tag not in ("pnml", "net", "module", "project"):
        kind = _OTHER_FORMATS.get(root.tag, f"XML with the root <{root.tag}>")
        raise StudyError(f"this is {kind}, which is not read; {_REMEDY}", file=str(file))
    return root


def _reading(data: dict[str, Any], path: FieldPath) -> Reading:
    constants, tool = data.get("constants") or {}, keyword(data.get("saved_by"))
    if not isinstance(constants, dict):
        raise StudyError("expected a mapping from the file's names to values", (*path, "constants"))
    if tool not in (None, "prom", "pm4py"):
        raise StudyError(unknown("tool", tool, ["prom", "pm4py"]), (*path, "saved_by"))
    return Reading(data.get("net"), constants, tool, [])


def _amended(items: dict[str, Any], changes: dict[str, Any], path: FieldPath) -> dict[str, Any]:
    """The file's places or transitions, with the tokens or fields that the study gives."""
    amended = dict(items)
    for name, change in changes.items():
        if name not in items:
            raise StudyError(unknown("name in the file", name, items), (*path, name))
        if not (isinstance(change, dict) and isinstance(items[name], dict)):
            amended[name] = change
            continue
        # One way of timing replaces the others, and a field replaces what could not be read of it.
        timings = [own for timing, own in _TIMINGS.items() if timing in change]
        dropped = {
            field for own in _TIMINGS.values() for field in own if timings and own not in timings
        }
        settled = change.keys() | dropped
        unread = {k: v for k, v in items[name].get(UNREAD, {}).items() if k not in settled}
        kept = {k: v for k, v in items[name].items() if k not in dropped and k != UNREAD}
        amended[name] = kept | change | ({UNREAD: unread} if unread else {})
    return amended


def _complete(transitions: dict[str, Any], default_rate: Any, path: FieldPath) -> None:
    """Give the default to the transitions that have no timing, or list all that lack something."""
    given = {name: fields for name, fields in transitions.items() if isinstance(fields, dict)}
    unread: dict[str, list[str]] = {}
    for name, fields in given.items():
        for cause in fields.get(UNREAD, {}).values():
            unread.setdefault(cause, []).append(repr(name))
    if unread:
        causes = [f"at {_some(names, ', ', 20)} {cause}" for cause, names in unread.items()]
        raise StudyError(_some(causes, ". ", 5), path)
    missing = [name for name, fields in given.items() if not fields.keys() & _TIMINGS.keys()]
    if missing and default_rate is None:
        cause = f"the file gives no rate for {_some(list(map(repr, missing)), ', ', 100)}"
        raise StudyError(f"{cause}; give each one here, or all one default_rate", path)
    transitions |= {name: given[name] | {"rate": default_rate} for name in missing}


def _some(items: list[str], separator: str, most: int) -> str:
    return separator.join(items[:most] + [f"and {len(items) - most:,} more"] * (len(items) > most))
