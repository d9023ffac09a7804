"""What must not act during the lead-in: integrators, when-equations, memories and assertions."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from ...messages.errors import RefusalError
from ...model import algebra
from ...model.expression import ZERO, Expr, builtin, is_builtin, make, rewriter, walk
from ...model.flat import (
    Algorithm,
    Assignment,
    Branch,
    Clause,
    Effect,
    Equation,
    If,
    When,
    expressions_of,
    map_bodies,
    map_clause,
)
from ..dae.clauses import NumberedClause, outputs_of
from ..dae.lags import NONE, Lag
from ..dae.messages import position_of, rows_text
from .written_variables import WrittenVariables

_INITIAL = builtin("initial")
_NOT_INITIAL = algebra.invert(_INITIAL)


def integrator(written: WrittenVariables, state: Expr, rate: Expr, onset: Lag) -> Equation:
    """The equation that holds the state until `onset`, and then integrates `rate`."""
    if written.timing.is_held(onset):
        rate = algebra.choose(make("and", (written.is_before(onset), _NOT_INITIAL)), ZERO, rate)
    return Equation(builtin("der", state), rate)


def idle(clause: Clause, waiting: Expr) -> Clause:
    """The clause, with no effect while `waiting`.

    The guard is in the body of a when-equation: on its condition, it would make a false edge at the start.
    """
    if isinstance(clause, When):
        if _INITIAL in walk(*[branch.condition for branch in clause.branches]):
            waiting = algebra.all_of(waiting, _NOT_INITIAL)
        return map_bodies(clause, lambda body: _idle_body(body, waiting))
    if isinstance(clause, Effect):
        call = clause.call
        if is_builtin(call, "assert"):
            return clause._replace(call=builtin("assert", algebra.any_of(waiting, call.args[0]), *call.args[1:]))
        if is_builtin(call, "reinit"):
            state, value = call.args
            return clause._replace(call=builtin("reinit", state, algebra.choose(waiting, builtin("pre", state), value)))
        return If((Branch(algebra.invert(waiting), (clause,)),), clause.position)
    return map_bodies(clause, lambda body: [idle(inner, waiting) for inner in body])


def _idle_body(body: tuple[Clause, ...], waiting: Expr) -> Iterable[Clause]:
    if body and not any(isinstance(clause, Equation) for clause in body) and outputs_of(Algorithm(body)):
        return [If((Branch(algebra.invert(waiting), body),))]
    return [
        clause._replace(right=algebra.choose(waiting, builtin("pre", clause.left), clause.right))
        if isinstance(clause, Equation)
        else idle(clause, waiting)
        for clause in body
    ]


class Guards:
    def __init__(self, written: WrittenVariables) -> None:
        self.written = written
        self._first: dict[int, Expr] = {}

    def guard(self, numbered: NumberedClause, clause: Clause) -> Clause:
        """Adds to a written clause what keeps it from acting during the lead-in."""
        written = self.written
        startup, system = written.startup, written.system
        if numbered.kind == "aside":
            constant = not system.lowering.leaves(*expressions_of([numbered.lowered])) and not isinstance(clause, When)
            return clause if constant else idle(clause, written.is_before(NONE))
        row = numbered.rows.start
        if not startup.starts_early(row):
            return clause
        if numbered.instance and numbered.instance.template.is_plain:  # it has no memory
            return clause
        if _INITIAL in walk(*expressions_of([clause])):
            raise RefusalError(
                "unsupported",
                "This equation uses initial(), and reads what a shifted equation changes before the start. The written "
                f"model is initialized too early for it:{rows_text(system, [row])}",
                position_of(system, [row]),
                "Use a start value or an initial equation.",
            )
        waiting = written.is_before(startup.lead(startup.jacobian.unknown[row]))
        memories = {
            written.now((column, 0)): column
            for column in map(system.column_of.get, (leaf.name for leaf in startup.reads[row, 0]))
            if column is not None and self._remembers(column)
        }
        if isinstance(clause, Algorithm):
            own = [column for column in memories.values() if startup.source[column, 0] == (row, 0)]
            resets = tuple(Assignment(written.now((column, 0)), self._first_value(column)) for column in own)
            clause = clause._replace(body=(If((Branch(waiting, resets),)), *clause.body)) if resets else clause
        if memories and not isinstance(clause, When):
            clause = map_clause(clause, self._forgetting(memories, waiting))
        return clause if isinstance(clause, Equation) else idle(clause, waiting)

    def _remembers(self, column: int) -> bool:
        """Whether it is discrete, changes in the lead-in, and no when-equation holds it back."""
        system = self.written.system
        return system.columns[column].type != "Real" and self.written.startup.moves((column, 0))

    def _forgetting(self, memories: dict[Expr, int], waiting: Expr) -> Callable[[Expr], Expr]:
        """A memory such as `on = u > 1 or pre(on) and u > 0` must reach its start with nothing remembered."""

        def rule(node: Expr) -> Expr | None:
            if node.op != "builtin" or node.name not in ("pre", "edge", "change") or node.args[0] not in memories:
                return None
            variable = node.args[0]
            before = algebra.choose(waiting, self._first_value(memories[variable]), builtin("pre", variable))
            if node.name == "pre":
                return before
            return (
                algebra.all_of(variable, algebra.invert(before))
                if node.name == "edge"
                else make("<>", (variable, before))
            )

        return rewriter(rule)

    def _first_value(self, column: int) -> Expr:
        if column not in self._first:
            user, before = (self.written.system.columns[column], builtin("pre", self.written.now((column, 0))))
            self._first[column] = self.written.add_parameter(f"first pre({user.name})", user.type, before)
        return self._first[column]
