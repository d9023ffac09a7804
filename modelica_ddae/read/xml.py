"""omc's dumpXMLDAE."""

from __future__ import annotations

from ..model.errors import InputError
from ..model.flat import Model


def is_xml(text: str) -> bool:
    return text[:1000].lstrip().startswith("<")


def read_xml(text: str, name: str) -> Model:
    raise InputError("xml", "XML cannot be read yet.", name)
