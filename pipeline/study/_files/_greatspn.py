"""Nets from the project files of the GreatSPN editor, with that editor's defaults.

A `delay` of an exponential transition is its rate, and it has infinite servers unless it says
otherwise.
"""

import re
from typing import Any
from xml.etree.ElementTree import Element

from pipeline._errors import StudyError
from pipeline._expressions import parse_expression
from pipeline.study._files._net_fields import Reading, Translator, add_arc, chosen, leave_unread

_SIDES = {"INPUT": "in", "OUTPUT": "out", "INHIBITOR": "inhibit"}
_GENERAL = re.compile(r"\s*(I|Uniform)\s*\[([^,]*)(?:,([^,]*))?\]\s*")


def read_project(root: Element, reading: Reading) -> dict[str, dict[str, Any]]:
    pages = root.findall("gspn")
    coloured = [page.find("nodes/color-class") is not None for page in pages]
    if (pages and all(coloured)) or coloured[
        index := chosen([p.get("name", "") for p in pages], reading)
    ]:
        raise StudyError("this is a coloured net; unfold it to a place/transition net")
    page = pages[index]
    places, transitions = (_by_name(page, tag) for tag in ("place", "transition"))
    if any(node.get("type") in ("CONTINUOUS", "CONT") for node in page.iterfind("nodes/*")):
        raise StudyError("this is a fluid net, which is not read; make its places discrete")
    read = Translator(_constants(root, page), {name: name for name in places}, reading)
    tokens = {k: read.count(node.get("marking") or "0", ["place", k]) for k, node in places.items()}
    found = {name: _timing(node, read) for name, node in transitions.items()}
    for arc in page.iterfind("edges/arc"):
        side, ends = _SIDES.get(arc.get("kind", "")), [arc.get("tail", ""), arc.get("head", "")]
        place, transition = ends[::-1] if side == "out" else ends
        path = ["arc", " to ".join(ends)]
        if side is None or place not in places or transition not in transitions:
            raise StudyError("an arc must join a place and a transition", path)
        add_arc(found[transition], side, place, read.count(arc.get("mult") or "1", path), path)
    for fields in found.values():
        if fields.get("servers") == "infinite" and "in" not in fields:
            del fields["servers"]
    return {"places": tokens, "transitions": found}


def _by_name(page: Element, tag: str) -> dict[str, Element]:
    found: dict[str, Element] = {}
    for node in page.iterfind(f"nodes/{tag}"):
        if not node.get("name") or found.setdefault(node.get("name", ""), node) is not node:
            raise StudyError(f"each {tag} needs a name of its own, found {node.get('name')!r}")
    return found


def _constants(root: Element, page: Element) -> dict[str, str | None]:
    """A template has a value only if all that the project last gave it agree."""
    constants = {name: node.get("value") for name, node in _by_name(page, "constant").items()}
    measures = [each for each in root.iter("measures") if each.get("gspn-name") == page.get("name")]
    assignments = [each for own in measures for each in own.iter("assignment")]
    for name, node in _by_name(page, "template").items():
        values = {node.get("last-binding")} - {None, ""}
        for each in assignments:
            if each.get("varname") == name:
                is_single = each.get("bind-model", "SINGLE_VALUE") == "SINGLE_VALUE"
                values.add(each.get("single-val") or None if is_single else None)
        constants[name] = values.pop() if len(values) == 1 else None
    return constants


def _timing(node: Element, read: Translator) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    kind, servers = node.get("type"), node.get("nservers", "Infinite")
    if kind == "IMM":
        read.field(fields, "weight", node.get("weight", "1.0"))
        read.field(fields, "priority", node.get("priority", "1"))
    elif kind == "EXP":
        read.field(fields, "rate", node.get("delay", "1.0"))
        if (
            servers != "1"
            and isinstance(rate := fields.get("rate"), str)
            and parse_expression(rate).variables
        ):
            cause = "the rate depends on the marking, and may or may not be meant for each server"
            leave_unread(fields, "servers", cause, "give it servers: 1 or servers: infinite here")
        elif servers.strip().lower() == "infinite":
            fields["servers"] = "infinite"
        else:
            read.field(fields, "servers", servers)
    else:
        _general_time(fields, node.get("delay", ""), read)
    if (guard := node.get("guard", "True")).strip() != "True":
        read.field(fields, "guard", guard)
    return fields


def _general_time(fields: dict[str, Any], text: str, read: Translator) -> None:
    match (found := _GENERAL.fullmatch(text)) and found.groups():
        case ("I", str(value), None):
            fields["time"] = {"kind": "deterministic", "value": read(value)}
        case ("Uniform", str(low), str(high)):
            fields["time"] = {"kind": "uniform", "low": read(low), "high": read(high)}
        case _:
            leave_unread(fields, "time", f"the time {text!r:.60} is not understood")
