"""Equivalent forms of a model, for when its structure as written hides what it means.

A repair looks at the examination of a model. It returns the next form to try, or None if it does not apply.

They are tried before a model is refused, so that what an ordinary tool simulates is not refused here:

- An algorithm that has to be differentiated, or solved for what it reads, is run once on symbols and becomes equations.
- A call that takes a signal with its derivatives (`noDerivative`), and has to be solved for that signal, is inlined.
- A factor that is zero by its parameters, or a condition that parameters decide, is put in and asserted. So is a
  variable in front of a derivative that its equation keeps at zero, such as the capacitance of an ideal transistor.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache

from ...messages.errors import InputError
from ...messages.stopwatch import timed
from ...model import algebra
from ...model.expression import (
    FALSE,
    LITERALS,
    TRUE,
    ZERO,
    Expr,
    builtin,
    is_builtin,
    make,
    names_in,
    real,
    ref,
    rewriter,
    walk,
)
from ...model.flat import (
    Algorithm,
    Clause,
    Equation,
    Model,
    Variable,
    When,
    expressions_of,
    map_clause,
    map_clauses,
    walk_clauses,
)
from ...model.simplify import rebuild
from ...symbolic.calculus.function_derivatives import undifferentiated_inputs
from ...symbolic.expansion.execute import Interpreter, StatementBudget, StuckError
from ...symbolic.expansion.expand import Expander
from ...symbolic.expansion.values import Value, as_scalar
from ...symbolic.scalarize import assumption
from ..dae.clauses import NumberedClause, outputs_of
from ..dae.lowering import UndifferentiableError
from ..dae.names import Names
from ..dae.system import System, collect
from .examination import Examination, Problem


def with_clauses(examined: Examination, changed: dict[int, list[Clause]]) -> Problem:
    """Returns the problem with some clauses replaced. `changed` has the new ones by the first row of the old."""
    system = examined.system
    clauses: list[Clause] = []
    for numbered in system.clauses:
        if numbered.kind != "input":
            clauses += changed.get(numbered.rows.start, [numbered.clause]) if numbered.rows else [numbered.clause]
    return replace(examined.problem, model=replace(system.model, equations=tuple(clauses)))


def _asserting(problem: Problem, at_start: Iterable[Expr] = (), always: Iterable[Expr] = ()) -> Problem:
    """Adds assertions of the conditions on which a repair relies."""
    model = problem.model
    initial = (*model.initial_equations, *map(assumption, at_start))
    equations = (*model.equations, *map(assumption, always))
    return replace(problem, model=replace(model, initial_equations=initial, equations=equations))


def _has_faulty_structure(examined: Examination) -> bool:
    return examined.offsets.status in ("singular", "unsupported")


def algorithms_as_equations(examined: Examination) -> Problem | None:
    """An algorithm that has to be differentiated, or solved for what it reads, is run once on symbols."""
    system, changed = examined.system, {}
    rows: Iterable[int] = range(system.occurrences.equations) if _has_faulty_structure(examined) else ()
    if examined.jacobian:
        rows = examined.jacobian.offsets.differentiations.nonzero()[0].tolist()
    for numbered in {system.clause_of_row[row].rows.start: system.clause_of_row[row] for row in rows}.values():
        if isinstance(numbered.clause, Algorithm) and (clauses := as_equations(system, numbered, numbered.clause)):
            changed[numbered.rows.start] = clauses
    return with_clauses(examined, changed) if changed else None


def as_equations(system: System, numbered: NumberedClause, algorithm: Algorithm) -> list[Clause] | None:
    """Turns an algorithm into equations. Leading when-statements stay, as the rest reads only their final values."""
    body = algorithm.body
    last = max((k for k, s in enumerate(body) if any(isinstance(c, When) for c in walk_clauses([s]))), default=-1)
    kept, rest = algorithm._replace(body=body[: last + 1]), algorithm._replace(body=body[last + 1 :])
    outputs = outputs_of(rest)
    if not outputs or not set(outputs).isdisjoint(names_in(*expressions_of([kept]))):
        return None
    local: dict[str, Value] = {}
    for name in outputs:  # the values with which an algorithm begins (specification 3.6, section 11.1.2)
        start = system.scope.scalars[name].attribute("start") or ZERO
        local[name] = builtin("pre", make("leaf", (), name)) if name in system.lowering.discrete else start
    hide = rewriter(
        lambda node: (
            make("builtin", (make("leaf", (), node.args[0].name),), node.name)
            if node.op == "builtin" and node.name in ("pre", "der") and node.args[0].op == "ref"
            else None
        )
    )
    frame = Expander(system.scope, local, in_function=True)
    frame.without_events = False
    try:
        Interpreter(frame, StatementBudget(10_000)).run(map_clauses(rest.body, hide))
    except (StuckError, InputError):
        return None
    reveal = rewriter(lambda node: ref(node.name) if node.op == "leaf" else None)
    equations: list[Clause] = [Equation(ref(n), reveal(as_scalar(local[n])), numbered.clause.position) for n in outputs]
    return [kept, *equations] if kept.body else equations


def with_calls_inlined(examined: Examination) -> Problem | None:
    """A call that takes a signal with its derivatives, marked `noDerivative`, cannot be solved for that signal.

    The standard library's adaptors are such calls. Their bodies show which argument the result really depends on.
    """
    system = examined.system

    def signals(args: Iterable[Expr]) -> set[str]:
        return (set(names_in(*args)) & system.column_of.keys()) - system.lowering.discrete

    def rule(node: Expr) -> Expr | None:
        function = system.model.functions.get(node.name) if node.op == "call" else None
        if function is None:
            return None
        skipped = undifferentiated_inputs(function)
        others = [arg for arg, given in zip(node.args, function.inputs, strict=False) if given.name not in skipped]
        return system.scope.calls.inlined(node) if signals(node.args) - signals(others) else None

    rows = examined.offsets.faulty_equations if _has_faulty_structure(examined) else ()
    return _with_changed(examined, rows, rewriter(rule))


def _with_changed(examined: Examination, rows: Iterable[int], change: Callable[[Expr], Expr]) -> Problem | None:
    system = examined.system
    clauses = [system.clause_of_row[row] for row in rows if system.clause_of_row[row].kind == "continuous"]
    changed = {numbered.rows.start: [map_clause(numbered.clause, change)] for numbered in clauses}
    if all(changed[numbered.rows.start] == [numbered.clause] for numbered in clauses):
        return None
    return with_clauses(examined, changed)


def with_parameters_decided(examined: Examination) -> Problem | None:
    """`L*der(i) = v` with L = 0 is no differential equation. So put in zeros and conditions, and assert them.

    Zeros also go into differentiated equations whose rank could not be checked, as one may have gone unseen there.
    """
    system, assumed = examined.system, dict[Expr, None]()
    rows = [row for block in examined.ranks.singular for vector in block for row in vector]
    rows += examined.offsets.faulty_equations if examined.offsets.status == "advanced" else ()
    is_refused = bool(rows)
    if not is_refused and examined.jacobian:
        rows = [row for row in examined.ranks.unchecked if examined.jacobian.differentiations[row]]

    def decide(node: Expr) -> Expr:
        value = None if node.op in LITERALS else system.scope.known(node)
        if value is None or not ((value.op == "bool" and is_refused) or algebra.is_zero(value)):
            return change(node)
        if value is TRUE or value is FALSE:
            assumed[node if value is TRUE else algebra.invert(node)] = None
        else:
            assumed[make("<=", (builtin("abs", node), ZERO))] = None
        return value

    def rule(node: Expr) -> Expr | None:
        if node.op == "*":
            args = tuple(map(decide, node.args))
        elif node.op == "if":
            condition = decide(node.args[0])
            if condition.op == "bool":
                return change(node.args[1 if condition is TRUE else 2])
            args = (condition, change(node.args[1]), change(node.args[2]))
        else:
            return None
        return node if args == node.args else rebuild(node, args)

    change = rewriter(rule, rebuild)
    problem = _with_changed(examined, rows, change)
    return problem and _asserting(problem, at_start=assumed)


def without_idle_derivatives(examined: Examination) -> Problem | None:
    """`i = c*der(v)` is no differential equation if c is a variable that its equation and the parameters keep at 0.

    A transistor with no capacitances has such variables. That they stay 0 is asserted throughout the run.
    """
    if not examined.ranks.has_zero_at_start:
        return None
    system = examined.system
    clauses = [numbered for numbered in system.clauses if numbered.kind == "continuous"]
    sides = [expressions_of([numbered.clause]) for numbered in clauses]
    pairs = [(one, other) for pair in sides for one, other in (pair, pair[::-1]) if one.op == "ref"]
    given = {one: other for one, other in pairs if other.name not in system.column_of and one.name in system.column_of}

    def value_of(node: Expr) -> Expr | None:
        """Of a parameter, or of a variable that its equation sets to what parameters give."""
        if node.op != "ref":
            return None
        return system.scope.known(node) or (system.scope.known(given[node]) if node in given else None)

    with_values = rewriter(value_of)
    idle: dict[Expr, None] = {}

    @cache
    def is_idle(factor: Expr) -> bool:
        value = system.scope.calls.unfolded(with_values(given[factor]))
        return isinstance(value, Expr) and algebra.is_zero(value)

    def rule(node: Expr) -> Expr | None:
        for factor, rest in (node.args, node.args[::-1]) if node.op == "*" else ():
            if factor in given and any(is_builtin(part, "der") for part in walk(rest)) and is_idle(factor):
                idle[factor] = None
                return real(0.0)
        return None

    problem = _with_changed(examined, [numbered.rows.start for numbered in clauses], rewriter(rule, rebuild))
    checks = [builtin("noEvent", make("<=", (builtin("abs", factor), ZERO))) for factor in idle]
    return problem and _asserting(problem, always=checks)


def without_annotations(examined: Examination) -> Problem | None:
    """A `noDerivative` annotation may hide the very argument for which an equation has to be solved."""
    problem, is_refused = examined.problem, examined.offsets.status != "ok" or examined.ranks.singular
    is_dead_end = examined.is_relaxed and examined.refusal
    applies = (is_refused or is_dead_end) and problem.trusts_annotations and problem.model.functions
    return replace(problem, model=examined.system.model, trusts_annotations=False) if applies else None


def system_of(problem: Problem) -> System:
    """Collects the occurrences. Where the user's own `der` cannot be expanded, its argument gets a variable first."""
    try:
        with timed("collect occurrences"):
            return collect(problem.model, problem.start_time, problem.trusts_annotations, problem.additions)
    except UndifferentiableError as error:
        argument = error.argument
    return system_of(replace(problem, model=_with_variable_for(problem.model, argument)))


def _with_variable_for(model: Model, argument: Expr) -> Model:
    """`der(argument)` becomes the derivative of a new variable, which a tool may be able to find."""
    name = Names(model).numbered("differentiated")
    change = rewriter(
        lambda node: builtin("der", ref(name)) if is_builtin(node, "der") and node.args[0] is argument else None
    )
    clauses = (*model.equations, *model.initial_equations)
    position = next((clause.position for clause in clauses if argument in walk(*expressions_of([clause]))), None)
    return replace(
        model,
        variables=(*model.variables, Variable(name, position=position)),
        equations=(*map_clauses(model.equations, change), Equation(ref(name), argument, position)),
        initial_equations=map_clauses(model.initial_equations, change),
    )
