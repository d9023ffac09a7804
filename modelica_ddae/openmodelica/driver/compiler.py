"""The C compiler and the other programs with which omc builds.

conda-forge's omc remembers the path that its compiler had on the machine that built it. Activating the environment
sets CC, which overrides that path. Without it, the same compiler is still there, next to omc.
"""

from __future__ import annotations

import re

from .script import Answers, Script

_CURE = """ddaeCompiler := getCompiler();
ddaeLinker := getLinker();
ddaePath := getEnvironmentVar("PATH");
ddaeTools := getInstallationDirectoryPath() + "/bin";
if regexBool(ddaeTools, "^/") then
  setEnvironmentVar("PATH", ddaePath + ":" + ddaeTools);
  if regexBool(ddaeCompiler, "^/") and not regularFileExists(ddaeCompiler)
      and regularFileExists(ddaeTools + "/" + basename(ddaeCompiler)) then
    setCompiler(basename(ddaeCompiler));
    setLinker(stringReplace(ddaeLinker, ddaeCompiler, basename(ddaeCompiler)));
  end if;
end if;
writeFile("compiler", getCompiler() + "\\n" + ddaeCompiler);"""
_MISSING = r"(?:command )?not found|No such file|is not a full path"


def find_compiler(script: Script) -> None:
    """Makes the rest of the script also look next to omc for a program that is not on PATH."""
    script.lines.append(_CURE)
    script.answers.append("compiler")
    script.ending.append('setCompiler(ddaeCompiler); setLinker(ddaeLinker); setEnvironmentVar("PATH", ddaePath);')


def compiler_of(answers: Answers) -> str | None:
    used, _, configured = answers.text("compiler").partition("\n")
    return (used or None) if used == configured else f"{used}, next to omc (omc's own setting is a path that is gone)"


def missing_tool(answers: Answers, step: str) -> str | None:
    """Gives the remedy if the step's build failed for lack of a program, and else None."""
    log, (compiler, *_) = answers.text(f"{step}.log"), answers.text("compiler").partition("\n")[0].split() or [""]
    name = re.escape(compiler.rpartition("/")[2])
    if compiler and re.search(rf"(?<![\w.-]){name}:?\s+(?:{_MISSING})", log):
        return (
            f"omc's C compiler, {compiler}, is not there. Install one and name it, as in CC=gcc. "
            "For an omc from conda-forge, activating its environment does that."
        )
    if tool := re.search(rf"\b(g?make|cmake|zip):\s+(?:{_MISSING})", log):
        return f"omc needs the program {tool[1]}. Install it, or put it on PATH."
    return None
