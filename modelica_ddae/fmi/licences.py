"""The licence texts of what an FMU holds beside the model, gathered from this machine when it is built.

omc puts none into an FMU, and installs few. So they are also looked for in the package that omc came from, in the
system's documentation, and in the headers of the FMU's own sources.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

from ..messages.errors import Diagnostic
from ..messages.phrases import listing

FOLDER = "licenses"  # in the FMU's documentation, as FMI spells it
_COMMENT = re.compile(rb"/\*.*?\*/", re.DOTALL)
_SYSTEM_DOCUMENTS = Path("/usr/share/doc")


class _Licensed(NamedTuple):
    """`sources` matches its files in the FMU, and `words` are in its licence and in no other.

    The text is in one of omc's `files`, in a Debian `package`, in a Python `distribution`, or in those sources.
    """

    name: str
    sources: str
    words: str
    files: tuple[str, ...] = ()
    package: str = ""
    distribution: str = ""


_PARTS = (
    _Licensed("OpenModelica", r"simulation_data\.h", "OSMC", ("OSMC-*License.txt",), "omc"),
    _Licensed("LAPACK", r"external_solvers/dgesv\.c", "University of Tennessee", (), "liblapack3", "numpy"),
    _Licensed("MINPACK", r"external_solvers/hybrj_?\.c", "Minpack", ("**/CopyrightMINPACK.txt",), "libcminpack1"),
    _Licensed("f2c", r"external_solvers/f2c\.h", "Bellcore", (), "libf2c2"),
    _Licensed("SUNDIALS", r"sundials/.*", "Livermore", ("**/sundials*/LICENSE",)),
    _Licensed("uthash", r"util/uthash\.h", "Redistribution"),
    _Licensed("FMI", r"fmi/fmi2Functions\.h", "Redistribution"),
    _Licensed("ModelicaExternalC", r"ModelicaExternalC/.*", "opyright"),
    _Licensed(
        "modelica-ddae", r"modelica_ddae/runtime\.c", "Permission is hereby granted", distribution="modelica-ddae"
    ),
)


def licences(members: Mapping[str, bytes], home: Path | None) -> tuple[dict[str, str], list[Diagnostic]]:
    """Files for the FMU's documentation, and a note if a text was not to be found."""
    files, lines, missing, folders = {}, [], [], list(_folders_of_omc(home))
    for part in _PARTS:
        sources = {name: data for name, data in members.items() if re.fullmatch(f"sources/{part.sources}", name)}
        if not sources:
            continue
        texts = [text for text in (_installed(part, folders), _notices(part, sources)) if text]
        if texts:
            files[f"{FOLDER}/{part.name}.txt"] = "\n\n".join(texts)
        else:
            missing.append(part.name)
        lines.append(f"{part.name}: {f'{part.name}.txt' if texts else 'its text was not on the building machine'}")
    if lines:
        head = "Beside the model, this FMU holds code from these sources, under their licences."
        tail = "Each file of OpenModelica's that was changed says so in its first line."
        files[f"{FOLDER}/license.txt"] = "\n".join([head, "", *lines, "", tail, ""])
    if not missing:
        return files, []
    message = f"The FMU holds code of {listing(missing)}, for which this machine has no licence text."
    remedy = f"Before you pass the FMU on, add what is missing to its folder documentation/{FOLDER}."
    return files, [Diagnostic("fmu_licence", "note", message, remedy=remedy)]


def _folders_of_omc(home: Path | None) -> Iterator[Path]:
    """conda keeps a package's licences in its cache, and notes where."""
    if home is None:
        return
    yield from (home / "share" / "doc" / "omc", home / "share" / "omc", home / "include" / "omc" / "sundials")
    for name in ("openmodelica", "omcompiler"):
        for record in sorted(home.glob(f"conda-meta/{name}-[0-9]*.json")):
            with suppress(OSError, ValueError, LookupError, TypeError):
                yield Path(json.loads(record.read_bytes())["extracted_package_dir"], "info", "licenses")


def _installed(part: _Licensed, folders: list[Path]) -> str | None:
    for path in _candidates(part, folders):
        with suppress(OSError):
            if part.words.lower() in (text := path.read_text(encoding="utf-8", errors="replace")).lower():
                return text
    return None


def _candidates(part: _Licensed, folders: list[Path]) -> Iterator[Path]:
    for folder in folders:
        for pattern in part.files:
            yield from sorted(folder.glob(pattern))
    if part.distribution:
        with suppress(metadata.PackageNotFoundError):
            named = [file for file in metadata.files(part.distribution) or () if file.name.startswith("LICENSE")]
            named.sort(key=lambda file: part.name.lower() not in str(file).lower())
            yield from (Path(str(file.locate())) for file in named)
    if part.package:
        yield _SYSTEM_DOCUMENTS / part.package / "copyright"


def _notices(part: _Licensed, sources: Mapping[str, bytes]) -> str:
    """The comments that state a copyright, each once."""
    notices: dict[str, str] = {}
    for name, data in sorted(sources.items()):
        for comment in _COMMENT.findall(data):
            text = comment.decode(errors="replace")
            if part.words in text and "copyright" in text.lower():
                notices.setdefault(text, name)
    return "\n\n".join(f"From {name}:\n\n{text}\n" for text, name in notices.items())
