"""Place/transition nets from PNML, as PIPE, Storm, pm4py and ProM write their timing."""

from collections import Counter
from typing import Any
from xml.etree.ElementTree import Element

from pipeline._errors import StudyError
from pipeline.study._files._net_fields import Reading, Translator, add_arc, chosen, leave_unread

_NODES = ("place", "transition", "referencePlace", "referenceTransition")
_COLOURED = {"hlinitialMarking", "hlinscription", "condition"}
_NOT_TIMED = ("", "undefined")


def read_pnml(root: Element, reading: Reading) -> dict[str, dict[str, Any]]:
    """The fields of a `petri_net`. A transition has no timing where the file has none."""
    if any(element.tag in _COLOURED for element in root.iter()):
        raise StudyError("this is a coloured net; unfold it to a place/transition net")
    nets = list(root.iter("net"))
    net = nets[chosen([each.get("id", "") for each in nets], reading)]
    _check_policy(net)
    items = [item for page in (net, *net.iter("page")) for item in page]
    nodes = _by_id([item for item in items if item.tag in _NODES])
    places, names = (
        _names([node for node in nodes.values() if node.tag == tag]) for tag in _NODES[:2]
    )
    called = {name: name for name in places.values()} | {
        node.get("id", ""): v for node, v in places.items()
    }
    definitions = [item for item in items if item.tag in ("definition", "rateDefinition")]
    constants = {
        d.get("name") or d.get("id", ""): d.get("expression") or d.get("value") for d in definitions
    }
    read = Translator(constants, called, reading)
    tokens, capacities = (
        {name: _count(node, tag, "0", read, ["place", name]) for node, name in places.items()}
        for tag in ("initialMarking", "capacity")
    )
    transitions = {name: _timing(node, name, read, reading) for node, name in names.items()}
    for arc in (item for item in items if item.tag == "arc"):
        (place, transition, side), path = _ends(arc, nodes), ["arc", arc.get("id", "")]
        weight = _count(arc, "inscription", "1", read, path)
        add_arc(transitions[names[transition]], side, places[place], weight, path)
    # PIPE writes 0 for no capacity, and Storm -1.
    capacities = {name: count for name, count in capacities.items() if count not in (0, -1)}
    return {"places": tokens, "transitions": transitions, "capacities": capacities}


def _check_policy(net: Element) -> None:
    for each in net.iter("property"):
        policy = (each.text or "").lower()
        if each.get("key") == "executionPolicy" and "enabling" not in policy:
            remedy = "transitions here race, and forget their time when disabled; save it so"
            raise StudyError(f"the execution policy {each.text!r} is not read: {remedy}")


def _by_id(nodes: list[Element]) -> dict[str, Element]:
    found: dict[str, Element] = {}
    for node in nodes:
        if not node.get("id") or found.setdefault(node.get("id", ""), node) is not node:
            raise StudyError(f"each {node.tag} needs an id of its own, found {node.get('id')!r}")
    return found


def _names(nodes: list[Element]) -> dict[Element, str]:
    """The nodes' names or, unless those tell them all apart, their ids."""
    names = {node: _label(node, "name") or node.get("id", "") for node in nodes}
    if max(Counter(names.values()).values(), default=1) > 1:
        return {node: node.get("id", "") for node in nodes}
    return names


def _label(node: Element, tag: str) -> str | None:
    label = node.find(tag)
    if label is None:
        return None
    texts = (label.findtext("text"), label.findtext("value"), label.get("value"), label.text)
    return next((text.strip() for text in texts if text and text.strip()), None)


def _count(node: Element, tag: str, default: str, read: Translator, path: list[str]) -> Any:
    text = _label(node, tag) or default
    # The editor PIPE writes each colour of token, and then its count.
    if len(parts := text.split(",")) % 2 == 0 and parts[0].strip().isidentifier():
        if any(count.strip() != "0" for count in parts[3::2]):
            raise StudyError("this is a coloured net; unfold it to a place/transition net", path)
        text = parts[1]
    return read.count(text, path)


def _timing(transition: Element, name: str, read: Translator, reading: Reading) -> dict[str, Any]:
    """PIPE and Storm have labels such as <rate>; ProM and pm4py have properties or attributes."""
    properties = {k: v for tool in transition.iter("toolspecific") for k, v in tool.attrib.items()}
    properties |= {p.get("key", ""): (p.text or "").strip() for p in transition.iter("property")}
    kind, rate = properties.get("distributionType", "").lower(), _label(transition, "rate")
    parameters = properties.get("distributionParameters", "")
    fields: dict[str, Any] = {}
    if kind == "immediate" or (_label(transition, "timed") or "").lower() == "false":
        read.field(fields, "weight", properties.get("weight") or rate or "1")
        read.field(
            fields, "priority", properties.get("priority") or _label(transition, "priority") or "1"
        )
        return fields
    if rate and kind in (*_NOT_TIMED, "exponential"):
        read.field(fields, "rate", rate)
    elif parameters and kind in ("", "exponential"):
        read.field(
            fields, "rate", f"1 / ({parameters})" if reading.saved_by == "prom" else parameters
        )
        reading.guessed.extend([name] * (reading.saved_by is None and "rate" in fields))
    elif kind not in (*_NOT_TIMED, "exponential"):
        _general_time(fields, kind, parameters, reading.saved_by)
    if (_label(transition, "infiniteServer") or "").lower() == "true":
        fields["servers"] = "infinite"
    return fields


def _general_time(fields: dict[str, Any], kind: str, parameters: str, tool: str | None) -> None:
    try:
        numbers = list(map(float, parameters.split(";")))
    except ValueError:
        numbers = []
    match kind, numbers, tool:
        case "deterministic", [value], _:
            fields["time"] = {"kind": "deterministic", "value": value}
        case "uniform", [low, high], "prom" | "pm4py":
            fields["time"] = {"kind": "uniform", "low": low, "high": high + low * (tool == "pm4py")}
        case "gamma", [shape, scale], "prom" if shape > 0:
            fields["time"] = {"kind": "gamma", "mean": shape * scale, "scv": 1 / shape}
        case "uniform", [_, _], None:
            cause = "ProM writes a uniform time by its ends, and pm4py by its start and width"
            leave_unread(
                fields, "time", cause, "add saved_by: prom or saved_by: pm4py to the model"
            )
        case _:
            leave_unread(fields, "time", f"a {kind} time is not read")


def _ends(arc: Element, nodes: dict[str, Element]) -> tuple[Element, Element, str]:
    """An arc's place and transition, and whether it is `in`, `out` or `inhibit`."""
    path = ["arc", arc.get("id", "")]
    source, target = (_resolved(arc.get(end, ""), nodes, path) for end in ("source", "target"))
    if source.tag == target.tag:
        raise StudyError("an arc must join a place and a transition", path)
    kind = (_label(arc, "type") or _label(arc, "arctype") or arc.get("type") or "normal").lower()
    if kind == "normal":
        return (source, target, "in") if source.tag == "place" else (target, source, "out")
    if kind in ("inhibitor", "inhibition") and source.tag == "place":
        return source, target, "inhibit"
    raise StudyError(f"{kind!r} is not read here; use normal arcs, or inhibitors from places", path)


def _resolved(key: str, nodes: dict[str, Element], path: list[str]) -> Element:
    for _ in range(100):
        if key not in nodes:
            break
        if nodes[key].tag in ("place", "transition"):
            return nodes[key]
        key = nodes[key].get("ref", "")
    raise StudyError(f"{key!r} is the id of no place or transition", path)
