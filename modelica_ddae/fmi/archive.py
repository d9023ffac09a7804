"""omc's FMU, finished: with the user's names, its documentation, and no trace of where it was built."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Collection, Mapping
from typing import NamedTuple

from lxml import etree

from ..messages.errors import ToolError
from ..read.tables.columns import names_of

DESCRIPTION = "modelDescription.xml"
TOOL = "modelica-ddae"
_PART = r"(?:[A-Za-z_]\w*|'[ !#-&(-\[\]-_a-~]+')(?:\[\d+(?:,\d+)*\])?"
_STRUCTURED = re.compile(rf"{_PART}(?:\.{_PART})*", re.ASCII)
_DERIVATIVE = re.compile(r"der\((.*)\)", re.DOTALL)
_BUILD_FOLDER = re.compile(rb"""[^\s"'(\[]*modelica-ddae-\w+/""")
_EPOCH = (1980, 1, 1, 0, 0, 0)


class DefaultExperiment(NamedTuple):
    startTime: float
    stopTime: float
    tolerance: float
    stepSize: float


class Archive:
    def __init__(self, data: bytes) -> None:
        try:
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                self.members = {name: archive.read(name) for name in archive.namelist() if not name.endswith("/")}
            self.root = parsed(self.members[DESCRIPTION])
        except (zipfile.BadZipFile, KeyError, etree.XMLSyntaxError) as error:
            raise ToolError("omc_failed", f"omc's FMU cannot be read: {error}") from None

    def restore(self, stand_ins: Mapping[str, str]) -> None:
        """Puts back the names and units that omc was not trusted with. XML has no place for control characters."""
        pattern = re.compile("|".join(stand_ins))
        for element in self.root.iter(etree.Element) if stand_ins else ():
            for key, value in element.items():
                restored = pattern.sub(lambda match: stand_ins[match[0]], str(value))
                element.set(key, re.sub(r"[\x00-\x1f]", lambda found: repr(found[0])[1:-1], restored))

    def rename(self, model: str, users: Collection[str]) -> None:
        """The written model has `'plant.y'` for the user's `plant.y`. New names keep their quotes."""
        names = [variable.get("name", "") for variable in self.root.iter("ScalarVariable")]
        meant = names_of(names, users)

        def spelled(name: str) -> str:
            if inner := _DERIVATIVE.fullmatch(name):
                return f"der({spelled(inner[1])})"
            plain = meant.get(name, name)
            return plain if plain in users and _STRUCTURED.fullmatch(plain) else name

        self.root.set("modelName", model)
        for variable in self.root.iter("ScalarVariable"):
            variable.set("name", name := spelled(variable.get("name", "")))
            inner = _DERIVATIVE.fullmatch(name)
            if not _STRUCTURED.fullmatch(inner[1] if inner else name):
                self.root.set("variableNamingConvention", "flat")

    def describe(self, experiment: DefaultExperiment, latency: float) -> None:
        for element in self.root.findall("DefaultExperiment"):
            element.attrib.update({name: repr(float(value)) for name, value in experiment._asdict().items()})
            for old in self.root.findall("VendorAnnotations"):
                self.root.remove(old)
            element.addnext(notes := etree.Element("VendorAnnotations"))
            etree.SubElement(etree.SubElement(notes, "Tool", name=TOOL), "Timing", latency=repr(float(latency)))

    def deny_saved_states(self) -> None:
        """A state that omc saves lacks the past of the delays, and what the FMU's own steps go by."""
        for element in self.root.iter("ModelExchange", "CoSimulation"):
            element.attrib.update({"canGetAndSetFMUstate": "false", "canSerializeFMUstate": "false"})

    def drop(self, interface: str) -> None:
        for element in self.root.findall(interface):
            self.root.remove(element)

    def document(self, files: Mapping[str, str]) -> None:
        self.members |= {f"documentation/{name}": text.encode() for name, text in files.items()}

    def _finished(self) -> dict[str, bytes]:
        self.root.attrib.pop("generationDateAndTime", "")
        etree.indent(self.root)
        members = {**self.members, DESCRIPTION: etree.tostring(self.root, xml_declaration=True, encoding="UTF-8")}
        return {
            name: _BUILD_FOLDER.sub(b"", data) if name.startswith("sources/") and b"modelica-ddae-" in data else data
            for name, data in sorted(members.items())
            if not re.fullmatch(r"resources/\w+\.log", name)
        }

    def data(self) -> bytes:
        with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
            for name, data in self._finished().items():
                member = zipfile.ZipInfo(name, _EPOCH)
                member.external_attr = (0o100755 if name.startswith("binaries/") else 0o100644) << 16
                archive.writestr(member, data, zipfile.ZIP_DEFLATED)
        return buffer.getvalue()

    def essence(self) -> dict[str, bytes]:
        """All but what differs between two builds of one model: omc draws the GUID, and compiles it into the binary."""
        guid = self.root.get("guid", "").strip("{}").encode()
        return {
            name: b"" if name.startswith("binaries/") else data.replace(guid, b"")
            for name, data in self._finished().items()
        }


def parsed(xml: bytes) -> etree._Element:
    return etree.fromstring(xml, etree.XMLParser(resolve_entities=False, no_network=True))


def noted_latency(description: bytes) -> float | None:
    timing = parsed(description).find(f"VendorAnnotations/Tool[@name='{TOOL}']/Timing")
    return None if timing is None else float(timing.get("latency", 0))


def problems(data: bytes) -> list[str]:
    """What FMPy's validation finds."""
    from fmpy.validation import validate_fmu

    return list(validate_fmu(io.BytesIO(data)))
