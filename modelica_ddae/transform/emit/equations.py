"""The user's equations and their derivatives, as they are written. Those of one template are written together."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import repeat

from ...messages.errors import Position
from ...model.builtins import TEMPORAL
from ...model.drafts import can_repeat, source_note
from ...model.expression import (
    DER_OR_DELAY,
    NUMBERS,
    Expr,
    builtin,
    is_builtin,
    make,
    names_in,
    placeholder,
    real,
    string,
    walk,
)
from ...model.flat import (
    VENDOR,
    Clause,
    Effect,
    Equation,
    Modifier,
    Modifiers,
    Repeat,
    When,
    expressions_of,
    map_clause,
)
from ...model.memo import Memo
from ...model.patterns import picker
from ..dae.clauses import NumberedClause
from ..dae.lags import NONE, Lag, Lags
from ..dae.templates import OPAQUE, Instance, Template, filling_of, op_of, whole
from ..reduction.startup import Context, WrittenRow
from .effects import Effects, stops_in
from .guards import Guards
from .roots import may_be_smoothed, smoothed
from .written_variables import WrittenVariables, order_entry

_PRIMARIES = frozenset({"ref", "time", "builtin"})
_PRINTABLE = OPAQUE | NUMBERS | {"sum"}
Members = dict[int, Instance]  # by row


class Equations:
    def __init__(self, written: WrittenVariables, effects: Effects) -> None:
        self.written = written
        self.startup = written.startup
        self.system = written.system
        self.timing = written.timing
        self.guards = Guards(written)
        self.effects = effects
        self._buffer_rows: set[int] = set()
        self._entries = Memo(partial(_entries, self.system.lags))
        self._repairs: defaultdict[int, list[str]] = defaultdict(list)
        for repair in self.system.additions.repairs:
            self._repairs[repair.replaced].append(repair.formula())
        self._claim_buffers()

    def all(self) -> list[Clause]:
        """All written equations, with each of the user's followed by its derivatives."""
        counts = self.startup.derivatives.counts
        clauses: list[Clause] = []
        places = [0] * len(counts)
        alike: defaultdict[tuple[Template, int], Members] = defaultdict(dict)
        for numbered in self.system.clauses:
            kind, clause, content, rows, _, _ = numbered
            if kind == "input":
                continue
            row = rows.start
            if isinstance(content, Instance) and content.template.is_plain and self._is_bare(numbered):
                alike[content.template, 0][row] = content
            else:
                clause = self._general(numbered)
            clauses.append(clause)
            if rows:
                places[row] = len(clauses) - 1
                for count, lowered in enumerate(self.startup.derivatives_of(row), 1) if counts[row] else ():
                    if lowered.template.is_plain and (row, count) not in self.written.waiting.pinned:
                        alike[lowered.template, count][row] = lowered
                        clauses.append(clause)  # until it is written below
                    else:
                        clauses.append(self.guards.guard((row, count), self._derivative((row, count))))
        for (template, count), members in alike.items():
            for together, own in self._together(template, count, members):
                for row in own:
                    clauses[places[row] + count] = together
        return clauses

    def _is_touched(self, row: int) -> bool:
        return bool(self.timing.shifts[row].terms or self.startup.jacobian.differentiations[row])

    def _is_untouched(self, numbered: NumberedClause) -> bool:
        return not (numbered.rows and self._is_touched(numbered.rows.start))

    def _keeps_delays(self, numbered: NumberedClause) -> bool:
        """Whether it is written from the user's text. If only variables are delayed, lowering has lost nothing."""
        if not self._is_untouched(numbered):
            return False
        if numbered.instance and numbered.instance.template.is_plain and numbered.rows.start not in self._buffer_rows:
            return any(map(_delays_expression, expressions_of([numbered.clause])))
        return True

    def _claim_buffers(self) -> None:
        """Lets the user's `y = delay(x, d)` be the one buffer of that delay."""
        written = self.written
        for numbered in self.system.clauses if self.system.lowering.has_delay else ():
            clause = numbered.clause
            if numbered.kind == "continuous" and isinstance(clause, Equation) and is_builtin(clause.right, "delay"):
                column = self.system.column_of.get(clause.left.name) if clause.left.op == "ref" else None
                is_plain = column == self.startup.jacobian.unknown[numbered.rows.start] and self._is_untouched(numbered)
                if is_plain and written.can_keep(clause.right):
                    key = written.key_of(
                        clause.right, written.reader(written.context((numbered.rows.start, 0)), keep_delays=True)
                    )
                    if written.buffers.setdefault(key, clause.left) is clause.left:
                        self._buffer_rows.add(numbered.rows.start)

    def _step(self, step: WrittenRow) -> Clause:
        """One written equation, without its guards and our annotation."""
        row, count = step
        numbered, context = self.system.clause_of_row[row], self.written.context(step)
        clause = numbered.clause
        if count or not self._keeps_delays(numbered):
            lowered = self.startup.instance(step)
            if lowered is None:
                return map_clause(numbered.lowered, self.written.reader(context))
            left, right = self.written.sides(lowered, context, count > 0)
            assert isinstance(clause, Equation)
            return Equation(left, right, clause.position) if count else Equation(left, right, *clause[2:])
        read = self.written.reader(context, keep_delays=True)
        if row in self._buffer_rows and isinstance(clause, Equation):
            args = [real(arg.value) if arg.op == "int" else read(arg) for arg in clause.right.args]
            return clause._replace(right=builtin("delay", *args))
        return map_clause(clause, read)

    def _is_bare(self, numbered: NumberedClause) -> bool:
        """Whether an equation of a plain template has nothing that a `Repeat` would lose."""
        assert isinstance(numbered.clause, Equation)
        if numbered.clause.description or numbered.clause.annotation or numbered.rows.start in self._buffer_rows:
            return False
        if numbered.source in self._repairs:
            return False
        if not numbered.source or (numbered.rows.start, 0) in self.written.waiting.pinned:
            return False
        return not (self.system.lowering.has_compound and self._keeps_delays(numbered))

    def _general(self, numbered: NumberedClause) -> Clause:
        row = numbered.rows.start
        if numbered.rows:
            clause = self._step((row, 0))
        else:
            clause = map_clause(numbered.clause, self.written.reader(Context(), keep_delays=True))
        if isinstance(clause, Equation) and numbered.rows:
            clause = self._implicit(clause, row)
        if self.timing.lead_in.terms:
            clause = self.guards.guard((row, 0), clause) if numbered.rows else self.guards.aside(numbered, clause)
            clause = self._at_user_time(numbered, clause) if numbered.kind == "block" else clause
        if not isinstance(clause, (Equation, When)) or not numbered.source:
            return clause
        entries = self._entries[self.timing.shifts[row] if numbered.rows else NONE, 0]
        if formulas := self._repairs.get(numbered.source):
            entries += (Modifier("repairs", make("array", tuple(map(string, formulas)))),)
        note = source_note(numbered.source, entries)
        return clause._replace(annotation=(*[each for each in clause.annotation if each.name != VENDOR], *note))

    def _at_user_time(self, numbered: NumberedClause, clause: Clause) -> Clause:
        shift = self.timing.shifts[numbered.rows.start]
        stops = stops_in(clause, with_assertions=bool(shift.terms))
        if not stops:
            return clause
        originals = {each.position: each.call for each in stops_in(numbered.lowered, with_assertions=True)}
        return self.effects.deferred(clause, shift, stops, [self._call(originals, stop) for stop in stops])

    def _call(self, originals: dict[Position | None, Expr], stop: Effect) -> Expr:
        """The call with a message that reads the variables at the user's time, or else with its words alone."""
        call, place = stop.call, stop.call.name == "assert"
        original = originals.get(stop.position, call)
        message = original.args[place] if original.name == call.name else call.args[place]
        is_plain = not any(node.op == "builtin" and node.name in TEMPORAL for node in walk(message))
        if is_plain and self.system.scope.scalars.keys() >= set(names_in(message)):
            message = self.written.reader(Context())(message)
        else:
            message = string("...".join(node.name for node in walk(message) if node.op == "string"))
        return builtin(call.name, *call.args[:place], message, *call.args[place + 1 :])

    def _derivative(self, step: WrittenRow) -> Equation:
        lowered = self.startup.instance(step)
        assert lowered is not None
        return self._annotated(self.written.sides(lowered, self.written.context(step), simplify=True), step)

    def _annotated(self, sides: Sequence[Expr], step: WrittenRow) -> Equation:
        row, count = step
        numbered = self.system.clause_of_row[row]
        note = source_note(numbered.source, self._entries[self.timing.shifts[row], count])
        return Equation(sides[0], sides[1], numbered.clause.position, "", note)

    def _together(self, template: Template, count: int, members: Members) -> Iterator[tuple[Clause, Sequence[int]]]:
        """Writes rows whose derivatives of order `count` share a template. Yields each clause with its rows.

        A row is written alone if two of its written atoms are equal, or one would simplify within the template.
        """
        rows = list(members)
        contexts = self.written.contexts(rows, count)
        filling: list[Sequence[Expr]] = list(filling_of(members.values()))
        filling[template.named] = [self.written.atoms(atoms, contexts) for atoms in filling[template.named]]
        may_be_implicit = not count and may_be_smoothed(template)
        allowed = _PRIMARIES if may_be_implicit else OPAQUE if count else _PRINTABLE
        all_fit = all(_fit(atoms, allowed) for atoms in filling)
        kept: defaultdict[tuple[bool, ...], list[int]] = defaultdict(list)  # by the placeholders that have unknowns
        for place, atoms in enumerate(zip(*filling, strict=True)):
            row = rows[place]
            if len(set(atoms)) < len(atoms) or not (all_fit or _fit(atoms, allowed)):
                yield self._alone(members[row], atoms, (row, count)), [row]
            elif may_be_implicit and self._is_touched(row):
                kept[tuple(map(self._unknowns(row, Instance(template, atoms)).__contains__, atoms))].append(place)
            else:
                kept[()].append(place)
        if count:
            template, pick = template.simplified
            filling = list(pick(filling))
        for are_unknown, places in kept.items():
            pick = picker(places)
            unknowns = [placeholder(place) for place, is_unknown in enumerate(are_unknown) if is_unknown]
            equation = smoothed(Equation(*template.sides), unknowns)
            yield self._repeat(equation, list(map(pick, filling)), pick(rows), count), pick(rows)

    def _repeat(self, template: Equation, filling: Sequence[Sequence[Expr]], rows: Sequence[int], count: int) -> Repeat:
        clauses = list(map(self.system.clause_of_row.__getitem__, rows))
        entries = map(self._entries.__getitem__, zip(map(self.timing.shifts.__getitem__, rows), repeat(count)))
        positions = [numbered.clause.position for numbered in clauses]
        sources = [numbered.source for numbered in clauses]
        return Repeat((template,), filling, positions, sources, list(entries))

    def _alone(self, lowered: Instance, atoms: tuple[Expr, ...], step: WrittenRow) -> Equation:
        """Writes one instance of a template, given its written atoms."""
        row, count = step
        if count:
            simplified = lowered.simplified(atoms)
            return self._annotated(simplified.sides(), step) if simplified else self._derivative(step)
        return self._implicit(self._annotated(Instance(lowered.template, atoms).sides(), step), row)

    def _implicit(self, equation: Equation, row: int) -> Equation:
        if self.system.instance(row).template.is_affine or not self._is_touched(row):
            return equation
        return smoothed(equation, self._unknowns(row, whole(equation.left, equation.right)))

    def _unknowns(self, row: int, instance: Instance) -> list[Expr]:
        """The written variables that the row may be solved for."""
        quantity = self.startup.states.solved_for(row, 0)
        if quantity is None:
            left, right = instance.sides()
            if left.op == "ref" and left not in walk(right):
                return []  # the tool chooses the unknown, and must be able to take the explicit one
        if quantity is None or quantity in self.written.switched:
            quantities = [(column, int(node.value)) for node, column in self.startup.jacobian.entries[row].items()]
            return list(map(self.written.now, quantities))
        return [self.written.now(quantity)]


def _fit(atoms: Sequence[Expr], allowed: frozenset[str]) -> bool:
    return allowed.issuperset(map(op_of, atoms)) and can_repeat(atoms)


def _entries(lags: Lags, step: tuple[Lag, int]) -> Modifiers:
    """The entries of the annotation of an equation with this shift, differentiated so often."""
    shift, count = step
    return ((Modifier("shift", lags.expression(shift)),) if shift.terms else ()) + order_entry(count)


def _delays_expression(node: Expr) -> bool:
    if not node.holds & DER_OR_DELAY:
        return False
    if node.op == "builtin" and node.name in ("der", "delay"):
        return node.args[0].op != "ref"
    return any(map(_delays_expression, node.args))
