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
    """In the regular expressions of CMake. It reads the file more than once, so a mended text must not match."""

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
    # A delay's past is kept in a ring. A full one is doubled, but the part that had wrapped around stays where it was.
    # So the past is garbage once a delay grows, or the importer's steps get shorter.
    Mend(
        "util/ringbuffer.c",
        r'(rb->buffer = realloc\(rb->buffer, rb->bufferSize\*rb->itemSize\);[^;]*"out of memory"\);)([^;]?[^;]?})',
        r"\1 memcpy((char*)rb->buffer + rb->bufferSize/2*rb->itemSize, rb->buffer, rb->firstElement*rb->itemSize);\2",
    ),
    # Times within 0.1 ns count as one, and that much of the past is dropped too early. A transmission line's delay is
    # not much longer, so the margin shrinks with the delay.
    Mend(
        "simulation/solver/delay.c",
        r"(fabs\(lastElem->t-time\) < |findTime\(time-delayTime\+)1e-10",
        r"\1fmin(1e-10, 1e-7*delayTime)",
    ),
    # A clock's next tick is announced only in the round of an event in which it has ticked. An importer that heeds the
    # last round, as FMPy does, never stops for it.
    Mend(
        "simulation/solver/synchronous.c",
        r"\*nextTimerDefined = FALSE;",
        "nextTimer = data->simulationInfo->intvlTimers && listLen(data->simulationInfo->intvlTimers) > 0 ? "
        "listNodeData(listFirstNode(data->simulationInfo->intvlTimers)) : NULL; "
        "*nextTimerDefined = nextTimer && nextTimer->activationTime > currentTime + SYNC_EPS; "
        "if (*nextTimerDefined) *nextTimerActivationTime = nextTimer->activationTime;",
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
