"""States that are chosen during the run. The choice changes when its pivot has shrunk to half the best one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import filterfalse
from typing import NamedTuple

from ..model.expression import TRUE, Expr, builtin, hole, integer, literal_of, make, real, ref
from ..model.flat import (
    Branch,
    Clause,
    Effect,
    Equation,
    Function,
    Modifier,
    Modifiers,
    Repeat,
    Template,
    Variable,
    When,
)
from ..model.memo import Memo
from ..model.printing import quoted
from ..read.text import read_text
from ..symbolic import algebra
from .lags import Lag
from .selection import Choice, Matrix
from .spelling import Spelling
from .system import Slot
from .waiting import integrator

ALWAYS = literal_of("StateSelect", "always", 5)
_INHERITED = ("start", "fixed", "nominal")
_LIMITS = (0.5, 0.1, 0.01)  # a run with other parameters may start below the first, and needs an edge too
_FUNCTIONS = """
function {pivots} "Gaussian elimination with complete pivoting, among the columns that are allowed"
  input Real matrix[:, :];
  input Boolean allowed[size(matrix, 2)];
  output Real volume "The determinant's size";
  output Boolean used[size(matrix, 2)];
protected
  Real work[size(matrix, 1), size(matrix, 2)];
  Boolean done[size(matrix, 1)];
  Integer row, column;
  Real best, factor;
algorithm
  work := matrix;
  used := fill(false, size(matrix, 2));
  done := fill(false, size(matrix, 1));
  volume := 1;
  for step in 1:size(matrix, 1) loop
    best := -1;
    row := 1;
    column := 1;
    for i in 1:size(matrix, 1) loop
      for j in 1:size(matrix, 2) loop
        if allowed[j] and not used[j] and not done[i] and abs(work[i, j]) > best then
          best := abs(work[i, j]);
          row := i;
          column := j;
        end if;
      end for;
    end for;
    volume := volume*best;
    used[column] := true;
    done[row] := true;
    for i in 1:size(matrix, 1) loop
      if not done[i] and best > 0 then
        factor := work[i, column]/work[row, column];
        for j in 1:size(matrix, 2) loop
          work[i, j] := work[i, j] - factor*work[row, j];
        end for;
      end if;
    end for;
  end for;
end {pivots};

function {quality} "The pivots of these states, against those of the best choice"
  input Real matrix[:, :];
  input Integer states[:];
  output Real ratio;
protected
  Boolean allowed[size(matrix, 2)], used[size(matrix, 2)];
  Real own, best;
algorithm
  allowed := fill(true, size(matrix, 2));
  (best, used) := {pivots}(matrix, allowed);
  for k in 1:size(states, 1) loop
    allowed[states[k]] := false;
  end for;
  (own, used) := {pivots}(matrix, allowed);
  ratio := if best > 0 then own/best else 1;
end {quality};

function {best} "The column of one of the best states"
  input Real matrix[:, :];
  input Integer which;
  output Integer column;
protected
  Boolean used[size(matrix, 2)];
  Real volume;
  Integer count;
algorithm
  (volume, used) := {pivots}(matrix, fill(true, size(matrix, 2)));
  count := 0;
  column := 1;
  for j in 1:size(matrix, 2) loop
    if not used[j] then
      count := count + 1;
      if count == which then
        column := j;
      end if;
    end if;
  end for;
end {best};

model Holder
end Holder;
"""


class _Rule(NamedTuple):
    """The variables that hold a choice, its pivot against the best one, and their values for the best one."""

    choosers: list[Expr]
    ratio: Expr
    best: list[Expr]


class _Layout(NamedTuple):
    """What the clauses of choices that change together depend on, apart from names and the matrix."""

    constraints: int
    states: int  # of each choice
    onsets: tuple[Lag, ...]  # the lead-in, for a state that does not wait
    started: Expr


@dataclass
class Switching:
    spelling: Spelling
    variables: list[Variable] = field(default_factory=list)
    equations: list[Clause] = field(default_factory=list)
    functions: dict[str, Function] = field(default_factory=dict)
    first_states: set[int] = field(default_factory=set)  # columns whose `fixed` has moved to a new state
    _templates: dict[_Layout, Template] = field(default_factory=dict)
    _attributes: Memo[Modifiers, Modifiers] = field(default_factory=lambda: Memo(_state_attributes))

    def add_all(self, choices: Sequence[Choice]) -> None:
        """Positions and velocities usually have the same matrix, and then they change together."""
        together: dict[tuple[Matrix, tuple[int, ...]], list[Choice]] = {}
        signed: dict[tuple[Matrix, int], Matrix] = {}
        for choice in choices:
            if (key := (choice.matrix, choice.row)) not in signed:
                signed[key] = self._matrix(choice)
            together.setdefault((signed[key], choice.first), []).append(choice)
        for (matrix, _), group in together.items():
            self._add(group, matrix)

    def _matrix(self, choice: Choice) -> Matrix:
        """With each row's sign made plain."""
        read = self.spelling.reader(self.spelling.startup.context((choice.row, 0)), simplify=True)
        return tuple([_with_plain_sign(tuple(map(read, row))) for row in choice.matrix])

    def _add(self, group: list[Choice], matrix: Matrix) -> None:
        spelling, first = self.spelling, group[0]
        if len(matrix) == 1:
            solved = next(place for place in range(len(matrix[0])) if place not in first.first)
            choosers = [self._chooser(first, solved + 1, "The constraint is solved for")]
        else:
            self._declare_functions()
            choosers = [self._chooser(first, place + 1, "A state is") for place in first.first]
        quantities: list[Expr] = []
        onsets: list[Lag] = []
        for choice in group:
            quantities += map(spelling.now, choice.candidates)
            quantities += [spelling.now((column, order + 1)) for column, order in choice.candidates]
            for place in choice.first:
                quantities.append(self._state(choice.candidates[place]))
                onset = spelling.startup.onset(choice.candidates[place])
                onsets.append(onset if spelling.timing.is_held(onset) else spelling.timing.lead_in)
        pivot = ref(spelling.system.names.numbered("pivot"))
        self.variables.append(Variable(pivot.name, description="Of the states, against that of the best choice"))
        layout = _Layout(len(matrix), len(first.first), tuple(onsets), self._started(group))
        if len(matrix) > 1:
            self.equations += self._clauses(layout, self._several(choosers, matrix), pivot, quantities)
            return
        sizes = [builtin("abs", _unsigned(entry)) for entry in matrix[0]]
        if len(set(sizes)) < len(sizes):  # which simplifies what a template would not
            self.equations += self._clauses(layout, _one_constraint(choosers[0], sizes), pivot, quantities)
            return
        atoms = (pivot, *choosers, *sizes, *quantities)
        if layout not in self._templates:
            holes, end = list(map(hole, range(len(atoms)))), 2 + len(sizes)
            clauses = self._clauses(layout, _one_constraint(holes[1], holes[2:end]), holes[0], holes[end:])
            self._templates[layout] = Template(tuple(clauses))
        self.equations.append(Repeat(self._templates[layout], atoms))

    def _started(self, group: list[Choice]) -> Expr:
        """No change comes before every candidate has started."""
        spelling = self.spelling
        last = lead_in = spelling.timing.lead_in
        for lead in {spelling.timing.leads[column]: None for choice in group for column, _ in choice.candidates}:
            last = spelling.lags.smaller(last, lead)
        return TRUE if last == lead_in else algebra.invert(spelling.is_before(last))

    def _clauses(self, layout: _Layout, rule: _Rule, pivot: Expr, quantities: list[Expr]) -> list[Clause]:
        """For each choice in turn, `quantities` has the candidates, their rates, and the new states."""
        found: list[Clause] = []
        body: list[Clause] = [Equation(chooser, value) for chooser, value in zip(rule.choosers, rule.best, strict=True)]
        count, onsets = layout.constraints + layout.states, iter(layout.onsets)
        for at in range(0, len(quantities), 2 * count + layout.states):
            values, rates = quantities[at : at + count], quantities[at + count : at + 2 * count]
            for number in range(layout.states):
                state, onset = quantities[at + 2 * count + number], next(onsets)
                chooser = rule.choosers[number if layout.constraints > 1 else 0]
                chosen, before = partial(_chosen, layout.constraints, number), builtin("pre", chooser)
                found += [
                    Equation(state, chosen(values, before)),
                    integrator(self.spelling, state, chosen(rates, before), onset),
                ]
                body.append(Effect(builtin("reinit", state, chosen(values, chooser))))
        conditions = tuple(algebra.all_of(make("<", (pivot, real(limit))), layout.started) for limit in _LIMITS)
        return [*found, Equation(pivot, rule.ratio), When((Branch(make("array", conditions), tuple(body)),))]

    def _state(self, slot: Slot) -> Expr:
        column, order = slot
        if not order:
            self.first_states.add(column)
        name = self.spelling.system.names.numbered("state")
        attributes = self._attributes[() if order else self.spelling.system.columns[column].modifiers]
        self.variables.append(Variable(name, modifiers=attributes))
        return ref(name)

    def _chooser(self, choice: Choice, start: int, meaning: str) -> Expr:
        name = self.spelling.system.names.numbered("choice")
        options = ", ".join([f"{k}: {self.spelling.now(slot).name}" for k, slot in enumerate(choice.candidates, 1)])
        self.variables.append(Variable(name, "Integer", modifiers=_fixed_at(start), description=f"{meaning} {options}"))
        return ref(name)

    def _declare_functions(self) -> None:
        if not self.functions:
            wanted = {"pivots": "pivots", "quality": "quality of states", "best": "best state"}
            names = {key: quoted(self.spelling.system.names.fresh(name)) for key, name in wanted.items()}
            self.functions = dict(read_text(_FUNCTIONS.format(**names)).functions)

    def _several(self, choosers: list[Expr], rows: Matrix) -> _Rule:
        _, quality, best = self.functions
        matrix = make("array", tuple(make("array", row) for row in rows))
        ratio = make("call", (matrix, make("array", tuple(builtin("pre", chooser) for chooser in choosers))), quality)
        return _Rule(choosers, ratio, [make("call", (matrix, integer(k + 1)), best) for k in range(len(choosers))])


def _one_constraint(chooser: Expr, sizes: list[Expr]) -> _Rule:
    own, largest, best = sizes[-1], sizes[-1], integer(len(sizes))
    for place in reversed(range(len(sizes) - 1)):
        own = algebra.choose(make("==", (builtin("pre", chooser), integer(place + 1))), sizes[place], own)
        best = algebra.choose(make(">=", (sizes[place], largest)), integer(place + 1), best)
        largest = builtin("max", sizes[place], largest)
    return _Rule([chooser], algebra.over(own, largest), [best])


def _chosen(constraints: int, number: int, options: list[Expr], by: Expr) -> Expr:
    """The option of the state with this number."""
    if constraints == 1:  # the chooser names the candidate that is no state
        return algebra.choose(make(">", (by, integer(number + 1))), *options[number : number + 2])
    found = options[number + constraints]
    for other in reversed(range(number, number + constraints)):
        found = algebra.choose(make("==", (by, integer(other + 1))), options[other], found)
    return found


def _with_plain_sign(row: tuple[Expr, ...]) -> tuple[Expr, ...]:
    first = next(filterfalse(algebra.is_zero, row), row[0])
    return tuple(map(algebra.negate, row)) if algebra.split_factor(first)[0] < 0 else row


def _unsigned(entry: Expr) -> Expr:
    factor, rest = algebra.split_factor(entry)
    return algebra.scale(abs(factor), rest)


def _state_attributes(of_user: Modifiers) -> Modifiers:
    return (*[modifier for modifier in of_user if modifier.name in _INHERITED], Modifier("stateSelect", ALWAYS))


@cache
def _fixed_at(start: int) -> Modifiers:
    return (Modifier("start", integer(start)), Modifier("fixed", TRUE))
