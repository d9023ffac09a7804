"""The examples of the Modelica Standard Library as Base Modelica, and a seeded sample of them."""

from __future__ import annotations

import random
import re
import sys
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from modelica_ddae.openmodelica import OmcOptions
from modelica_ddae.openmodelica.driver.execute import execute
from modelica_ddae.openmodelica.driver.script import Script, class_name

from .tubes import Phasor

LIBRARY = "Modelica@4.1.0"
BASE_MODELICA = "--baseModelica --baseModelicaFormat=withoutRecords --baseModelicaOptions=scalarize,moveBindings"
_DIVIDED = ("Electrical", "Magnetic", "Mechanics", "Thermal")
_MODELS_PER_CALL = 10


class Experiment(NamedTuple):
    start: float
    stop: float
    intervals: int
    tolerance: float


def make_corpus(folder: Path, omc: OmcOptions) -> None:
    """Flattens each class with an experiment that is not in the folder yet."""
    script = Script()
    script.load_libraries([LIBRARY])
    script.lines += [
        "for name in getClassNames(Modelica, recursive = true, qualified = true) loop",
        'if isExperiment(name) then writeFile("names", typeNameString(name) + "\\n", append = true); end if;',
        "end for;",
    ]
    script.answers.append("names")
    missing = [name for name in execute(script, omc).text("names").split() if not (folder / f"{name}.bmo").exists()]
    folder.mkdir(parents=True, exist_ok=True)
    for first in range(0, len(missing), _MODELS_PER_CALL):
        print(f"flattening: {len(missing) - first} to go", file=sys.stderr)
        names = missing[first : first + _MODELS_PER_CALL]
        script = Script()
        script.load_libraries([LIBRARY])
        script.set_options(BASE_MODELICA)
        for number, name in enumerate(names):
            script.ask(f"model{number}", f"instantiateModel({class_name(name)})")
        answers = execute(script, omc)
        for number, name in enumerate(names):
            if text := answers.text(f"model{number}"):
                (folder / f"{name}.bmo").write_text(text, encoding="utf-8")


def domain(name: str) -> str:
    parts = name.split(".")
    return ".".join(parts[1:3]) if parts[1] in _DIVIDED else parts[1]


def choose(folder: Path, size: int, seed: int) -> tuple[list[str], list[str]]:
    """The models with a delay, and a sample of the others: one of each domain, and the rest in proportion."""
    delayed = []
    domains: dict[str, list[str]] = defaultdict(list)
    for path in sorted(folder.glob("*.bmo")):
        if re.search(r"[^\w'.]delay\(|Internal\.delay[23]", path.read_text(encoding="utf-8")):
            delayed.append(path.stem)
        else:
            domains[domain(path.stem)].append(path.stem)
    generator = random.Random(seed)
    ranked = []
    for names in domains.values():
        generator.shuffle(names)
        ranked += [(place / len(names), generator.random(), name) for place, name in enumerate(names)]
    return delayed, sorted(name for *_, name in sorted(ranked)[:size])


def phasors(path: Path) -> dict[str, Phasor]:
    """Of the variables that the model defines as the angle of a complex variable, or as a power factor."""
    text, name, angle = path.read_text("utf-8"), "'([^']+)'", r"'Modelica\.ComplexMath\.arg'"
    angles = re.findall(rf"(?m)^ +{name} = {angle}\({name}, 0\.0\);", text)
    factors = re.findall(rf"(?m)^ +{name} = cos\({angle}\('Complex\S+fromReal'\({name}, {name}\), 0\.0\)\);", text)
    found = {variable: Phasor(f"{phasor}.re", f"{phasor}.im") for variable, phasor in angles}
    return found | {variable: Phasor(real, imaginary, by_cosine=True) for variable, real, imaginary in factors}


def experiment(path: Path) -> Experiment:
    """The model's own, with omc's defaults."""
    written = path.read_text(encoding="utf-8").rpartition("experiment(")[2]
    given = {key: float(value) for key, value in re.findall(r"(\w+) = ([-+.\deE]+)[,)]", written)}
    start, stop = given.get("StartTime", 0.0), given.get("StopTime", 1.0)
    intervals = round((stop - start) / given["Interval"]) if given.get("Interval") else 500
    return Experiment(start, stop, max(intervals, 1), given.get("Tolerance", 1e-6))
