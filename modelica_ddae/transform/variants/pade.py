"""Constant delays as Padé filters, which leaves a plain DAE.

A delay d holds the stretch u(r) = x(time - r*d), for r from 0 to 1. A filter's states m_k are the first N coefficients
of that stretch in the Legendre polynomials P_k(1 - 2*r). With x going in and y coming out,

    d*der(m_k) = (2*k + 1)*(x - (-1)^k*y - 2*(m_(k-1) + m_(k-3) + ...)).

If y is the polynomial's end, this is the Padé approximant of degrees (N - 1, N). If one more coefficient first makes
the polynomial begin at x, it is that of degrees (N, N). Either way the factors are small whole numbers, the states are
of the signal's size, and at rest m_0 is x and the others are 0. A companion form would have factors up to (2*N)!/N!.

Here the condition number of the system matrix is below 5*N^2. A loop with no state gets the degrees (N - 1, N), as a
direct path would close an algebraic loop. A discrete value gets first-order lags, which do not ring. Every state gets a
name that needs no quotes, as omc's `linearize` prints such names into its Python output as they are.
"""

from __future__ import annotations

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...messages.errors import Diagnostic, InputError, warning
from ...messages.phrases import listing
from ...model import algebra
from ...model.expression import (
    DER_OR_DELAY,
    NUMBERS,
    TRUE,
    ZERO,
    Expr,
    builtin,
    integer,
    is_builtin,
    make,
    ref,
    rewriter,
    walk,
)
from ...model.flat import (
    VENDOR,
    Clause,
    Equation,
    Heading,
    Model,
    Modifier,
    Variable,
    assign,
    expressions_of,
    map_clauses,
)
from ...model.printing import IDENTIFIER, show
from ...structure import find_offsets, sorted_blocks
from ...structure.offsets import solved
from ...symbolic.scalarize import assumption
from ..dae.names import Names
from ..dae.system import System, collect
from ..emit.assemble import Assembled

HIGHEST_ORDER = 40
_DELAYS = ("delay", "spatialDistribution")


class Filtered(NamedTuple):
    model: Model
    diagnostics: tuple[Diagnostic, ...]


def check_order(order: object) -> None:
    if isinstance(order, bool) or not isinstance(order, int | np.integer) or not 1 <= order <= HIGHEST_ORDER:
        raise InputError("option", f"--pade takes a whole number from 1 to {HIGHEST_ORDER}, not {order}.")


def with_filters(assembled: Assembled, order: int, first_instant: float) -> Filtered:
    """Replaces the constant delays of a written model, in which none is differentiated."""
    model = assembled.model
    clauses = (*model.equations, *model.initial_equations)
    nodes = [n for n in walk(*expressions_of(clauses)) if n.op == "builtin" and n.name in _DELAYS]
    if not nodes:
        return Filtered(model, ())
    filters = _Filters(collect(model, first_instant), int(order), assembled.discrete_buffers)
    constant = {node: None for node in nodes if node.name == "delay" and not filters.varies(node.args[1])}
    change = rewriter(lambda node: filters.output(node, change(node.args[0])) if node in constant else None)
    equations, initial = map_clauses(model.equations, change), map_clauses(model.initial_equations, change)
    notes = filters.notes(len(constant))
    if kept := [show(node) for node in nodes if node not in constant]:
        message = f"A Padé filter cannot stand for a delay that varies, so the written model keeps {listing(kept)}."
        notes.append(warning("delay_kept", message))
    if not constant:
        return Filtered(model, tuple(notes))
    asserted = [assumption(make(">", (node.args[1], ZERO))) for node in constant if node.args[1].op not in NUMBERS]
    filtered = replace(
        model,
        variables=(*model.variables, *filters.variables),
        headings={**model.headings, filters.variables[0].name: "The states of the filters that stand for delays"},
        initial_equations=(*initial, *filters.at_rest, *(a for a in dict.fromkeys(asserted) if a not in initial)),
        equations=(*equations, Heading("The filters that stand for delays"), *filters.equations),
        annotation=assign(model.annotation, (VENDOR, "pade"), integer(order)),
    )
    return Filtered(_with_plain_states(filtered, filters.names), tuple(notes))


def _plain_name(names: Names, wanted: str) -> str:
    """A new name that needs no quotes. omc's `linearize` prints the name of a state into Python code as it is."""
    name = "_".join(re.findall(r"[A-Za-z0-9]+", wanted))
    while names.fresh(name) != name:
        name += "_"
    return name


def _with_plain_states(model: Model, names: Names) -> Model:
    """A state whose name needs quotes stays, with its start, as an alias of one whose name does not."""
    calls = walk(*expressions_of(model.equations), holding=DER_OR_DELAY)
    states = {node.args[0].name for node in calls if is_builtin(node, "der") and node.args[0].op == "ref"}
    quoted = [
        v for v in model.variables if v.name in states and not IDENTIFIER.match(v.name) and v.causality != "input"
    ]
    plain = {v.name: ref(_plain_name(names, f"state_{v.name}")) for v in quoted}

    def rule(node: Expr) -> Expr | None:
        is_of_state = node.op == "builtin" and node.name in ("der", "reinit") and node.args[0].op == "ref"
        if is_of_state and node.args[0].name in plain:
            return builtin(node.name, plain[node.args[0].name], *map(change, node.args[1:]))
        return None

    change = rewriter(rule)
    aliases = [Equation(ref(name), state) for name, state in plain.items()]
    shared = ("start", "nominal", "stateSelect")
    added = [Variable(plain[v.name].name, modifiers=tuple(m for m in v.modifiers if m.name in shared)) for v in quoted]
    return replace(
        model,
        variables=(*(v.with_attribute("stateSelect", None) if v.name in plain else v for v in model.variables), *added),
        headings={**model.headings, **{v.name: "States under names that need no quotes" for v in added[:1]}},
        initial_equations=map_clauses(model.initial_equations, change),
        equations=(*map_clauses(model.equations, change), *[Heading("Aliases of the states")] * bool(plain), *aliases),
    )


def _in_loops(system: System) -> set[Expr]:
    """The delays whose output would, with no state between, depend on itself."""
    occurrences, offsets = system.occurrences, solved(find_offsets(system.occurrences))
    row_of = np.empty(occurrences.variables, np.int64)
    row_of[occurrences.variable[offsets.matching]] = np.arange(occurrences.equations)
    direct = occurrences.order + offsets.differentiations[occurrences.equation] >= offsets.order[occurrences.variable]
    needs: list[list[int]] = [[] for _ in range(occurrences.equations)]
    sources = row_of[occurrences.variable[direct]].tolist()
    for row, other in zip(occurrences.equation[direct].tolist(), sources, strict=True):
        needs[row].append(other)
    past = direct & (occurrences.lag > 0)
    own = set(occurrences.equation[past & (row_of[occurrences.variable] == occurrences.equation)].tolist())
    rows = [row for block in sorted_blocks(needs) for row in block if len(block) > 1 or row in own]
    clauses = {id(numbered): numbered.clause for numbered in map(system.clause_of_row.__getitem__, rows)}
    return {node for node in walk(*expressions_of(clauses.values())) if is_builtin(node, "delay")}


class _Filters:
    def __init__(self, system: System, order: int, discrete_buffers: dict[Expr, str]) -> None:
        self.system = system
        self.discrete_buffers = discrete_buffers
        self.order = order
        self.names = Names(system.model)
        self.in_loops = _in_loops(system)
        self.variables: list[Variable] = []
        self.equations: list[Clause] = []
        self.at_rest: list[Clause] = []
        self.strictly_proper: list[str] = []
        self.stepwise: list[str] = []
        self._results = {c.right: c.left for c in system.model.equations if isinstance(c, Equation)}

    def varies(self, amount: Expr) -> bool:
        return bool(self.system.lowering.leaves(amount))

    def output(self, delay: Expr, source: Expr) -> Expr:
        result, amount = self._results.get(delay), delay.args[1]
        name = result.name if result is not None and result.op == "ref" else self.names.numbered("delay")
        like = self.system.scope.scalars.get(source.name) if source.op == "ref" else None
        states = [ref(_plain_name(self.names, f"pade_{name}_{k + 1}")) for k in range(self.order)]
        if source in self.discrete_buffers:
            self.stepwise.append(self.discrete_buffers[source])
            return self._lags(states, source, amount)
        sizes = tuple(modifier for modifier in (like.modifiers if like else ()) if modifier.name == "nominal")
        guess = like.attribute("start") if like else None
        self.variables.append(Variable(states[0].name, modifiers=sizes).with_attribute("start", guess))
        resting = (*sizes, Modifier("start", ZERO), Modifier("fixed", TRUE))
        self.variables += [Variable(state.name, modifiers=resting) for state in states[1:]]
        self.at_rest.append(Equation(states[0], source))
        end = [_signed(k, state) for k, state in enumerate(states)]
        if delay in self.in_loops:
            self.strictly_proper.append(name)
        else:
            end.append(_signed(self.order, algebra.minus(source, algebra.add(states))))
        value = algebra.add(end)
        leaving = ref(name) if result is not None and result.op == "ref" else value
        for k, state in enumerate(states):
            below = [algebra.scale(-2, states[j]) for j in range(k - 1, -1, -2)]
            flow = algebra.times(integer(2 * k + 1), algebra.add([source, _signed(k + 1, leaving), *below]))
            self.equations.append(Equation(builtin("der", state), algebra.over(flow, amount)))
        return value

    def _lags(self, states: list[Expr], source: Expr, amount: Expr) -> Expr:
        """A Padé filter rings, and a Boolean behind it would switch back and forth. Lags in series do not."""
        for before, state in zip([source, *states], states, strict=False):
            self.variables.append(Variable(state.name))
            self.at_rest.append(Equation(state, before))
            flow = algebra.times(integer(self.order), algebra.minus(before, state))
            self.equations.append(Equation(builtin("der", state), algebra.over(flow, amount)))
        return states[-1]

    def notes(self, count: int) -> list[Diagnostic]:
        notes = []
        if count := count - len(self.stepwise):
            what = f"{count} delays are Padé filters" if count > 1 else "1 delay is a Padé filter"
            message = f"{what} of order {self.order}, so the written model is an approximation."
            if self.strictly_proper:
                message += (
                    f" For {listing(self.strictly_proper)} the numerator's degree is {self.order - 1}, as a direct "
                    "path would close an algebraic loop."
                )
            notes.append(Diagnostic("pade", "note", message))
        if self.stepwise:
            message = (
                f"A Padé filter would make a discrete value switch back and forth, so {self.order} first-order lags "
                f"delay {listing(self.stepwise)}. A change comes a little early and passes the values between, and "
                "one that does not last is lost."
            )
            notes.append(warning("pade_discrete", message))
        return notes


def _signed(power: int, node: Expr) -> Expr:
    return algebra.negate(node) if power % 2 else node
