"""The public components and the icon of a source class, with those that it inherits."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

from ...messages.errors import ToolError
from ...model.interface import Connector, Interface, Member
from ...read.tokens import unescape
from ..driver.script import class_name
from .outline import Outline, entries_of, read_outline
from .sources import Sources

_STEP = re.compile(r"(?:'[^']*'|\w+)(?:\[[^\]]*\])?")  # of a flat name


def interface_of_text(text: str, name: str) -> Interface:
    """For the model `name` in a text that needs no flattening."""
    pending = [_outline(text)]
    for outer in pending:
        for own, outline in outer.classes.items():
            if _plain(own) == name and not outline.prefixes.isdisjoint({"model", "block", "class"}):
                members = {
                    _plain(key): Member(each.is_parameter, None, _graphical(each.annotation))
                    for key, each in outline.components.items()
                    if each.is_public
                }
                return Interface(members, _icon([outline]))
            pending.append(outline)
    return Interface()


def interface_of_class(sources: Sources, name: str) -> Interface:
    """omc's tree of the instance has the types. The listings of its classes have the annotations as written."""
    script = sources.script()
    script.ask("instance", f"getModelInstance({class_name(name)})")
    script.ask("version", "getVersion(Modelica)")
    answers = sources.run(script)
    try:
        layers = list(_layers(json.loads(answers.text("instance"), strict=False)))
        public = [(layer["name"], each) for layer in layers for each in _components(layer) if _is_public(each)]
        connectors = {_type(each)["name"]: None for _, each in public if "connector" in _restriction(each)}
    except (ValueError, TypeError, KeyError, AttributeError):
        raise answers.failure("instance", ToolError, "omc_failed", f"omc could not describe {name}") from None
    outlines = _listed(sources, [*(layer["name"] for layer in layers), *connectors])
    members = {}
    for owner, element in public:
        declared, kind = outlines[owner].components.get(element["name"]), _type(element).get("name", "")
        connector = None
        if kind in connectors:
            annotation, causalities = _graphical(outlines[kind].annotation), dict(_causalities(element, "", ""))
            connector = Connector(kind, _kind(_type(element)), annotation, causalities)
        is_parameter = element.get("prefixes", {}).get("variability") == "parameter"
        annotation = _graphical(declared.annotation) if declared else ""
        members[_plain(element["name"])] = Member(is_parameter, connector, annotation)
    return Interface(members, _icon([outlines[layer["name"]] for layer in layers]), answers.text("version"))


def open_flows(sources: Sources, name: str, variables: Sequence[str]) -> dict[str, str]:
    """Of these flat variables, the flows of connectors that nothing outside connects, each with its connector."""
    script = sources.script()
    script.ask("instance", f"getModelInstance({class_name(name)})")
    try:
        instance = json.loads(sources.run(script).text("instance"), strict=False)
        found = {variable: _open_connector(instance, _STEP.findall(variable)) for variable in variables}
    except (ToolError, ValueError, TypeError, KeyError, AttributeError):  # this only adds to another error
        return {}
    return {variable: connector for variable, connector in found.items() if connector}


def _open_connector(instance: Any, steps: Sequence[str]) -> str | None:
    """The connector on the path, if the path ends in a flow, and the class around its component does not connect it."""
    classes, depth, element = [instance], None, dict[str, Any]()
    for step in steps:
        inside = {each["name"]: each for layer in _layers(classes[-1]) for each in _components(layer)}
        element = inside.get(step.partition("[")[0], {})
        depth = len(classes) if depth is None and "connector" in _restriction(element) else depth
        classes.append(_type(element))
    if depth is None or element.get("prefixes", {}).get("connector") != "flow":
        return None
    joints = [each for layer in _layers(classes[depth - 2]) for each in layer.get("connections", ())] * (depth > 1)
    ends = [joint[side]["parts"] for joint in joints for side in ("lhs", "rhs")]
    return None if any(_may_mean(end, steps[depth - 2 :]) for end in ends) else ".".join(steps[:depth])


def _may_mean(end: Sequence[Any], steps: Sequence[str]) -> bool:
    """Whether one end of a `connect` can be this path or hold it. A subscript that is no number can be any."""
    for part, step in zip(end, steps, strict=False):
        name, _, subscripts = step.rstrip("]").partition("[")
        pairs = zip(part.get("subscripts", ()), subscripts.split(","), strict=False)
        if part["name"] != name or any(isinstance(given, int) and str(given) != own for given, own in pairs):
            return False
    return True


def _layers(instance: Any) -> Iterator[Any]:
    """The classes that a class extends, and then itself: the order in which their icons are drawn."""
    for element in instance.get("elements", ()):
        if element.get("$kind") == "extends" and isinstance(element.get("baseClass"), dict):
            yield from _layers(element["baseClass"])
    yield instance


def _components(instance: Any) -> list[Any]:
    return [element for element in instance.get("elements", ()) if element.get("$kind") == "component"]


def _is_public(element: Any) -> bool:
    return element.get("prefixes", {}).get("public") is not False


def _type(element: Any) -> Any:
    return element["type"] if isinstance(element.get("type"), dict) else {}


def _restriction(element: Any) -> str:
    return str(_type(element).get("restriction", ""))


def _kind(connector: Any) -> str:
    fields = [each for layer in _layers(connector) for each in _components(layer)]
    if any("connector" in each.get("prefixes", {}) or _kind(_type(each)) == "physical" for each in fields):
        return "physical"
    return "composite" if fields or "expandable" in connector.get("restriction", "") else "signal"


def _causalities(element: Any, path: str, outer: str) -> Iterator[tuple[str, str]]:
    layers = list(_layers(_type(element)))
    own = [each.get("prefixes", {}).get("direction") for each in (element, *layers)]
    causality, fields = outer or next(filter(None, own), ""), [each for layer in layers for each in _components(layer)]
    yield from [] if fields else [(path, causality)]
    for each in fields:
        yield from _causalities(each, f"{path}.{each['name']}", causality)


def _listed(sources: Sources, names: Sequence[str]) -> dict[str, Outline]:
    script = sources.script()
    for number, name in enumerate(names):
        script.ask(f"class{number}", f"list({class_name(name)})")
    answers = sources.run(script)
    listings = {name: _outline(answers.text(f"class{number}")) for number, name in enumerate(names)}
    return {name: next(iter(listing.classes.values()), Outline()) for name, listing in listings.items()}


def _outline(text: str) -> Outline:
    read_outline(text, "", top := Outline())
    return top


def _plain(name: str) -> str:
    return unescape(name) if name.startswith("'") else name


def _graphical(annotation: Sequence[str]) -> str:
    entries = entries_of(annotation)
    return ", ".join(
        _text(entries[key]) for key in ("Placement", "Dialog", "choices", "Icon", "Diagram") if key in entries
    )


def _icon(layers: Sequence[Outline]) -> str:
    """The shapes of all layers, in the coordinates of the last that declares any."""
    icons = [entries_of(entries_of(layer.annotation).get("Icon", ())[2:-1]) for layer in layers]
    systems = [_text(icon["coordinateSystem"]) for icon in icons if "coordinateSystem" in icon]
    shapes = [_text(inside) for icon in icons if (inside := icon.get("graphics", ())[3:-1])]
    return ", ".join([*systems[-1:], *[f"graphics = {{{', '.join(shapes)}}}"] * bool(shapes)])


def _text(tokens: Sequence[str]) -> str:
    parts = []
    for before, token in zip(("", *tokens), tokens, strict=False):
        are_words = before[-1:].isalnum() and (token[0].isalnum() or token[0] in "_'\"")
        parts.append(" " * (are_words or before in (",", "=") or token == "=") + token)
    return "".join(parts)
