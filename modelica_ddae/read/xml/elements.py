"""The pieces of Modelica text in the XML of omc's dumpXMLDAE, each with its line. The tree is never held whole."""

from __future__ import annotations

import io
import re
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from ...messages.errors import InputError
from ...model import limits

if TYPE_CHECKING:
    from lxml.etree import _Element

USE_BASE = "Give the source model, or omc's Base Modelica of it (--baseModelica)."
_VARIABLE_LISTS = ("orderedVariables", "knownVariables", "externalVariables", "aliasVariables")
_EQUATION_LISTS = ("equations", "simpleEquations", "initialEquations")
_EQUATIONS = ("equation", "arrayOfEquations", "arrayEquation", "complexequations", "solvedEquation", "residualEquation")
_DERIVED = ("zeroCrossingList", "SamplesList", "additionalInfo")  # omc's own findings about the equations
_ATTRIBUTES = {"minValue": "min", "maxValue": "max", "initialValue": "start"}
_SAME_ATTRIBUTES = ("quantity", "unit", "displayUnit", "nominal", "fixed", "stateSelect")
_PROLOG = re.compile(r"(?:\s++|<\?.*?\?>|<!--.*?-->)*+(<!)?", re.DOTALL)


class RawVariable(NamedTuple):
    line: int
    section: str
    name: str
    type: str
    variability: str
    direction: str
    description: str
    binding: str | None
    attributes: tuple[tuple[str, str], ...]


class RawClause(NamedTuple):
    """The texts of a clause: one for an equation or algorithm; for a when-equation its condition and each operator."""

    line: int
    section: str
    kind: str  # equation, algorithm or when
    texts: tuple[str, ...]


class RawFunction(NamedTuple):
    line: int
    name: str
    text: str


@dataclass
class Dump:
    variables: list[RawVariable] = field(default_factory=list)
    clauses: list[RawClause] = field(default_factory=list)
    functions: list[RawFunction] = field(default_factory=list)


def read_dump(text: str, name: str) -> Dump:
    from lxml import etree

    prolog = _PROLOG.match(text)
    if prolog and prolog[1]:
        raise InputError("xml", "This XML has a document type, which omc never writes. It is not read.", name)
    events = etree.iterparse(
        io.BytesIO(text.lstrip().encode()),
        events=("start", "end"),
        encoding="utf-8",
        resolve_entities=False,
        load_dtd=False,
        no_network=True,
        remove_comments=True,
        remove_pis=True,
        huge_tree=True,
    )
    collector = _Collector(name)
    try:
        for event, element in events:
            if event == "start":
                collector.open(element)
            else:
                collector.close(element)
    except etree.XMLSyntaxError as error:
        if "Excessive depth" in error.msg:
            raise _too_deep(f"{name}:{error.lineno}") from None
        raise InputError("xml", f"This XML is not well formed: {error.msg}.", f"{name}:{error.lineno}") from None
    return collector.dump


def _too_deep(place: str) -> InputError:
    return limits.too_deep("This XML is", limits.XML_DEPTH, place, USE_BASE)


class _Collector:
    def __init__(self, name: str) -> None:
        self.name = name
        self.dump = Dump()
        self.path: list[str] = []
        self.count = 0

    def refuse(self, element: _Element, message: str) -> InputError:
        return InputError("xml", message, f"{self.name}:{element.sourceline}", USE_BASE)

    def open(self, element: _Element) -> None:
        tag = str(element.tag)
        if not self.path and tag != "dae":
            raise self.refuse(element, f"This XML is <{tag}>, and not the <dae> of omc's dumpXMLDAE.")
        if len(self.path) == 1 and tag not in ("variables", "functions", *_EQUATION_LISTS, *_DERIVED):
            raise self.refuse(element, f"The element <{tag}> is not understood.")
        if len(self.path) == limits.XML_DEPTH:
            raise _too_deep(f"{self.name}:{element.sourceline}")
        self.path.append(tag)

    def close(self, element: _Element) -> None:
        tag = self.path.pop()
        path, dump = self.path[1:5], self.dump
        if tag == "variable" and len(path) == 3 and path[0] == "variables":
            dump.variables.append(self._variable(element, path[1]))
            self.count += 1
        elif len(path) == 1 and path[0] in _EQUATION_LISTS:
            dump.clauses.append(self._clause(element, tag, path[0]))
            self.count += 1
        elif path == ["functions"]:
            text = element.findtext("ModelicaImplementation") or ""
            dump.functions.append(RawFunction(_line(element) + 1, element.get("name", ""), text))
        elif (tag in _VARIABLE_LISTS and path == ["variables"]) or (tag in _EQUATION_LISTS and not path):
            self._check_count(element, tag)
        elif not (len(path) == 1 and path[0] in _DERIVED):
            return
        element.clear()
        parent = element.getparent()
        while parent is not None and element.getprevious() is not None:
            del parent[0]

    def _check_count(self, element: _Element, tag: str) -> None:
        """Refuses a list that is shorter than it says. It may be longer, as omc counts an array parameter once."""
        count, self.count = self.count, 0
        said = element.get("dimension", "")
        if said.isdecimal() and count < float(said):
            raise self.refuse(element, f"<{tag}> should have {said} entries, but has {count}.")

    def _variable(self, element: _Element, section: str) -> RawVariable:
        if section not in _VARIABLE_LISTS:
            raise self.refuse(element, f"The element <{section}> is not understood.")
        if not element.get("name") or not element.get("type"):
            raise self.refuse(element, "This variable has no name, or no type.")
        attributes = []
        for entry in element.iterfind("attributesValues/*"):
            tag = str(entry.tag)
            if tag not in _ATTRIBUTES and tag not in _SAME_ATTRIBUTES:
                raise self.refuse(entry, f"The attribute <{tag}> is not understood.")
            attributes.append((_ATTRIBUTES.get(tag, tag), entry.get("string") or (entry.text or "").strip()))
        binding = element.find("bindExpression")
        return RawVariable(
            _line(element),
            section,
            element.get("name", ""),
            element.get("type", ""),
            element.get("variability", "continuous"),
            element.get("direction", "none"),
            element.get("comment", ""),
            None if binding is None else binding.get("string"),
            tuple(attributes),
        )

    def _clause(self, element: _Element, tag: str, section: str) -> RawClause:
        if tag in _EQUATIONS:
            return RawClause(_line(element), section, "equation", (element.get("string") or element.text or "",))
        if tag == "algorithm":
            return RawClause(_line(element), section, "algorithm", (element.text or "",))
        if tag != "whenEquation":
            raise self.refuse(element, f"An equation of the kind <{tag}> is not understood.")
        operators = [operator.text or "" for operator in element.iterfind("WhenOperator")]
        return RawClause(_line(element), section, "when", (element.findtext("whenEquationCondition") or "", *operators))


def _line(element: _Element) -> int:
    line: object = element.sourceline
    return line if isinstance(line, int) else 1
