"""Has omc build an FMU."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ..messages.errors import InputError
from . import fmu_patches as runtime
from .driver.compiler import find_compiler
from .driver.execute import execute
from .driver.installation import OmcOptions
from .driver.script import Answers, Script
from .fmu_patches import Patch, Stepping
from .running import _NAMES, _failed_build, _InputBindings, _load_written

_OWN_ERROR = re.compile(rf"{runtime.FOLDER}/\w+\.c\b.*\b(?:error|undefined)|fmu2_model_interface\.c\b.*undefined")


class Exported(NamedTuple):
    data: bytes
    stand_ins: Mapping[str, str]  # a name in the FMU -> the model's own text
    home: Path | None  # omc's installation, as omc sees it


def export_text(text: str, identifier: str, omc: OmcOptions, stepping: Stepping | None = None) -> Exported:
    """Builds an FMI 2.0 FMU for model exchange and co-simulation. `identifier`, a name in C, names its binary."""
    if not re.fullmatch(r"[A-Za-z]\w*", identifier, re.ASCII):
        raise InputError("class_name", f"{identifier!r} cannot name the binary of an FMU.")
    file, stepping = f"{identifier}.fmu", stepping or Stepping()
    script, answers = _build(text, identifier, omc, runtime.PATCHES, stepping)
    if not answers.text("export") and _OWN_ERROR.search(answers.text("export.log")):  # an omc that we do not know
        others = [patch for patch in runtime.PATCHES if patch.name != runtime.STEPPING.name]
        script, answers = _build(text, identifier, omc, others, stepping)
    if not answers.text("export") or file not in answers.files:
        raise _failed_build(answers, "export", "the FMU")
    return Exported(answers.files[file], script.stand_ins, Path(home) if (home := answers.text("home")) else None)


def _build(
    text: str, identifier: str, omc: OmcOptions, patches: Sequence[Patch], stepping: Stepping
) -> tuple[Script, Answers]:
    script = Script()
    name = _load_written(script, text, omc, _InputBindings())
    find_compiler(script)
    runtime.patch_runtime(script, patches, stepping)
    script.ask("home", "getInstallationDirectoryPath()")
    script.ask(
        "export",
        f'buildModelFMU({name}, version = "2.0", fmuType = "me_cs", fileNamePrefix = "{identifier}", '
        'platforms = {"static"}, includeResources = true)',
    )
    script.answers.append(f"{identifier}.fmu")
    return script, execute(script, omc, _NAMES)
