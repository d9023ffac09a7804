"""States that are chosen during the run. The choice changes when its pivot has shrunk to half the best one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from ..model.expression import TRUE, Expr, builtin, integer, literal_of, make, real, ref
from ..model.flat import Branch, Clause, Effect, Equation, Function, Modifier, Variable, When
from ..model.printing import quoted
from ..read.text import read_text
from ..symbolic import algebra
from .spelling import Spelling
from .states import Choice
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


@dataclass
class Switching:
    spelling: Spelling
    variables: list[Variable] = field(default_factory=list)
    equations: list[Clause] = field(default_factory=list)
    functions: dict[str, Function] = field(default_factory=dict)
    first_states: set[int] = field(default_factory=set)  # columns whose `fixed` has moved to a new state

    def add_all(self, choices: Sequence[Choice]) -> None:
        """Positions and velocities usually have the same matrix, and then they change together."""
        together: dict[tuple[object, ...], list[Choice]] = {}
        for choice in choices:
            together.setdefault((self._matrix(choice), choice.first), []).append(choice)
        for group in together.values():
            self._add(group)

    def _matrix(self, choice: Choice) -> tuple[tuple[Expr, ...], ...]:
        """With each row's sign made plain."""
        read = self.spelling.reader(self.spelling.startup.context((choice.row, 0)), simplify=True)
        rows = [tuple(map(read, row)) for row in choice.matrix]
        flipped = [
            algebra.split_factor(next((e for e in row if not algebra.is_zero(e)), row[0]))[0] < 0 for row in rows
        ]
        return tuple(tuple(map(algebra.negate, row)) if flip else row for row, flip in zip(rows, flipped, strict=True))

    def _add(self, group: list[Choice]) -> None:
        spelling, first = self.spelling, group[0]
        matrix = self._matrix(first)
        choosers, ratio, best = (
            self._one_constraint(first, matrix[0]) if len(matrix) == 1 else self._several(first, matrix)
        )
        body: list[Clause] = [Equation(chooser, value) for chooser, value in zip(choosers, best, strict=True)]
        for choice in group:
            values = [spelling.now(slot) for slot in choice.candidates]
            rates = [spelling.now((column, order + 1)) for column, order in choice.candidates]
            for number, place in enumerate(choice.first):
                chooser = choosers[number if len(matrix) > 1 else 0]
                state = self._state(choice, place)

                def chosen(options: list[Expr], by: Expr, number: int = number) -> Expr:
                    if len(matrix) == 1:  # the chooser names the candidate that is no state
                        return algebra.choose(make(">", (by, integer(number + 1))), *options[number : number + 2])
                    found = options[number + len(matrix)]
                    for other in reversed(range(number, number + len(matrix))):
                        found = algebra.choose(make("==", (by, integer(other + 1))), options[other], found)
                    return found

                before, onset = builtin("pre", chooser), spelling.startup.onset(choice.candidates[place])
                self.equations += [
                    Equation(state, chosen(values, before)),
                    integrator(spelling, state, chosen(rates, before), onset),
                ]
                body.append(Effect(builtin("reinit", state, chosen(values, chooser))))
        quality = ref(spelling.system.names.numbered("pivot"))
        self.variables.append(Variable(quality.name, description="Of the states, against that of the best choice"))
        last = spelling.timing.lead_in  # no change comes before every candidate has started
        for column, _ in (slot for choice in group for slot in choice.candidates):
            last = spelling.lags.smaller(last, spelling.startup.lead(column))
        started = TRUE if last == spelling.timing.lead_in else algebra.invert(spelling.is_before(last))
        conditions = tuple(algebra.all_of(make("<", (quality, real(limit))), started) for limit in _LIMITS)
        self.equations += [Equation(quality, ratio), When((Branch(make("array", conditions), tuple(body)),))]

    def _state(self, choice: Choice, place: int) -> Expr:
        column, order = choice.candidates[place]
        user = self.spelling.system.columns[column]
        inherited = tuple(modifier for modifier in user.modifiers if modifier.name in _INHERITED and not order)
        if not order:
            self.first_states.add(column)
        name = self.spelling.system.names.numbered("state")
        self.variables.append(Variable(name, modifiers=(*inherited, Modifier("stateSelect", ALWAYS))))
        return ref(name)

    def _chooser(self, choice: Choice, start: int, meaning: str) -> Expr:
        name = self.spelling.system.names.numbered("choice")
        options = ", ".join(f"{k}: {self.spelling.now(slot).name}" for k, slot in enumerate(choice.candidates, 1))
        modifiers = (Modifier("start", integer(start)), Modifier("fixed", TRUE))
        self.variables.append(Variable(name, "Integer", modifiers=modifiers, description=f"{meaning} {options}"))
        return ref(name)

    def _one_constraint(self, choice: Choice, row: tuple[Expr, ...]) -> tuple[list[Expr], Expr, list[Expr]]:
        solved = next(place for place in range(len(row)) if place not in choice.first)
        chooser = self._chooser(choice, solved + 1, "The constraint is solved for")
        parts = map(algebra.split_factor, row)
        sizes = [builtin("abs", algebra.scale(abs(factor), rest)) for factor, rest in parts]
        own, largest, best = sizes[-1], sizes[-1], integer(len(row))
        for place in reversed(range(len(row) - 1)):
            own = algebra.choose(make("==", (builtin("pre", chooser), integer(place + 1))), sizes[place], own)
            best = algebra.choose(make(">=", (sizes[place], largest)), integer(place + 1), best)
            largest = builtin("max", sizes[place], largest)
        return [chooser], algebra.over(own, largest), [best]

    def _several(self, choice: Choice, rows: tuple[tuple[Expr, ...], ...]) -> tuple[list[Expr], Expr, list[Expr]]:
        if not self.functions:
            wanted = {"pivots": "pivots", "quality": "quality of states", "best": "best state"}
            names = {key: quoted(self.spelling.system.names.fresh(name)) for key, name in wanted.items()}
            self.functions = dict(read_text(_FUNCTIONS.format(**names)).functions)
        _, quality, best = self.functions
        choosers = [self._chooser(choice, place + 1, "A state is") for place in choice.first]
        matrix = make("array", tuple(make("array", row) for row in rows))
        ratio = make("call", (matrix, make("array", tuple(builtin("pre", chooser) for chooser in choosers))), quality)
        return choosers, ratio, [make("call", (matrix, integer(k + 1)), best) for k in range(len(choosers))]
