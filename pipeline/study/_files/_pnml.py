"""Place/transition nets from PNML, with the ways in which common editors write rates."""

from collections import Counter
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from pipeline._errors import StudyError
from pipeline.study._files._text import read_bytes
from pipeline.study._files._yaml import scalar

MAX_PNML_BYTES = 10_000_000
_NODES = ("place", "transition", "referencePlace", "referenceTransition")
_COLOURED = {"hlinitialMarking", "hlinscription", "condition"}


def read_pnml(path: Path) -> dict[str, dict[str, Any]]:
    """The `places` and `transitions` of a `petri_net`, with no `rate` where the file has none."""
    data = read_bytes(path, MAX_PNML_BYTES)
    try:
        root = ElementTree.fromstring(data)
    except DefusedXmlException:
        cause = "XML entities and external references are not read; write their text out"
        raise StudyError(cause, file=str(path)) from None
    except (ParseError, ValueError, LookupError) as error:
        line = getattr(error, "position", [None])[0]
        cause = f"this is not well-formed XML ({error}); save it again as PNML"
        raise StudyError(cause, file=str(path), line=line) from None
    try:
        return _net(root)
    except StudyError as error:
        raise StudyError(error.cause, error.path, str(path)) from None


def _net(root: Element) -> dict[str, dict[str, Any]]:
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
        if element.tag in _COLOURED:
            raise StudyError("this is a coloured net; unfold it to a place/transition net")
    nets = root.findall("net")
    if len(nets) != 1:
        raise StudyError(f"expected one <net> inside <pnml>, found {len(nets)}")
    items = [item for page in (nets[0], *nets[0].iter("page")) for item in page]
    nodes = _by_id([item for item in items if item.tag in _NODES])
    names = _names([node for node in nodes.values() if node.tag == "place"])
    names |= _names([node for node in nodes.values() if node.tag == "transition"])
    places = {name: _tokens(node, name) for node, name in names.items() if node.tag == "place"}
    transitions = {name: _timing(node, name) for node, name in names.items() if node.tag != "place"}
    for arc in (item for item in items if item.tag == "arc"):
        place, transition, side = _ends(arc, nodes)
        arcs = transitions[names[transition]].setdefault(side, {})
        if names[place] in arcs:
            raise StudyError("another arc has the same ends; keep one", ["arc", arc.get("id", "")])
        arcs[names[place]] = _count(arc, "inscription", 1, ["arc", arc.get("id", "")])
    return {"places": places, "transitions": transitions}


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


def _count(node: Element, tag: str, default: int, path: list[str]) -> int:
    text = _label(node, tag)
    # The editor PIPE writes the tokens' colour first.
    number = default if text is None else scalar(text.removeprefix("Default,").strip())
    if type(number) not in (int, float) or number % 1:
        raise StudyError(f"expected a whole number as {tag}, found {text!r}", path)
    return int(number)


def _tokens(place: Element, name: str) -> int:
    if _count(place, "capacity", 0, ["place", name]):
        raise StudyError("a capacity is not read; use an inhibitor arc", ["place", name])
    return _count(place, "initialMarking", 0, ["place", name])


def _timing(transition: Element, name: str) -> dict[str, Any]:
    """PIPE and Storm have labels such as <rate>; ProM and PM4Py have properties."""
    properties = {p.get("key"): (p.text or "").strip() for p in transition.iter("property")}
    is_timed = (_label(transition, "timed") or "true").lower() == "true"
    if not is_timed or properties.get("distributionType", "exponential").lower() != "exponential":
        cause = "only exponentially timed transitions are solved; make this one timed, with a rate"
        raise StudyError(cause, ["transition", name])
    fields: dict[str, Any] = {}
    if rate := _label(transition, "rate") or properties.get("distributionParameters"):
        fields["rate"] = scalar(rate)
    if (_label(transition, "infiniteServer") or "").lower() == "true":
        fields["servers"] = "infinite"
    return fields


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
