"""The versions of libraries that `uses` asks for, against those that omc has loaded.

Where the version that is asked for is not installed, omc takes another, and mostly says nothing.
"""

from __future__ import annotations

import re
from typing import NamedTuple

from ...messages.errors import Diagnostic
from ..driver.installation import STANDARD_LIBRARY, install_call, way_to_get_library
from ..driver.script import Answers, Script, class_name, name_parts

LIBRARIES, _PACKAGES, _USES = "libraries", "packages", "uses"
_NOT_FOUND = re.compile(r"(?:[Cc]lass|Variable|Function|Import) (\w+)\S* not found")
OMCS_OWN_WARNING = "Requested package "  # 1.26 has it for some of these cases


class _TopClass(NamedTuple):
    version: str
    file: str


def ask_versions(script: Script, name: str) -> None:
    """Asks for the loaded libraries and all `uses`. Flatten the model `name` first, as that loads libraries too."""
    class_name(name)
    script.lines += [
        "for ddaeClass in getClassNames() loop",
        f'writeFile("{LIBRARIES}", typeNameString(ddaeClass) + "\\t" + getVersion(ddaeClass) + "\\t" + '
        'getSourceFile(ddaeClass) + "\\n", append = true);',
        f'if isPackage(ddaeClass) then writeFile("{_PACKAGES}", typeNameString(ddaeClass) + "\\n", append = true);',
        "end if;",
        _write_uses("ddaeClass", "typeNameString(ddaeClass)"),
        "end for;",
        f"if existClass({name}) then",
        _write_uses(name, '""'),
        "end if;",
        "getErrorString();",
    ]
    script.answers += [LIBRARIES, _PACKAGES, _USES]


def _write_uses(user: str, label: str) -> str:
    row = f'{label} + "\\t" + ddaeUse[1] + "\\t" + ddaeUse[2] + "\\n"'
    return f'for ddaeUse in getUses({user}) loop writeFile("{_USES}", {row}, append = true); end for;'


def other_versions(answers: Answers, name: str, in_session: bool) -> list[Diagnostic]:
    """A warning for each library that the model, or a library of it, gets in another version than it asks for.

    A user's session may hold packages that have nothing to do with the model. There, only `uses` leads to one.
    """
    classes = {top: _TopClass(*rest) for top, *rest in _rows(answers, LIBRARIES, 3)}
    uses: dict[str, list[tuple[str, str]]] = {}
    for user, library, version in _rows(answers, _USES, 3):
        uses.setdefault(user or name, []).append((library, version))
    packages = [] if in_session else answers.text(_PACKAGES).splitlines()
    users = list(dict.fromkeys([name, name_parts(name)[0], *packages]))
    warnings: dict[tuple[str, str], Diagnostic] = {}
    for user in users:
        for library, wanted in uses.get(user, ()):
            if library not in classes:
                continue
            if library not in users:
                users.append(library)
            if wanted not in ("", "default") and _release(wanted) != _release(classes[library].version):
                owner = classes.get(name_parts(user)[0])
                place = owner.file if owner and user in classes and owner.file != "<interactive>" else None
                warnings.setdefault((library, wanted), _warning(user, library, wanted, classes[library], place))
    return list(warnings.values())


def missing_library(answers: Answers, name: str) -> str | None:
    """Gives the remedy if omc failed on the model for lack of the standard library, or of one that `uses` names."""
    wanted = {STANDARD_LIBRARY: ""} | {library: version for _, library, version in _rows(answers, _USES, 3)}
    loaded = {top for top, *_ in _rows(answers, LIBRARIES, 3)}
    unknown = [match[1] for error in answers.errors("flat") if (match := _NOT_FOUND.search(error.text))]
    for library in (name_parts(name)[0], *unknown):
        if library in wanted and library not in loaded:
            return f"The library {library} is not installed. {way_to_get_library(library, wanted[library])}"
    return None


def _rows(answers: Answers, step: str, width: int) -> list[list[str]]:
    rows = (line.split("\t", width - 1) for line in answers.translated(answers.text(step)).split("\n"))
    return [row for row in rows if len(row) == width]


def _release(version: str) -> str:
    """Reduces a version to its release, so that `4.1`, `4.1.0` and the build `4.1.0+maint.om` are equal."""
    return re.sub(r"^(\d+(?:\.\d+)*?)(?:\.0+)+(?![\d.])", r"\1", version.partition("+")[0].strip())


def _warning(user: str, library: str, wanted: str, loaded: _TopClass, place: str | None) -> Diagnostic:
    got = f"version {loaded.version}" if loaded.version else "one that states no version"
    message = f"{user} uses {library} {wanted}, but omc has loaded {got}.\nThat is {loaded.file}."
    remedy = (
        f"Give the folder of {library} {wanted} with --library, or have omc run {install_call(library, wanted)}. "
        "If the loaded version is the right one, name it in `uses`."
    )
    return Diagnostic("library_version", "warning", message, place, remedy)
