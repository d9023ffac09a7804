"""omc builds an FMU."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import NamedTuple

from ..model.errors import InputError
from .compiler import find_compiler
from .execute import execute
from .installation import OmcOptions
from .running import _NAMES, _failed_build, _Feed, _load_written
from .runtime import PATCHES, Stepping, patch_runtime
from .script import Script


class Exported(NamedTuple):
    data: bytes
    stand_ins: Mapping[str, str]  # a name in the FMU -> the model's own text


def export_text(text: str, identifier: str, omc: OmcOptions) -> Exported:
    """An FMI 2.0 FMU for model exchange and co-simulation. `identifier` names its binary, and has to be a name in C."""
    if not re.fullmatch(r"[A-Za-z]\w*", identifier, re.ASCII):
        raise InputError("class_name", f"{identifier!r} cannot name the binary of an FMU.")
    script, file = Script(), f"{identifier}.fmu"
    name = _load_written(script, text, omc, _Feed())
    find_compiler(script)
    patch_runtime(script, PATCHES, Stepping())
    script.ask(
        "export",
        f'buildModelFMU({name}, version = "2.0", fmuType = "me_cs", fileNamePrefix = "{identifier}", '
        'platforms = {"static"}, includeResources = true)',
    )
    script.answers.append(file)
    answers = execute(script, omc, _NAMES)
    if not answers.text("export") or file not in answers.files:
        raise _failed_build(answers, "export", "the FMU")
    return Exported(answers.files[file], script.stand_ins)
