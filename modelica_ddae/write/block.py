"""A written model as a block, with the connectors, public parameters and icon of its source. All else is protected."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Sequence, Set
from typing import NamedTuple

from ..model.expression import FALSE, ZERO, Expr, make, string
from ..model.flat import VENDOR, Model, Modifier, Modifiers, Variable, assign, find
from ..model.interface import Interface, Member
from ..model.printing import string_text
from .legal import legalize
from .text import Writer

_ELEMENT = re.compile(r"([^.\[]+)(?:\[(\d+(?:,\d+)*)\])?(\..+)?", re.DOTALL)
_OF_THE_LIBRARY = re.compile(r"Modelica\.Blocks\.Interfaces\.\w+")
_SHOWN = ("quantity", "unit", "displayUnit", "min", "max")
_COLOURS = {"Real": "{0, 0, 127}", "Boolean": "{255, 0, 255}"}
_ICON = (
    "graphics = {Rectangle(extent = {{-100, -100}, {100, 100}}, lineColor = {0, 0, 127}, fillColor = {255, 255, 255}, "
    'fillPattern = FillPattern.Solid), Text(extent = {{-150, 110}, {150, 150}}, textString = "%name")}'
)


class BlockForm(NamedTuple):
    """`path` has the packages that the block is within, and then its name, each as it is written."""

    path: Sequence[str]
    interface: Interface


class _Public(NamedTuple):
    """A public component. Unless it is its own only scalar, its `scalars` are protected, and linked to it."""

    name: str
    member: Member
    scalars: list[Variable]
    shape: tuple[int, ...] = ()

    @property
    def is_linked(self) -> bool:
        return self.scalars[0].name != self.name


def write_block(model: Model, form: BlockForm, declared: Set[str], clock_period: str) -> str:
    """`declared` has the names of the source's own variables. A parameter `clock_period` is made public."""
    return _BlockWriter(legalize(model), form, declared, clock_period).text()


def _publics(model: Model, interface: Interface, declared: Set[str]) -> Iterator[_Public]:
    groups: dict[str, list[Variable]] = {}
    for variable in (variable for variable in model.variables if variable.name in declared):
        if variable.causality or (variable.is_parameter and variable.type not in model.external_classes):
            parts = _ELEMENT.fullmatch(variable.name)
            is_whole = variable.name in (interface.members or ())
            groups.setdefault(parts[1] if parts and not is_whole else variable.name, []).append(variable)
    for name, scalars in groups.items():
        matches = [match for each in scalars if each.name != name and (match := _ELEMENT.fullmatch(each.name))]
        has_fields = any(match[3] for match in matches)
        member = Member(not has_fields) if interface.members is None else interface.members.get(name)
        if member is None or (has_fields and not (member.is_parameter or member.connector)):
            ports = [each for each in scalars if each.causality == "input" or (member and each.causality)]
            yield from (_Public(each.name, Member(), [each]) for each in ports)
        elif has_fields and not member.connector:  # the fields of a record
            yield from (_Public(each.name, member._replace(annotation=""), [each]) for each in scalars)
        elif not matches or all(each.attribute("fixed") is not FALSE for each in scalars if each.is_parameter):
            places = [tuple(map(int, each[2].split(","))) for each in matches if each[2]]
            yield _Public(name, member, scalars, tuple(map(max, zip(*places, strict=True))))


class _BlockWriter(Writer):
    def __init__(self, model: Model, form: BlockForm, declared: Set[str], clock_period: str) -> None:
        super().__init__(model, base=False)
        self.form = form
        publics = list(_publics(model, form.interface, declared))
        self.ports = [each for each in publics if not each.scalars[0].is_parameter or each.member.connector]
        self.parameters = [each for each in publics if each not in self.ports]
        self.clock = next((variable for variable in model.variables if variable.name == clock_period), None)
        self._taken = {*(v.name for v in model.variables), *(each.name for each in publics), form.path[-1]}
        self._taken |= {*model.functions, *model.records, *model.enumerations, *model.external_classes}
        self._connectors: dict[tuple[str, str, str], str] = {}

    def _fresh(self, wanted: str) -> str:
        name = next(each for k in itertools.count(1) if (each := wanted + str(k) * (k > 1)) not in self._taken)
        self._taken.add(name)
        return name

    def text(self) -> str:
        model, (*packages, name) = self.model, self.form.path
        if packages:
            self._line(0, f"within {'.'.join(packages)};")
        self._line(0, f"block {name}{' ' + string_text(model.description) if model.description else ''}")
        self._enumerations(1)
        types = [self._connector_class(port) for port in self.ports]
        for public in self.parameters:
            self._public(public, self.spell_class(public.scalars[0].type), public.member.annotation)
        clock = self._own_parameters()
        for port, kind in zip(self.ports, types, strict=True):
            self._public(port, kind, port.member.annotation or self._placement(port))
        self._line(0, "protected")
        self._classes(1, with_enumerations=False)
        self._internals(clock)
        self._sections(0, model.initial_equations, "initial ")
        self._links()
        self._sections(0, model.equations, "")
        self._line(1, f"annotation({', '.join(self._entries_of_block(types))});")
        self._line(0, f"end {name};")
        return self.out.getvalue()

    def _connector_class(self, port: _Public) -> str:
        """One of the standard library stays, and so does one with fields. Any other is declared in the block."""
        connector, first = port.member.connector, port.scalars[0]
        if connector and (connector.kind != "signal" or _OF_THE_LIBRARY.fullmatch(connector.name)):
            return connector.name
        key = (first.type, first.causality, connector.annotation if connector else "")
        if key not in self._connectors:
            stem = first.type if first.type not in self.model.enumerations else "Enumeration"
            name = self._connectors[key] = self._fresh(stem + first.causality.title())
            colour = _COLOURS.get(first.type, "{255, 127, 0}")
            fill = colour if first.causality == "input" else "{255, 255, 255}"
            arrow = (
                f"Icon(graphics = {{Polygon(points = {{{{-100, 100}}, {{100, 0}}, {{-100, -100}}}}, "
                f"lineColor = {colour}, fillColor = {fill}, fillPattern = FillPattern.Solid)}})"
            )
            self._line(1, f"connector {name} = {first.causality} {self.spell_class(first.type)}")
            self._line(2, f"annotation({key[2] or arrow});")
        return self._connectors[key]

    def _public(self, public: _Public, kind: str, annotation: str) -> None:
        first, scalars = public.scalars[0], public.scalars
        has_fields = bool(public.member.connector and public.member.connector.kind != "signal")
        modifiers = first.modifiers if not public.is_linked else () if has_fields else _shared(scalars)
        bindings = [] if has_fields else [each.binding for each in scalars if each.binding is not None]
        prefixes = ["final" * any(each.final for each in scalars), first.variability] if not has_fields else []
        text = " ".join(filter(None, [*prefixes, kind, self.spell(public.name)]))
        text += f"[{', '.join(map(str, public.shape))}]" if public.shape else ""
        text += self._modifiers(modifiers, False) if modifiers else ""
        text += f" = {self.printer.text(_nested(bindings, public.shape))}" if len(bindings) == len(scalars) else ""
        text += f" {string_text(first.description)}" if first.description and not has_fields else ""
        self._line(1, f"{text}\n    annotation({annotation});" if annotation else f"{text};")

    def _own_parameters(self) -> str:
        """Declares the latency and the period of the clock, and gives the name of the second."""
        seconds = (Modifier("unit", string("s")),)
        lateness = find(self.model.annotation, VENDOR, "latency") or ZERO
        words = "How late the outputs are"
        own = [Variable(self._fresh("latency"), "Real", "parameter", "", (), seconds, lateness, words, final=True)]
        if self.clock:
            words, tab = (
                "Time between the points that the delays store",
                assign((), ("Dialog", "tab"), string("Advanced")),
            )
            own.append(
                Variable(
                    self._fresh("clockPeriod"), "Real", "parameter", "", (), seconds, self.clock.binding, words, tab
                )
            )
        self._variables(1, own)
        return own[-1].name

    def _placement(self, port: _Public) -> str:
        """Inputs go down the left side, and outputs down the right."""
        side = [each.name for each in self.ports if each.scalars[0].causality == port.scalars[0].causality]
        y, half = round(100 - 200 * (side.index(port.name) + 0.5) / len(side)), max(min(10, 80 // len(side)), 1)
        x = -100 - 2 * half if port.scalars[0].causality == "input" else 100
        return f"Placement(transformation(extent = {{{{{x}, {y - half}}}, {{{x + 2 * half}, {y + half}}}}}))"

    def _internals(self, clock_period: str) -> None:
        model, publics = self.model, [*self.parameters, *self.ports]
        shown = {each.name for each in publics if not each.is_linked}
        sources = {
            v.name: self._part(each, v) for each in publics if each.is_linked for v in each.scalars if v.is_parameter
        }
        sources |= {self.clock.name: self.spell(clock_period)} if self.clock else {}
        for is_bound, run in itertools.groupby(model.variables, lambda variable: variable.name in sources):
            variables = [variable._replace(causality="") for variable in run if variable.name not in shown]
            for variable in variables if is_bound else ():
                before, after = self._kind(variable)
                self._line(1, f"{before}{self.spell(variable.name)}{after} = {sources[variable.name]};")
            if not is_bound:
                self._variables(1, variables, model.origins, model.headings)

    def _part(self, public: _Public, scalar: Variable) -> str:
        return self.spell(public.name) + scalar.name[len(public.name) :]

    def _links(self) -> None:
        links = [(self.spell(v.name), self._part(p, v), v) for p in self.ports if p.is_linked for v in p.scalars]
        if links := [link for link in links if not link[2].is_parameter]:
            self._line(0, "equation")
        for inner, outer, variable in links:
            self._line(1, f"{inner} = {outer};" if variable.causality == "input" else f"{outer} = {inner};")

    def _entries_of_block(self, types: Sequence[str]) -> Iterator[str]:
        uses = tuple(entry for entry in self.model.annotation if entry.name == "uses")
        if (version := self.form.interface.library_version) and any(kind.startswith("Modelica.") for kind in types):
            uses = assign(uses, ("uses", "Modelica", "version"), string(version))
        yield from [self._annotation(uses)[1:-1]] if uses else []
        yield f"Icon({self.form.interface.icon or _ICON})"


def _shared(scalars: Sequence[Variable]) -> Modifiers:
    """The attributes that an array shows: `each` if its elements agree, and else not at all."""
    firsts = [each for each in scalars[0].modifiers if each.name in _SHOWN]
    return tuple(m._replace(each=True) for m in firsts if all(v.attribute(m.name) is m.value for v in scalars))


def _nested(values: Sequence[Expr], shape: Sequence[int]) -> Expr:
    if not shape:
        return values[0]
    size = len(values) // shape[0]
    return make("array", tuple(_nested(values[k * size : (k + 1) * size], shape[1:]) for k in range(shape[0])))
