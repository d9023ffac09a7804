"""Restates in Modelica's terms what only the Base Modelica draft (Modelica Change Proposal 0031) has.

`guess`, `parameter equation`, `pure constant`, `realParameterEqual` and parameters that initial equations solve are
read. `prioritize`, the sizes in `constsize` and decorations such as `@1` are read and ignored.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import permutations

from ..messages.errors import InputError, located
from ..model.expression import FALSE, Expr, builtin, make, names_in, real, rewriter, walk, with_args
from ..model.flat import (
    Clause,
    Equation,
    Model,
    Modifier,
    Variable,
    When,
    acts_at_start,
    expressions_of,
    is_guess,
    map_clause,
    map_clauses,
    map_function,
    map_variable,
    targets_of,
    walk_clauses,
)
from ..model.printing import show

OPERATORS = ("guess", "realParameterEqual", "constsize")
_DEFAULTS = {"Real": real(0), "Integer": make("int"), "Boolean": FALSE}


def with_solved_parameters(model: Model) -> Model:
    """Gives `fixed = false` to each parameter that has no binding and is solved from the initial equations."""
    open_ = {v.name: v for v in model.variables if v.variability == "parameter" and v.binding is None}
    if not open_:
        return model
    equations = [clause for clause in model.initial_equations if not is_guess(clause)]
    read = set(names_in(*expressions_of(equations)))
    lefts = {clause.left.name for clause in equations if isinstance(clause, Equation) and clause.left.op == "ref"}

    def repair(variable: Variable) -> Variable:
        if variable.name not in open_ or variable.type in model.records or variable.attribute("fixed") is not None:
            return variable
        if variable.name not in (read if variable.attribute("start") is None else lefts):
            return variable
        not_fixed = Modifier("fixed", FALSE, (), bool(variable.dimensions))
        return variable._replace(modifiers=(*variable.modifiers, not_fixed))

    return replace(model, variables=tuple(map(repair, model.variables)))


def without_explicit_rests(model: Model) -> Model:
    """Drops the initial `x = pre(x)` that the draft spells out for a when-equation's variable. Modelica implies it."""
    whens = [clause for clause in model.equations if isinstance(clause, When)] if model.initial_equations else []
    resting = [when for when in whens if not acts_at_start(when)]
    lefts = [clause.left for clause in walk_clauses(resting) if isinstance(clause, Equation)]
    targets = [target for left in lefts for target in (left.args if left.op == "tuple" else (left,))]
    rests = {pair for x in targets for pair in permutations((x, builtin("pre", x)))}
    kept = [c for c in model.initial_equations if not isinstance(c, Equation) or (c.left, c.right) not in rests]
    return replace(model, initial_equations=tuple(kept))


def without_operators(model: Model) -> Model:
    """Replaces the draft's operators. `guess(x) = e` stays, as only scalarization can make start values of it."""
    rules = _Operators(model)

    def initial(clause: Clause) -> Clause:
        with located(clause.position):
            if isinstance(clause, Equation) and is_guess(clause):
                return clause._replace(right=rules.change(clause.right))
            return map_clause(clause, rules.change)

    with located(model.position):
        return replace(
            model,
            initial_equations=tuple(map(initial, model.initial_equations)),
            equations=map_clauses(model.equations, rules.change),
            variables=tuple(map_variable(variable, rules.change) for variable in model.variables),
            functions={name: map_function(function, rules.change) for name, function in model.functions.items()},
        )


class _Operators:
    def __init__(self, model: Model) -> None:
        self.variables = {variable.name: variable for variable in model.variables}
        given = [clause for clause in model.initial_equations if isinstance(clause, Equation) and is_guess(clause)]
        self.guesses = {clause.left.args[0]: clause.right for clause in given}
        self.guessed = {target.name for part in self.guesses for target in targets_of(part)}
        self.change = rewriter(self._rule)
        self._busy: set[Expr] = set()

    def _rule(self, node: Expr) -> Expr | None:
        name, args = node.name if node.op == "builtin" else "", node.args
        if name == "guess" and len(args) == 1:
            if node in self._busy:
                raise InputError("circular", f"{show(node)} depends on itself.")
            self._busy.add(node)
            return self.change(self._guess(args[0]))
        if name == "realParameterEqual" and len(args) == 2:
            sides = tuple(map(self.change, args))
            return make("and", (make("<=", sides), make(">=", sides)))
        return self.change(args[0]) if name == "constsize" and args else None

    def _guess(self, target: Expr) -> Expr:
        if target in self.guesses:
            return self.guesses[target]
        if target.op in ("index", "field") and any(part in self.guesses for part in walk(target.args[0])):
            return with_args(target, (self._guess(target.args[0]), *target.args[1:]))
        variable = self.variables.get(target.name) if target.op == "ref" else None
        if variable is None or variable.name in self.guessed or variable.type not in _DEFAULTS:
            message = f"guess({show(target)}) is read in other parts than it is set."
            raise InputError("arguments", message, remedy="Read and set the guess of one whole variable.")
        start = next((m for m in variable.modifiers if m.name == "start" and m.value is not None), None)
        value = start.value if start and start.value else _DEFAULTS[variable.type]
        is_whole = not variable.dimensions or (start is not None and not start.each)
        return value if is_whole else make("builtin", (value, *variable.dimensions), "fill")
