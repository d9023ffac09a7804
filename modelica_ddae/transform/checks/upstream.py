"""The part of a written model that some of its values depend on, as a model that can run by itself."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from ...model.expression import Expr, names_in, ref
from ...model.flat import Clause, Effect, Equation, Heading, If, Model, Variable, expressions_of
from ...structure import find_offsets
from ...symbolic.expansion.functions import with_used_classes
from ..dae.system import collect


def _is_effect(clause: Clause) -> bool:
    return isinstance(clause, Effect | If)


class Upstream:
    """Raises ValueError unless the written model is of index 1."""

    def __init__(self, written: Model, first_instant: float) -> None:
        equations = tuple(clause for clause in written.equations if not isinstance(clause, Heading))
        self.model = replace(written, equations=equations, headings={})
        system = collect(self.model, first_instant)
        offsets = find_offsets(system.occurrences)
        if offsets.matching is None or offsets.differentiations is None:
            raise ValueError("it has no solution")
        self._declared = {variable.name: variable for variable in written.variables}
        self._needs: defaultdict[str, list[Clause]] = defaultdict(list)
        for numbered, column in zip(system.clause_of_row, system.occurrences.variable[offsets.matching], strict=True):
            if numbered.kind != "input":
                self._needs[system.columns[column].name].append(numbered.clause)
        for name, rows in system.resetting.items():
            self._needs[name] += [system.clause_of_row[row].clause for row in rows]
        for clause in written.initial_equations:
            for name in () if _is_effect(clause) else names_in(*expressions_of([clause])):
                variable = self._declared.get(name)
                if variable and not (variable.is_parameter and variable.binding is not None):
                    self._needs[name].append(clause)

    def names(self, values: Iterable[Expr], most: int) -> set[str] | None:
        """The variables and parameters that the values depend on. None if there is an input, or more than `most`."""
        pending = names_in(*values)
        names, count = set[str](), 0
        while pending:
            variable = self._declared.get(pending.pop())
            if variable is not None and variable.name not in names:
                names.add(variable.name)
                count += not variable.is_parameter
                if count > most or (variable.causality == "input" and not variable.is_parameter):
                    return None
                own = [each.value for each in variable.modifiers] + [variable.binding]
                pending += names_in(*filter(None, own), *expressions_of(self._needs[variable.name]))
        return names

    def part(self, names: set[str], watched: Sequence[tuple[str, Expr]]) -> Model:
        """The model of these variables, with a new one for each of the `watched` values."""
        model, kept = self.model, {id(clause) for name in names for clause in self._needs[name]}
        equations = [clause for clause in model.equations if id(clause) in kept]
        part = replace(
            model,
            variables=(*(v for v in model.variables if v.name in names), *(Variable(name) for name, _ in watched)),
            equations=(*equations, *(Equation(ref(name), value) for name, value in watched)),
            initial_equations=tuple(clause for clause in model.initial_equations if id(clause) in kept),
            annotation=(),
        )
        return with_used_classes(part)
