"""States that are chosen during the run. The choice changes when its pivot has shrunk to half the best one."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, filterfalse, islice, repeat
from typing import NamedTuple

from ...model import algebra
from ...model.drafts import can_repeat
from ...model.expression import TRUE, Expr, builtin, integer, literal_of, make, placeholder, real, ref
from ...model.flat import (
    Branch,
    Clause,
    Effect,
    Equation,
    Function,
    Modifier,
    Modifiers,
    Repeat,
    Variable,
    When,
    expressions_of,
)
from ...model.memo import Memo
from ...model.printing import quoted
from ...read.text import read_text
from ..dae.lags import NONE, Lag
from ..dae.system import Quantity
from ..reduction.selection import Choice, Matrix
from .guards import integrator
from .written_variables import WrittenVariables, new_variables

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


class _PivotRule(NamedTuple):
    """The pivot of a choice against the best one, and the values of its choosers for the best one."""

    ratio: Expr
    best: list[Expr]


class _Layout(NamedTuple):
    """What the clauses of choices that change together depend on, apart from names and the matrix."""

    constraints: int
    first: tuple[int, ...]  # as in each of the choices
    onsets: tuple[Lag, ...]  # of each state; the lead-in, for one that does not wait
    started: Expr
    is_simple: bool  # one constraint, and no equal entries, which would simplify what a template does not


class _Group(NamedTuple):
    """Choices that change together. With one constraint, `matrix` has the sizes of its entries."""

    choices: list[Choice]
    matrix: Matrix


@dataclass
class DynamicStates:
    written: WrittenVariables
    variables: list[Variable] = field(default_factory=list)
    equations: list[Clause] = field(default_factory=list)
    functions: dict[str, Function] = field(default_factory=dict)
    first_states: dict[Quantity, Expr] = field(default_factory=dict)  # the new states, by what they are at the start

    def add_all(self, choices: Sequence[Choice]) -> None:
        """Positions and velocities usually have the same matrix, and then they change together."""
        together: defaultdict[tuple[Matrix, tuple[int, ...]], list[Choice]] = defaultdict(list)
        signed: dict[tuple[Matrix, int], Matrix] = {}
        for choice in choices:
            key = (choice.matrix, choice.row)
            together[signed.get(key) or signed.setdefault(key, self._matrix(choice)), choice.first].append(choice)
        alike: defaultdict[_Layout, list[_Group]] = defaultdict(list)
        for (matrix, _), own in together.items():
            group = _Group(own, matrix if len(matrix) > 1 else (tuple(map(_size, matrix[0])),))
            alike[self._layout(group)].append(group)
        for layout, groups in alike.items():
            self._add(layout, groups)

    def _matrix(self, choice: Choice) -> Matrix:
        """The matrix of a choice as it is written, with each row scaled so that its first entry is not negated."""
        read = self.written.reader(self.written.context((choice.row, 0)), simplify=True)
        return tuple([_with_plain_sign(tuple(map(read, row))) for row in choice.matrix])

    def _layout(self, group: _Group) -> _Layout:
        (choices, matrix), startup, timing = group, self.written.startup, self.written.timing
        first, sizes = choices[0].first, matrix[0]
        is_simple = len(matrix) == 1 and len(set(sizes)) == len(sizes)
        if not (timing.lead_in.terms or timing.is_shifted):
            return _Layout(len(matrix), first, (NONE,) * (len(choices) * len(first)), TRUE, is_simple)
        onsets = [startup.onset(choice.candidates[place]) for choice in choices for place in first]
        onsets = [onset if timing.is_held(onset) else timing.lead_in for onset in onsets]
        return _Layout(len(matrix), first, tuple(onsets), self._started(choices), is_simple)

    def _add(self, layout: _Layout, groups: list[_Group]) -> None:
        """Adds the variables and equations of groups that have one layout."""
        now, names = self.written.now, self.written.system.names
        if layout.constraints > 1:
            self._declare_functions()
        levels = [
            list(zip(*[choice.candidates for choice in choices], strict=True))
            for choices in zip(*[group.choices for group in groups], strict=True)
        ]
        choosers = self._choosers(layout, levels[0])
        states = self._states([candidates[place] for candidates in levels for place in layout.first])
        meaning = repeat("Of the states, against that of the best choice")
        pivots = new_variables(names.all_numbered("pivot", len(groups)), descriptions=meaning)
        self.variables += chain.from_iterable(zip(*choosers, *states, pivots, strict=True))
        filling, states_left = list(map(_references, [pivots, *choosers])), map(_references, states)
        for candidates in levels:
            filling += [list(map(now, quantities)) for quantities in candidates]
            filling += [[now((column, order + 1)) for column, order in quantities] for quantities in candidates]
            filling += islice(states_left, len(layout.first))
        if layout.is_simple:
            sizes = list(zip(*[group.matrix[0] for group in groups], strict=True))
            placeholders = tuple(map(placeholder, range(len(sizes) + len(filling))))
            template = self._clauses(layout, (placeholders[: len(sizes)],), placeholders[len(sizes) :])
            if can_repeat(chain(expressions_of(template), *sizes)):
                self.equations += [Repeat(tuple(template), [*sizes, *filling])] * len(groups)
                return
        for group, atoms in zip(groups, zip(*filling, strict=True), strict=True):
            self.equations += self._clauses(layout, group.matrix, atoms)

    def _started(self, group: list[Choice]) -> Expr:
        """The condition that every candidate has started, before which the choice does not change."""
        written = self.written
        last = lead_in = written.timing.lead_in
        for lead in {written.timing.leads[column]: None for choice in group for column, _ in choice.candidates}:
            last = written.compare.smaller(last, lead)
        return TRUE if last == lead_in else algebra.invert(written.stages.is_before(last))

    def _clauses(self, layout: _Layout, matrix: Matrix, atoms: Sequence[Expr]) -> list[Clause]:
        """`atoms` has the pivot and the choosers. Then, for each choice: the candidates, their rates and the states."""
        constraints, states = layout.constraints, len(layout.first)
        pivot, choosers = atoms[0], atoms[1 : 1 + (states if constraints > 1 else 1)]
        rule = self._several(choosers, matrix) if constraints > 1 else _one_constraint(choosers[0], matrix[0])
        equations: list[Clause] = []
        body: list[Clause] = [Equation(chooser, value) for chooser, value in zip(choosers, rule.best, strict=True)]
        count, onsets = constraints + states, iter(layout.onsets)
        for at in range(1 + len(choosers), len(atoms), 2 * count + states):
            values, rates = atoms[at : at + count], atoms[at + count : at + 2 * count]
            for number in range(states):
                state, onset = atoms[at + 2 * count + number], next(onsets)
                chooser = choosers[number if constraints > 1 else 0]
                chosen, before = partial(_chosen, constraints, number), builtin("pre", chooser)
                equations += [
                    Equation(state, chosen(values, before)),
                    integrator(self.written, state, chosen(rates, before), onset),
                ]
                body.append(Effect(builtin("reinit", state, chosen(values, chooser))))
        conditions = tuple(algebra.all_of(make("<", (pivot, real(limit))), layout.started) for limit in _LIMITS)
        return [*equations, Equation(pivot, rule.ratio), When((Branch(make("array", conditions), tuple(body)),))]

    def _states(self, first: list[Sequence[Quantity]]) -> list[list[Variable]]:
        """The variables for each state of a layout, given what it stands for at the start in each group."""
        declared, attributes = self.written.declared, Memo(_state_attributes)
        names = self.written.system.names.all_numbered("state", sum(map(len, first)))
        states = []
        for number, quantities in enumerate(first):
            inherited = [attributes[() if order else declared(column).modifiers] for column, order in quantities]
            states.append(new_variables(names[number :: len(first)], attributes=inherited))
            self.first_states.update(zip(quantities, _references(states[-1]), strict=True))
        return states

    def _choosers(self, layout: _Layout, candidates: list[tuple[Quantity, ...]]) -> list[list[Variable]]:
        """The Integer variables that say which candidates are states, given each candidate of each group."""
        written = self.written
        starts, meaning = list(layout.first), "A state is"
        if layout.constraints == 1:
            starts, meaning = [k for k in range(len(candidates)) if k not in starts], "The constraint is solved for"
        options = [
            [f"{k}: {written.now(quantity).name}" for quantity in quantities]
            for k, quantities in enumerate(candidates, 1)
        ]
        texts = [f"{meaning} {', '.join(own)}" for own in zip(*options, strict=True)]
        names = written.system.names.all_numbered("choice", len(starts) * len(texts))
        return [
            new_variables(names[number :: len(starts)], "Integer", repeat(_fixed_at(start + 1)), texts)
            for number, start in enumerate(starts)
        ]

    def _declare_functions(self) -> None:
        if not self.functions:
            wanted = {"pivots": "pivots", "quality": "quality of states", "best": "best state"}
            names = {key: quoted(self.written.system.names.fresh(name)) for key, name in wanted.items()}
            self.functions = dict(read_text(_FUNCTIONS.format(**names)).functions)

    def _several(self, choosers: Sequence[Expr], rows: Matrix) -> _PivotRule:
        _, quality, best = self.functions
        matrix = make("array", tuple(make("array", row) for row in rows))
        ratio = make("call", (matrix, make("array", tuple(builtin("pre", chooser) for chooser in choosers))), quality)
        return _PivotRule(ratio, [make("call", (matrix, integer(k + 1)), best) for k in range(len(choosers))])


def _one_constraint(chooser: Expr, sizes: Sequence[Expr]) -> _PivotRule:
    own, largest, best = sizes[-1], sizes[-1], integer(len(sizes))
    for place in reversed(range(len(sizes) - 1)):
        own = algebra.choose(make("==", (builtin("pre", chooser), integer(place + 1))), sizes[place], own)
        best = algebra.choose(make(">=", (sizes[place], largest)), integer(place + 1), best)
        largest = builtin("max", sizes[place], largest)
    return _PivotRule(algebra.over(own, largest), [best])


def _chosen(constraints: int, number: int, options: Sequence[Expr], by: Expr) -> Expr:
    """The option of the state with this number."""
    if constraints == 1:  # the chooser names the candidate that is no state
        return algebra.choose(make(">", (by, integer(number + 1))), *options[number : number + 2])
    chosen = options[number + constraints]
    for other in reversed(range(number, number + constraints)):
        chosen = algebra.choose(make("==", (by, integer(other + 1))), options[other], chosen)
    return chosen


def _with_plain_sign(row: tuple[Expr, ...]) -> tuple[Expr, ...]:
    first = next(filterfalse(algebra.is_zero, row), row[0])
    return tuple(map(algebra.negate, row)) if algebra.split_factor(first)[0] < 0 else row


def _size(entry: Expr) -> Expr:
    factor, rest = algebra.split_factor(entry)
    return builtin("abs", algebra.scale(abs(factor), rest))


def _references(variables: list[Variable]) -> list[Expr]:
    return [ref(variable.name) for variable in variables]


def _state_attributes(of_user: Modifiers) -> Modifiers:
    return (*[modifier for modifier in of_user if modifier.name in _INHERITED], Modifier("stateSelect", ALWAYS))


def _fixed_at(start: int) -> Modifiers:
    return (Modifier("start", integer(start)), Modifier("fixed", TRUE))
