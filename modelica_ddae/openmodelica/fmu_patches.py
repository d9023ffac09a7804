"""Patches to the C runtime that omc copies into each FMU, applied to that copy before it is compiled.

omc copies, compiles and packs in one call, with CMake. CMake first runs the file that CMAKE_TOOLCHAIN_FILE names, and
so that is where the copy is edited. The installation is never touched. A patch applies whole or not at all, and the
FMU keeps a record of which.

The FMU's sources so have the patches too, and each changed file says so in its first line. `delays_and_steps` adds the
sources in `fmu_runtime/`. They co-simulate by the Radau IIA method with error control, in steps that are no longer than
the shortest delay or the written model's `maxStepSize`, and they locate events. A delay keeps cubics through its
signal, as far back as `delayMax`, and its jumps come out as events. omc's option for CVODE is not used, as it has no
step limit, finds no roots and fills no buffer.

The faults show in DeadTimeInverse, Rig and LinePreEmphasis (`delays_and_steps`), HybridPendulum (`exact_guess`) and
Clocked (`next_tick`).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from importlib import resources
from typing import NamedTuple

from .driver.script import Script

FOLDER = "modelica_ddae"  # among the FMU's sources
RECORD = f"sources/{FOLDER}/patches.txt"
_FILE = "patch.cmake"
_VARIABLE = "CMAKE_TOOLCHAIN_FILE"
_USERS = "MODELICA_DDAE_TOOLCHAIN_FILE"
_INTERFACE = "fmi-export/fmu2_model_interface"
_REPLACED = """Instantiate FreeInstance Reset EnterInitializationMode NewDiscreteStates CompletedIntegratorStep DoStep
GetDerivatives GetRealStatus GetBooleanStatus"""


class Stepping(NamedTuple):
    """The settings of the FMU's own integration. All but the tolerance are in seconds."""

    duration: float = 1.0
    interval: float = 2e-4
    max_step: float = 2e-3
    tolerance: float = 1e-8


class Edit(NamedTuple):
    """A replacement in one file, written in the regular expressions of CMake."""

    file: str
    pattern: str
    replacement: str


class Patch(NamedTuple):
    """Edits that apply together. `without` says what is wrong with an FMU that lacks them."""

    name: str
    without: str
    edits: tuple[Edit, ...]


STEPPING = Patch(
    "delays_and_steps",
    "co-simulation takes one step of Euler's method for each of the importer's, and the delays are omc's, which are "
    "right only for short steps and constant delay times",
    (
        Edit("simulation/solver/delay.c", r"#if !defined\(OMC_NDELAY_EXPRESSIONS\)[^>]*>0", "#if 0"),
        Edit(f"{_INTERFACE}.h", r"} ModelInstance;", "  void* ddae;\n} ModelInstance;"),
        *(
            Edit(f"{_INTERFACE}.c", rf"(fmi2Status|fmi2Component|void) fmi2{name}\(", rf"static \1 omc{name}(")
            for name in _REPLACED.split()
        ),
        Edit(f"{_INTERFACE}.c", r"(fmi2SetExternalFunction\(.*)", f'\\1\n#include "../{FOLDER}/runtime.c"\n'),
    ),
)
PATCHES = (
    STEPPING,
    # A guess that solves its equations already is to be the solution. The guess is `x0`, but the solver hands out `x`:
    # its last solution, or zeros. Right after initialization every guess is exact, so each nonlinear system restarts
    # from zeros, on any branch. omc's simulations do not suffer, as they read the solution from elsewhere.
    Patch(
        "exact_guess",
        "a nonlinear system can ignore its start values, and take any branch",
        (
            Edit(
                "simulation/solver/nonlinearSolverHomotopy.c",
                r"(ftol_sqrd\*1e-4\)[^}]*vecCopy\(homotopyData->n, homotopyData->)x(, nlsData->nlsx\))",
                r"\1x0\2",
            ),
        ),
    ),
    # A clock's next tick is announced only in the round of an event in which it has ticked. An importer that heeds the
    # last round, as FMPy does, never stops for it.
    Patch(
        "next_tick",
        "a clock can miss its ticks",
        (
            Edit(
                "simulation/solver/synchronous.c",
                r"\*nextTimerDefined = FALSE;",
                "nextTimer = data->simulationInfo->intvlTimers && listLen(data->simulationInfo->intvlTimers) > 0 ? "
                "listNodeData(listFirstNode(data->simulationInfo->intvlTimers)) : NULL; "
                "*nextTimerDefined = nextTimer && nextTimer->activationTime > currentTime + SYNC_EPS; "
                "if (*nextTimerDefined) *nextTimerActivationTime = nextTimer->activationTime;",
            ),
        ),
    ),
)
APPLIED, NOT_APPLIED, NOT_NEEDED = "applied", "not applied", "not needed"
_OPTIONAL = "simulation/solver/nonlinearSolverHomotopy.c"  # omc leaves it out if the model has no nonlinear system


def patch_runtime(script: Script, patches: Sequence[Patch], stepping: Stepping) -> None:
    """Patches the FMUs that the rest of the script builds. A toolchain file of the user's still takes effect."""
    sources = _own_sources(stepping)
    script.files |= {f"ddae-{name}": text for name, text in sources.items()}
    script.files[_FILE] = _toolchain(patches, list(sources))
    script.lines += [
        f'ddaeToolchain := getEnvironmentVar("{_VARIABLE}");',
        f'setEnvironmentVar("{_USERS}", ddaeToolchain);',
        f'setEnvironmentVar("{_VARIABLE}", cd() + "/{_FILE}");',
    ]
    script.ending.append(f'setEnvironmentVar("{_VARIABLE}", ddaeToolchain);')


def recorded_patches(members: Mapping[str, bytes]) -> dict[str, str]:
    """The state of each patch in an FMU. A CMake before 3.21 does not run the toolchain file, and leaves no record."""
    lines = members.get(RECORD, b"").decode(errors="replace").splitlines()
    recorded = dict(line.partition(": ")[::2] for line in lines)
    return {patch.name: recorded.get(patch.name, NOT_APPLIED) for patch in PATCHES}


def _own_sources(stepping: Stepping) -> dict[str, str]:
    files = (resources.files(__package__) / "fmu_runtime").iterdir()
    sources = {file.name: file.read_text(encoding="utf-8") for file in files if file.name.endswith(".c")}
    lines = [f"#define DDAE_{name.upper()} {float(value)!r}\n" for name, value in stepping._asdict().items()]
    return {**dict(sorted(sources.items())), "settings.h": "".join(lines)}


def _toolchain(patches: Sequence[Patch], sources: Sequence[str]) -> str:
    """Writes the toolchain file. CMake reads it several times, and also for its own trial projects."""
    folder = f"${{CMAKE_SOURCE_DIR}}/{FOLDER}"
    record = f'"{folder}/{RECORD.rpartition("/")[2]}"'
    lines = [f'if(EXISTS "$ENV{{{_USERS}}}")', f'  include("$ENV{{{_USERS}}}")', "endif()"]
    lines.append(f'if(EXISTS "${{CMAKE_SOURCE_DIR}}/simulation_data.h" AND NOT EXISTS {record})')
    lines.append(f'file(WRITE {record} "")')
    for patch in patches:
        lines += _patching(patch, folder, sources if patch.name == STEPPING.name else ())
        lines.append(f'file(APPEND {record} "{patch.name}: ${{ddae_state}}\\n")')
    return "\n".join([*lines, "endif()", ""])


def _patching(patch: Patch, folder: str, sources: Sequence[str]) -> list[str]:
    """Writes CMake code that edits all texts in memory, and saves them only if each edit has changed something."""
    checks, writes = [f'set(ddae_state "{APPLIED}")'], []
    mark = f"/* Changed by modelica-ddae with its patch {patch.name}. This is not OpenModelica's original file. */"
    for number, file in enumerate(dict.fromkeys(edit.file for edit in patch.edits)):
        path, text = f'"${{CMAKE_SOURCE_DIR}}/{file}"', f"ddae_text{number}"
        checks += [f"if(EXISTS {path})", f"  file(READ {path} {text})"]
        for _, pattern, replacement in (edit for edit in patch.edits if edit.file == file):
            checks += [
                f'  set(ddae_before "${{{text}}}")',
                f'  string(REGEX REPLACE [=[{pattern}]=] [=[{replacement}]=] {text} "${{{text}}}")',
                f"  if({text} STREQUAL ddae_before)",
                f'    set(ddae_state "{NOT_APPLIED}")',
                "  endif()",
            ]
        checks += ["else()", f'  set(ddae_state "{NOT_NEEDED if file == _OPTIONAL else NOT_APPLIED}")', "endif()"]
        writes.append(f'  file(WRITE {path} "{mark}\\n${{{text}}}")')
    writes += [
        f'  configure_file("${{CMAKE_CURRENT_LIST_DIR}}/ddae-{name}" "{folder}/{name}" COPYONLY)' for name in sources
    ]
    return [*checks, f'if(ddae_state STREQUAL "{APPLIED}")', *writes, "endif()"]
