"""Faults of the C runtime that omc copies into each FMU, mended in that copy before it is compiled.

omc copies, compiles and packs in one call, with CMake. CMake first runs the file that CMAKE_TOOLCHAIN_FILE names, and
so that is where the copy is edited. The installation is never touched, and a text that does not match stays as it is.
"""

from __future__ import annotations

from typing import NamedTuple

from .script import Script

_FILE = "mend.cmake"
_VARIABLE = "CMAKE_TOOLCHAIN_FILE"
_USERS = "MODELICA_DDAE_TOOLCHAIN_FILE"


class Mend(NamedTuple):
    """In the regular expressions of CMake."""

    file: str
    pattern: str
    replacement: str


MENDS = (
    # A guess that solves its equations already is to be the solution. The guess is `x0`, but the solver hands out `x`:
    # its last solution, or zeros. Right after initialization every guess is exact, so each nonlinear system restarts
    # from zeros, on any branch. omc's simulations do not suffer, as they read the solution from elsewhere.
    Mend(
        "simulation/solver/nonlinearSolverHomotopy.c",
        r"(ftol_sqrd\*1e-4\)[^}]*vecCopy\(homotopyData->n, homotopyData->)x(, nlsData->nlsx\))",
        r"\1x0\2",
    ),
)


def mend_runtime(script: Script) -> None:
    """For the FMUs that the rest of the script builds. A toolchain file of the user's still takes effect."""
    lines = [f'if(EXISTS "$ENV{{{_USERS}}}")', f'  include("$ENV{{{_USERS}}}")', "endif()"]
    for mend in MENDS:
        path = f'"${{CMAKE_SOURCE_DIR}}/{mend.file}"'
        lines += [
            f"if(EXISTS {path})",
            f"  file(READ {path} ddae_text)",
            f'  string(REGEX REPLACE [=[{mend.pattern}]=] [=[{mend.replacement}]=] ddae_text "${{ddae_text}}")',
            f'  file(WRITE {path} "${{ddae_text}}")',
            "endif()",
        ]
    script.files[_FILE] = "\n".join([*lines, ""])
    script.lines += [
        f'ddaeToolchain := getEnvironmentVar("{_VARIABLE}");',
        f'setEnvironmentVar("{_USERS}", ddaeToolchain);',
        f'setEnvironmentVar("{_VARIABLE}", cd() + "/{_FILE}");',
    ]
    script.ending.append(f'setEnvironmentVar("{_VARIABLE}", ddaeToolchain);')
