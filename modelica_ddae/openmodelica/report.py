"""`doctor`: what was found of OpenModelica, and whether it works."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from ..messages.errors import DdaeError
from .driver.compiler import compiler_of, find_compiler
from .driver.execute import execute
from .driver.installation import STANDARD_LIBRARY, WAYS_TO_GET_OMC, OmcOptions, find_omc, not_found, way_to_get_library
from .driver.script import Script
from .running import run_text

_TINY = """model Tiny
  Real x(start = 1, fixed = true);
equation
  der(x) = -delay(x, 0.5);
end Tiny;
"""
_X_AT_1 = 0.125  # 1 - t + (t - 0.5)^2/2
_ALLOWED_ERROR = 1e-4  # omc interpolates the past, so a sound run is not exact


@dataclass(frozen=True)
class Report:
    """What `doctor` found. What is None was not found or not reached; `problem` says why, and what to do."""

    path: str | None = None
    found_by: str | None = None
    version: str | None = None
    route: str | None = None
    libraries: tuple[str, ...] = ()
    flattens: bool = False
    simulates: bool = False
    problem: str | None = None
    compiler: str | None = None

    @property
    def ok(self) -> bool:
        return self.flattens and self.simulates and self.problem is None

    def __str__(self) -> str:
        place = f"{self.path} (by {self.found_by})" if self.path else self.found_by or "not found"
        rows = [("omc", place)]
        if self.version:
            rows += [
                ("version", self.version),
                ("driven by", self.route or ""),
                ("C compiler", self.compiler or "unknown"),
                ("libraries", ", ".join(self.libraries) or "none"),
                ("flattens a tiny model", "yes" if self.flattens else "no"),
                ("simulates it", "yes" if self.simulates else "no"),
            ]
        lines = [f"{label + ':':23}{value}" for label, value in rows]
        if self.version and STANDARD_LIBRARY not in self.libraries:
            lines.append(way_to_get_library())
        return "\n".join([*lines, *([self.problem] if self.problem else [])])


def doctor(omc: OmcOptions) -> Report:
    """Finds omc and tries it on a tiny model. It never raises for a missing or broken omc."""
    report = Report(found_by=None if omc.session is None else "the given session")
    try:
        if omc.session is None:
            installation = find_omc(omc)
            if installation is None:
                lines = [f"{not_found()} Flat models do not need it.", WAYS_TO_GET_OMC, way_to_get_library()]
                return Report(problem="\n".join(lines))
            report = Report(str(installation.executable), installation.found_by)
        report = _inspect(report, omc)
        if not report.flattens:
            return report
        run = run_text(_TINY, start=0, stop=1, intervals=500, tolerance=1e-8, inputs=None, omc=omc)
    except DdaeError as error:
        return replace(report, problem=str(error))
    value = float(run.values["x"][-1]) if "x" in run.values else math.nan
    if not abs(value - _X_AT_1) < _ALLOWED_ERROR:
        return replace(report, problem=f"The tiny model ended at {value:g}, not at {_X_AT_1}.")
    return replace(report, simulates=True)


def _inspect(report: Report, omc: OmcOptions) -> Report:
    script = Script()
    script.load_libraries(omc.libraries)
    find_compiler(script)
    script.ask("version", "getVersion()")
    script.ask("libraries", 'sum(name + "\\n" for name in getAvailableLibraries())')
    script.load_text("tiny.mo", f"package 'modelica-ddae doctor' {_TINY} end 'modelica-ddae doctor';", "a tiny model")
    script.set_options("--baseModelica --baseModelicaOptions=scalarize,moveBindings")
    script.ask("flat", "instantiateModel('modelica-ddae doctor'.Tiny)")
    script.ending.append("deleteClass('modelica-ddae doctor');")
    answers = execute(script, omc)
    flattens = answers.text("flat").startswith("//! base") and "delay(" in answers.text("flat")
    return replace(
        report,
        version=answers.text("version"),
        route=answers.route,
        compiler=compiler_of(answers),
        libraries=tuple(sorted(answers.text("libraries").split())),
        flattens=flattens,
        problem=None if flattens else "This omc does not print Base Modelica. Versions 1.26 and 1.27 are known to.",
    )
