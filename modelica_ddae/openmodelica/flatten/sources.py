"""What omc has to load for a model that the user named, and which class of it is meant."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

from ...messages.errors import InputError
from ...messages.phrases import listing
from ...read.tokens import tokenize
from ..driver.execute import execute
from ..driver.installation import OmcOptions
from ..driver.script import Answers, Script, class_name, is_class_name, name_parts

_TEXT_FILE = "source.mo"
SET_FILE = "set.mo"
_MOST_NAMED = 20
_CLASS_KINDS = ("class", "model", "block", "record", "connector", "type", "package", "function", "operator")


@dataclass(frozen=True)
class Sources:
    """What omc loads. `path` is a package folder or a file that omc can read itself; `text` stands in for others.

    `within` is the package of the given file or folder, and `root` the outermost folder of that package, if the file
    lies in it. With neither path nor text, the class is in the libraries or in the session.
    """

    name: str
    omc: OmcOptions
    path: Path | None = None
    text: str = ""
    within: str = ""
    root: Path | None = None

    def script(self) -> Script:
        script = Script()
        script.load_libraries(self.omc.libraries)
        if self.root:
            script.load_path(self.root)
            return script
        if self.within:
            script.load_library(name_parts(self.within)[0])
        if self.path:
            script.load_path(self.path)
        elif self.text:
            script.load_text(_TEXT_FILE, self.text, self.name)
        return script

    def run(self, script: Script) -> Answers:
        return execute(script, self.omc, {_TEXT_FILE: self.name, SET_FILE: "--set"})

    def choose(self, wanted: str | None) -> str:
        """Chooses the class that ends in `wanted`; else the only model, or the only one with an experiment."""
        if wanted is not None:
            class_name(wanted)
        tops = {f"{self.within}.{name}" if self.within else name: kind for name, kind in _top_classes(self.text)}
        models = dict.fromkeys(tops, True) if list(tops.values()) == ["model"] else self._models(list(tops))
        if wanted is None:
            candidates = list(models) if len(models) == 1 else [name for name in models if models[name]]
        else:
            candidates = [wanted] if wanted in models else [name for name in models if name.endswith("." + wanted)]
            if not candidates and self.omc.libraries:
                return wanted
        if len(candidates) == 1:
            return candidates[0]
        if not models:
            raise InputError("no_model", "There is no model here.", self.name)
        shown = listing(candidates or list(models), _MOST_NAMED)
        is_missing = wanted and not candidates
        cause = f"There is no model {wanted} here, but" if is_missing else "There are several models here"
        raise InputError("which_model", f"{cause}: {shown}.", self.name, "Choose one with --model.")

    def _models(self, tops: list[str]) -> dict[str, bool]:
        """Maps each model to whether it has an experiment. One that is inside another model does not count."""
        script = self.script()
        for top in map(class_name, tops):
            script.lines += [
                f"for ddaeClass in getClassNames({top}, recursive = true, qualified = true) loop",
                "if (isModel(ddaeClass) or isBlock(ddaeClass) or isClass(ddaeClass)) and not isPartial(ddaeClass) then",
                'writeFile("models", (if isExperiment(ddaeClass) then "+" else "-") + typeNameString(ddaeClass) + '
                '"\\n", append = true);',
                "end if; end for;",
            ]
        script.answers.append("models")
        models = {line[1:]: line[0] == "+" for line in self.run(script).text("models").splitlines()}
        return {name: flag for name, flag in models.items() if not any(outer in models for outer in _enclosing(name))}


def sources_of(name: str, omc: OmcOptions, text: str, path: Path | None) -> Sources:
    """Works out what omc has to load. `text` is that of the file, or of the folder's package.mo."""
    tokens = tokenize(text[:100_000], name)[0]
    within = "".join(tokens[1 : tokens.index(";")]) if tokens[0] == "within" and ";" in tokens else ""
    sources = Sources(name, omc, path, text, within if is_class_name(within) else "")
    if path is None or not sources.within:
        return sources
    folder = path.resolve().parent if path.name != "package.mo" else path.resolve().parent.parent
    folders = [folder, *folder.parents][: len(name_parts(within))]
    if all((place / "package.mo").is_file() for place in folders):
        return replace(sources, root=folders[-1])
    return sources


def _enclosing(name: str) -> list[str]:
    parts = name_parts(name)
    return [".".join(parts[:count]) for count in range(1, len(parts))]


def _top_classes(text: str) -> list[tuple[str, str]]:
    """Lists the name and kind of each class that is in no other. Only `end NAME;` closes a long definition."""
    tokens = tokenize(text, "")[0]
    tops: list[tuple[str, str]] = []
    opened: list[str] = []
    for at, token in enumerate(tokens[:-3]):
        name = tokens[at + 1 + (tokens[at + 1] == "extends")]
        if token == "end" and opened and name == opened[-1]:
            opened.pop()
        elif token in _CLASS_KINDS and is_class_name(name):
            if not opened:
                tops.append((name, token))
            if tokens[at + 2] != "=":
                opened.append(name)
    return tops
