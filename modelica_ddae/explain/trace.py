"""A run of the paper's method in the paper's terms and the user's names, as text and for the JSON."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from ..messages.phrases import shortened
from ..structure.paper import Link, Run, Step, Symbol
from ..structure.paper.linearization import Addition
from ..transform.analysis.paper_method import PaperResult
from ..transform.dae.messages import clause_texts
from ..transform.dae.system import System

_HEADINGS = {
    "check": "Check: structural singularity",
    "shifting": "Step 1: shifting",
    "linearization": "Step 2: trimmed linearization",
    "differentiation": "Step 3: differentiation",
}


class Narrator:
    """Has a name for each equation and variable of a run, those of the linearization included.

    `F3` is the report's third equation. Inputs, events that set no variable, and added equations are numbered on.
    """

    def __init__(self, system: System, run: Run, steps: Iterable[Step] = ()) -> None:
        """`steps` are needed only for a run that was stopped, as it does not say what it had added."""
        self.added = run.added or tuple(added for step in steps for added in step.additions)
        self.equations: list[str] = []
        self.texts: list[str] = []
        last = sum(numbered.size for numbered in system.clauses)
        for numbered in system.clauses:
            texts = clause_texts(numbered.clause) if numbered.size and numbered.rows else []
            for place, row in enumerate(numbered.rows):
                if place < len(texts):
                    self._add_equation(numbered.source + place, texts[place])
                else:
                    given = system.equation(row).left.name if numbered.kind == "input" else ""
                    self._add_equation(last := last + 1, f"the input {given}" if given else "a when-equation")
        taken = set(system.column_of)
        self.variables = [column.name or _unused("event", taken) for column in system.columns]
        for added in self.added:
            self.variables.append(_unused(f"{self.variables[added.original]}_d{added.order}", taken))
            self._add_equation(last := last + 1, f"{self.variables[added.previous]}' = {self.variables[-1]}")

    def _add_equation(self, number: int, text: str) -> None:
        self.equations.append(f"F{number}")
        self.texts.append(text)

    def equation(self, symbol: Symbol) -> str:
        return symbol.label(self.equations[symbol.number])

    def variable(self, symbol: Symbol) -> str:
        return symbol.label(self.variables[symbol.number])

    def text(self, step: Step, wrap: str = " ") -> str:
        """Describes a step in a sentence, or a line per connection or added equation. `wrap` marks a line break."""
        equations = [self.equation(symbol) for symbol in step.equations]
        classes = [f"{{{self.variable(key)}}}" for key in step.variables]
        listed = ", ".join(equations)
        match step.kind:
            case "singular":
                return f"Minimally structurally singular, with too few variables at any shift and order: {listed}."
            case "start" if step.phase == "shifting":
                return "In the shifting graph, a class {x} holds all derivatives of x at one shift."
            case "start":
                return "In the differentiation graph, a class {x} holds x at all shifts that are not negative."
            case "match":
                pairs = ", ".join(f"{equation} to {key}" for equation, key in zip(equations, classes, strict=True))
                return f"Match {pairs}." if len(equations) == 1 else f"Match along an augmenting path: {pairs}."
            case "exposed":
                return f"{equations[0]} is exposed. Coloured: {', '.join(equations + classes)}."
            case "connections":
                return "\n".join(self._connections(step, equations, wrap))
            case "shift":
                lost = f" A condition has passed {', '.join(classes)}, which must be matched again." if classes else ""
                return f"Shift {listed}.{lost}"
            case "differentiation":
                counts = ", ".join(f"{name} {_times(count)}" for name, count in zip(equations, step.times, strict=True))
                return f"Differentiate {counts}" + (f", to keep up with {classes[0]}." if classes else ".")
            case "linearization":
                return "\n".join(map(self._addition, step.additions)) or "There is no second derivative to replace."
            case "stopped":
                return "The trace stops here, as the budget is spent."

    def _connections(self, step: Step, equations: list[str], wrap: str) -> Iterable[str]:
        name_of = dict(zip((symbol.number for symbol in step.equations), equations, strict=True))
        counts = f"nu({', '.join(self.equations[number] for number in name_of)})"
        for number, (links, nu) in enumerate(step.connections, 1):
            paths = (
                f"({name_of[link.source]}, {self.variables[link.variable]}, {name_of[link.target]})" for link in links
            )
            rows = (f"nu({self.equations[k.source]}) - nu({self.equations[k.target]}) = {k.b}" for k in links)
            programme = f"Programme: {', '.join(rows)}. Least solution: {counts} = {nu}."
            yield f"Connection {number}: {', '.join(paths)}.{wrap}{programme}"
        if len(step.connections) != 1:
            unlisted = "" if step.all_listed else ", also those that are not listed"
            yield f"The greatest of all connections{unlisted}: {counts} = {step.times}."

    def _addition(self, added: Addition) -> str:
        old, new = self.variable(Symbol(added.original, added.order)), self.variables[added.variable]
        shifted = f", shifted {_times(added.shift)}" if added.shift else ""
        return f"Replace {old} by {new}. Add {self.equations[added.equation]}: {self.texts[added.equation]}{shifted}."

    def to_dict(self, step: Step) -> dict[str, Any]:
        def named(symbols: Iterable[Symbol], names: list[str]) -> list[dict[str, Any]]:
            return [{"name": names[number], "order": order, "shift": shift} for number, order, shift in symbols]

        def path(link: Link) -> list[str]:
            return [self.equations[link.source], self.variables[link.variable], self.equations[link.target]]

        added = step.additions
        return {
            "phase": step.phase,
            "kind": step.kind,
            "text": self.text(step),
            "equations": named(step.equations or [Symbol(a.equation, 0, a.shift) for a in added], self.equations),
            "variables": named(step.variables or [Symbol(a.variable, 0, a.shift) for a in added], self.variables),
            "times": list(step.times),
            "connections": [
                {"links": list(map(path, links)), "b": [link.b for link in links], "nu": list(nu)}
                for links, nu in step.connections
            ],
            "all_listed": step.all_listed,
        }


def paper_fields(system: System, paper: PaperResult, traced: bool) -> dict[str, Any]:
    """Returns the fields that the paper's method adds to the JSON report."""
    run, delay = paper.run, paper.delay and rounded(paper.delay)
    fields: dict[str, Any] = {"common_delay": delay, "added_equations": []}
    if run is None:
        return fields | ({"trace": []} if traced else {})
    narrator = Narrator(system, run, run.steps if traced else ())
    for added in run.added:
        assert run.result is not None and paper.delay is not None
        equation = run.result.equations[added.equation]
        fields["added_equations"].append(
            {
                "name": narrator.equations[added.equation],
                "text": narrator.texts[added.equation],
                "shift": rounded(equation.shift * paper.delay),
                "differentiations": equation.order,
            }
        )
    return fields | ({"trace": [narrator.to_dict(step) for step in run.steps]} if traced else {})


def trace_text(system: System, paper: PaperResult) -> str:
    run = paper.run
    if run is None:
        return "There is no trace, as the paper's method does not apply to this model."
    narrator = Narrator(system, run, run.steps)
    lines = ["Algorithm 5 of Ahrens and Unger" + (f", with tau = {paper.delay:.15g} s" if paper.delay else "")]
    given = zip(narrator.equations[: len(run.ddae.equations)], narrator.texts, strict=False)
    lines += [f"  {name}: {shortened(' '.join(text.split()))}" for name, text in given]
    phase = None
    for step in run.steps:
        if step.phase != phase:
            phase = step.phase
            lines += ["", _HEADINGS[phase]]
        lines += [f"  {line}" for line in narrator.text(step, wrap="\n  ").split("\n")]
    if run.result is not None and paper.differentiations is not None:
        final = (Symbol(number, equation.order, equation.shift) for number, equation in enumerate(run.result.equations))
        lines += ["", f"Result: {', '.join(map(narrator.equation, final)) or 'no equations'}"]
    return "\n".join(lines)


def _unused(name: str, taken: set[str]) -> str:
    candidate, number = name, 1
    while candidate in taken:
        candidate = f"{name}_{(number := number + 1)}"
    taken.add(candidate)
    return candidate


def _times(count: int) -> str:
    return {1: "once", 2: "twice"}.get(count, f"{count} times")


def rounded(seconds: float) -> float:
    """Removes the rounding error of a sum from a time, so that 0.1 + 0.2 is reported as 0.3."""
    return float(f"{seconds:.15g}")
