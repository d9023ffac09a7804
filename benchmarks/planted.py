"""Plants one slip at a time in models of over 1,000 equations, and looks for it in the message: planted.py [FOLDER]

Without a folder of flattened models, it takes the four families of scale_model.py.
"""

import random
import re
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import scale_model

from modelica_ddae import DdaeError, Diagnostic
from modelica_ddae.loading import load
from modelica_ddae.model.expression import TIME, builtin, make, names_in, real, ref
from modelica_ddae.model.flat import Equation, Model
from modelica_ddae.model.workspace import workspace
from modelica_ddae.read.text import read_text
from modelica_ddae.structure import find_offsets
from modelica_ddae.symbolic.scalarize import scalarize
from modelica_ddae.transform.analysis.singular import singular
from modelica_ddae.transform.dae.messages import clause_texts
from modelica_ddae.transform.dae.system import collect

SLIPS = ("an equation is missing", "an equation is repeated", "a variable is prescribed", "two variables are tied")
FAMILIES = (scale_model.pendulums, scale_model.inverses, scale_model.pipeline, scale_model.loop)


def family_model(family) -> Model:
    cells = list(family(1200))
    declarations = "\n".join(declaration for declaration, _ in cells)
    equations = "".join(f"{equation};\n" for _, each in cells for equation in each)
    return scalarize(
        read_text(f"model M parameter Real tau = 0.1;\n{declarations}\nequation\n{equations}end M;", "M.mo")
    )


def message_of(model: Model) -> Diagnostic:
    system = collect(model, 0.0)
    offsets = find_offsets(system.occurrences)
    assert offsets.status == "singular"
    return singular(system, offsets).diagnostic


def plant(model: Model, slip: str, rng: random.Random) -> tuple[bool, int]:
    """Whether a candidate is the added equation, or a variable of the missing one; and the lines of the report."""
    reals = {v.name for v in model.variables if v.type == "Real" and not v.variability and v.causality != "input"}

    def variables(clause: Equation) -> list[str]:
        return [name for name in names_in(clause.left, clause.right) if name in reals]

    clauses = list(model.equations)
    place = rng.choice([k for k, each in enumerate(clauses) if isinstance(each, Equation) and variables(each)])
    chosen = clauses[place]
    if slip == SLIPS[0]:
        del clauses[place]
        found = message_of(replace(model, equations=tuple(clauses)))
        named = re.findall(r"^    (.*?) occurs ", found.message, re.MULTILINE)
        named += re.split(", | and ", "".join(re.findall(r"\n(.*) have only th", found.message)))
        return not set(named).isdisjoint(variables(chosen)), len(str(found).splitlines())
    first = rng.choice(variables(chosen))
    other = rng.choice(sorted(reals - {first}))
    added = {
        SLIPS[1]: chosen,
        SLIPS[2]: Equation(ref(first), builtin("cos", TIME), chosen.position),
        SLIPS[3]: Equation(ref(first), make("*", (real(2.5), ref(other))), chosen.position),
    }[slip]
    clauses.insert(rng.randrange(len(clauses)), added)
    found = message_of(replace(model, equations=tuple(clauses)))
    return f") {clause_texts(added)[0][:150]}" in found.message, len(str(found).splitlines())


def models(folder: str | None) -> Iterator[Model]:
    if folder is None:
        yield from map(family_model, FAMILIES)
        return
    for path in sorted(Path(folder).rglob("*.bmo")):
        if 150_000 < path.stat().st_size < 1_500_000:
            try:
                model = load(path).model
                if 1000 < len(model.equations) < 4000 and find_offsets(collect(model, 0.0).occurrences).status == "ok":
                    yield model
            except DdaeError:
                continue


def main() -> None:
    folder = sys.argv[1] if sys.argv[1:] else None
    rng, hits, trials, longest, count = random.Random(1), Counter(), Counter(), 0, 0
    with workspace(release=True):
        for model in models(folder):
            count += 1
            for slip in SLIPS * (1 if folder else 10):
                is_hit, lines = plant(model, slip, rng)
                hits[slip], trials[slip], longest = hits[slip] + is_hit, trials[slip] + 1, max(longest, lines)
    print(f"{count} models; the longest report has {longest} lines")
    for slip in SLIPS:
        print(f"{slip}: among the candidates in {hits[slip]} of {trials[slip]}")


if __name__ == "__main__":
    main()
