"""A sum of variables as the state, where only that sum is differentiated.

In `C*(der(u1) - der(u2))` the charge is continuous, while both potentials may jump with a source. A repair alone makes
one of them the state. This is the substitution of Tan, Nedialkov and Pryce (2017), for constant factors.
"""

from __future__ import annotations

from dataclasses import replace

from ...model import algebra
from ...model.expression import ONE, ZERO, Expr, builtin, ref
from ...model.flat import Clause, Equation, Modifier, Variable
from ...symbolic.calculus.differentiate import Differentiator, NoDerivativeError, by
from ..analysis.examination import Examination, Problem, examine
from ..analysis.repairs import system_of, with_clauses
from ..dae.messages import as_written
from ..dae.system import System
from .linear_forms import expression_of, linear_form
from .rational import UnrepairableError
from .substitution import substituted


def with_sums_as_states(examined: Examination) -> Examination | None:
    """Gives a state to each such sum in the equations that repairs have read, if fewer are differentiated then."""
    system, repairs = examined.system, examined.system.additions.repairs
    if not examined.problem.sums_as_states or examined.refusal or examined.jacobian is None:
        return None
    numbers = {term.equation for repair in repairs for term in repair.terms} - {each.replaced for each in repairs}
    rates = {row: _rates(system, row) for row in sorted(map(system.row_of_number.__getitem__, numbers))}
    if not (rates := {row: factors for row, factors in rates.items() if len(factors) > 1}):
        return None
    try:
        problem = replace(_substituted(examined, rates), sums_as_states=False)
    except UnrepairableError:
        return None
    other = examine(problem, system_of(problem))
    if (
        other.refusal
        or other.jacobian is None
        or sum(other.jacobian.differentiations) >= sum(examined.jacobian.differentiations)
    ):
        return None
    return other


def _rates(system: System, row: int) -> dict[Expr, Expr]:
    """The first derivatives in an equation, each with its factor. There are none unless all factors are constant."""
    lowering, residual = system.lowering, system.instance(row).residual()
    rates = [leaf.node() for leaf in lowering.leaves(residual) if leaf.order == 1 and not leaf.is_delayed]
    try:
        factors = {rate: Differentiator(by(rate), lowering.types, lowering.functions).of(residual) for rate in rates}
    except NoDerivativeError:
        return {}
    values = list(map(system.scope.number, factors.values()))
    return factors if all(values) and system.resetting.keys().isdisjoint(rate.name for rate in rates) else {}


def _substituted(examined: Examination, rates: dict[int, dict[Expr, Expr]]) -> Problem:
    system, changed = examined.system, dict[int, list[Clause]]()
    variables, equations = [], []
    for row, factors in rates.items():
        clause, first = system.clause_of_row[row].clause, next(iter(factors.values()))
        shares = {rate.name: _quotient(factor, first) for rate, factor in factors.items()}
        starts = [(share, system.scope.scalars[name].attribute("start") or ZERO) for name, share in shares.items()]
        start = Modifier("start", algebra.add(algebra.times(*each) for each in starts))
        variables.append(Variable(system.names.numbered("sum"), modifiers=(start,), position=clause.position))
        state, total = ref(variables[-1].name), [algebra.times(share, ref(name)) for name, share in shares.items()]
        equations.append(Equation(state, algebra.add(total), clause.position))
        rest = substituted(system, system.instance(row).residual(), dict.fromkeys(factors, ZERO))
        rate = algebra.times(first, builtin("der", state))
        changed[row] = [Equation(rate, as_written(expression_of(linear_form([(-1, rest)]))), clause.position)]
    problem = with_clauses(examined, changed)
    model, sums = problem.model, tuple(equation.right for equation in equations)
    model = replace(model, variables=(*model.variables, *variables), equations=(*model.equations, *equations))
    return replace(problem, model=model, additions=problem.additions._replace(sums=sums))


def _quotient(factor: Expr, first: Expr) -> Expr:
    (top, rest), (bottom, other) = algebra.split_factor(factor), algebra.split_factor(first)
    return algebra.times(algebra.short_number(top / bottom), ONE if rest is other else algebra.over(rest, other))
