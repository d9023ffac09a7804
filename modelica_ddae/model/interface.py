"""What a class shows to a diagram, which its flat model no longer tells. Annotations stay text."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple


class Connector(NamedTuple):
    name: str  # of its class, in full
    kind: str  # signal, if it is one variable; composite; or physical, if it has a flow
    annotation: str = ""
    causalities: Mapping[str, str] = {}  # of its fields, such as `.a.b`, which omc's flat model lacks


class Member(NamedTuple):
    """A public component of the class."""

    is_parameter: bool = False
    connector: Connector | None = None
    annotation: str = ""


class Interface(NamedTuple):
    """`members` is None for a model that was flat already. `icon` is what stands inside `Icon(...)`."""

    members: Mapping[str, Member] | None = None
    icon: str = ""
    library_version: str = ""  # of the standard library
