"""Values near the start that satisfy the equations, as far as Newton's method finds them.

Pivots are judged there, as start values alone say little: most variables have none. At this point every delay equals
its argument, and each derivative is an unknown of its own.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

from ...model.expression import TRUE, Expr, make, real, ref, walk
from ...model.flat import Equation, Modifiers, Variable
from ...model.memo import Memo
from ...model.patterns import Pattern
from ...structure import sorted_blocks
from ...structure.graphs import Integers
from ...symbolic.calculus.evaluate import Key, Point, arbitrary
from ...symbolic.expansion.scope import ModelScope
from ..dae.lowering import CLOCK, Lowering
from ..dae.templates import Instance, Template, filling_of
from .jacobian_values import Floats

NamedQuantity = tuple[str, int]  # a variable and an order
_ITERATIONS = 25
_SETTLED = 1e-13  # a Newton step below this share of each value is only rounding
_STALLED = 1e-9  # a step below this share of the values counts as converged if it lowers the error no more
_LEAST_SQUARES = 1e-12  # the tolerance of the iterative solver for a singular step, near rounding
_RELATIVE_ERROR = 1e-9  # of its largest term, which rounding may leave in an equation that holds
_ABSOLUTE_ERROR = 1e-14  # for an equation whose terms are all zero but for rounding
_DENSE = 300
_FEWEST_TOGETHER = 12  # equations of one template, from which on arrays pay


def start_value(scope: ModelScope, name: str, order: int) -> float:
    variable = scope.scalars.get(name)
    start = variable.attribute("start") if variable and variable.modifiers and not order else None
    return 0.0 if start is None else start.value if start.op == "real" else scope.number(start) or 0.0


def is_fixed(scope: ModelScope, variable: Variable) -> bool:
    fixed = variable.attribute("fixed")
    return fixed is not None and scope.known(fixed) is TRUE


def nearby(value: float, label: str, distance: float = 0.1) -> float:
    """Returns a seeded value close to `value`, with the same sign and away from zero."""
    return value * (1 - distance * arbitrary(label)) if value else 3 * distance * arbitrary(label)


def point_at(scope: ModelScope, time: float, seed: str = "", at_start: bool = False) -> Point[int]:
    """Returns the start values, or with a seed a point near them. Unless `at_start`, time and the past differ too."""

    def variable(node: Expr) -> float:
        if node.name == CLOCK:
            return 1.0 if node.value else time + (arbitrary(seed) if seed and not at_start else 0.0)
        value = start_value(scope, node.name, int(node.value))
        if not seed or node.name not in scope.scalars or scope.scalars[node.name].type != "Real":
            return value
        return nearby(value, f"{seed} {node.name} {node.value} {() if at_start else node.args[:1]}")

    return Point(scope, variable)


class StartSolver:
    """Solves only the blocks on which a value that is asked for depends.

    `solved_by` has the place of the equation that gives a quantity. The others keep their start values, or with a
    `seed`, values near them.
    """

    def __init__(
        self, lowering: Lowering, equations: Sequence[Instance], solved_by: dict[NamedQuantity, int], time: float
    ) -> None:
        self.scope = lowering.scope
        self.time = time
        self.equations = equations
        self.reads: Memo[int, list[NamedQuantity]] = Memo(lambda place: quantities_in(equations[place], lowering))
        self.solved_by = solved_by
        self.unknown_of = dict(zip(solved_by.values(), solved_by, strict=True))
        self._stages: dict[tuple[NamedQuantity, ...], list[list[list[int]]]] = {}

    def upstream(self, wanted: Iterable[NamedQuantity]) -> list[int]:
        """Returns the places of the equations on which the quantities depend."""
        reached = dict.fromkeys(self.solved_by[quantity] for quantity in wanted if quantity in self.solved_by)
        pending = list(reached)
        while pending:
            for quantity in self.reads[pending.pop()]:
                place = self.solved_by.get(quantity)
                if place is not None and place not in reached:
                    reached[place] = None
                    pending.append(place)
        return sorted(reached)

    def satisfies(self, point: Point[int], wanted: Iterable[NamedQuantity]) -> bool:
        """Tells whether the equations on which the quantities depend hold at the point."""
        return all(holds(*self.equations[place].sides(), point=point) for place in self.upstream(wanted))

    def _plan(self, wanted: tuple[NamedQuantity, ...]) -> list[list[list[int]]]:
        """Returns the blocks on which the quantities depend, in stages that need only the stages before them."""
        places = self.upstream(wanted)
        local = {place: k for k, place in enumerate(places)}
        needs = [[local[self.solved_by[q]] for q in self.reads[place] if q in self.solved_by] for place in places]
        stages: defaultdict[int, list[list[int]]] = defaultdict(list)
        stage_of = [-1] * len(places)
        for block in sorted_blocks(needs):
            stage = 1 + max([stage_of[other] for k in block for other in needs[k]], default=-1)
            stages[stage].append([places[k] for k in block])
            for k in block:
                stage_of[k] = stage
        return list(stages.values())

    def solve(self, wanted: Iterable[NamedQuantity], seed: str = "", guesses: Point[int] | None = None) -> Point[int]:
        values: dict[NamedQuantity, float] = {}

        def variable(node: Expr) -> float:
            name, order = quantity = (node.name, int(node.value))
            if name == CLOCK:
                return 1.0 if order else self.time + (0.1 * arbitrary(seed) if seed else 0.0)
            if quantity not in values:
                value = guesses.variable(node) if guesses else start_value(self.scope, name, order)
                # A derivative that no equation gives here follows from a differentiated one, so it need not be zero.
                free = (seed or order) and quantity not in self.solved_by and self.scope.scalars[name].type == "Real"
                values[quantity] = nearby(value, f"{seed} {name} {order}", 0.02) if free else value
            return values[quantity]

        point: Point[int] = Point(self.scope, variable)
        key = tuple(wanted)
        for stage in self._stages.get(key) or self._stages.setdefault(key, self._plan(key)):
            solved = self._solve_by_template(point, [block[0] for block in stage if len(block) == 1], values)
            for block in stage:
                if block[0] not in solved:
                    self._solve_block(point, block, values)
        point.forget()
        return point

    def _solve_by_template(self, point: Point[int], places: list[int], values: dict[NamedQuantity, float]) -> set[int]:
        """Solves equations of one unknown that share a template as arrays. Returns the places of those solved."""
        groups: defaultdict[tuple[Template, tuple[bool, ...]], list[int]] = defaultdict(list)
        for place in places:
            (template, atoms), unknown = self.equations[place], self.unknown_of[place]
            groups[template, tuple([(atom.name, atom.value) == unknown for atom in atoms])].append(place)
        solved: set[int] = set()
        for (template, is_unknown), group in groups.items():
            if len(group) >= _FEWEST_TOGETHER and sum(is_unknown) == 1 and template.is_plain:
                filling = filling_of(map(self.equations.__getitem__, group))
                roots = _undamped_roots(template, is_unknown, list(map(point.numbers, filling)))
                point.change([(filling[is_unknown.index(True)][k], root) for k, root in roots.items()])
                values |= {self.unknown_of[group[k]]: root for k, root in roots.items()}
                solved.update(map(group.__getitem__, roots))
        return solved

    def _solve_block(self, point: Point[int], block: list[int], values: dict[NamedQuantity, float]) -> None:
        unknowns = [self.unknown_of[place] for place in block]
        guess = [point.variable(make("leaf", (), name, order) if order else ref(name)) for name, order in unknowns]
        residuals = [self.equations[place] for place in block]
        if not _newton(point, residuals, unknowns, guess, values):
            tried = dict(zip(unknowns, map(values.__getitem__, unknowns), strict=True))
            moved = [nearby(value, f"again {unknown}", 0.3) for value, unknown in zip(guess, unknowns, strict=True)]
            if not _newton(point, residuals, unknowns, moved, values):
                values |= tried
                point.forget()


def holds(*sides: Expr, point: Point[Key]) -> bool:
    """Tells whether the two sides of an equation differ by rounding alone."""
    terms = [point.value(term) for side in sides for term in (side.args if side.op == "sum" else [side])]
    left, right = map(point.value, sides)
    return abs(left - right) <= _RELATIVE_ERROR * max(map(abs, terms)) + _ABSOLUTE_ERROR


def quantities_in(equation: Instance, lowering: Lowering) -> list[NamedQuantity]:
    return list({(node.name, int(node.value)): None for node in _leaves(equation) if node.name in lowering.signals})


def _leaves(equation: Instance) -> Sequence[Expr]:
    template, atoms = equation
    return atoms if template.is_plain else [node for node in walk(*atoms) if node.op == "ref" or node.op == "leaf"]


def _newton(
    point: Point[int],
    residuals: list[Instance],
    unknowns: list[NamedQuantity],
    guess: list[float],
    values: dict[NamedQuantity, float],
) -> bool:
    """Runs a damped Newton method, with the shortest step where singular. It leaves its best values in `values`."""
    places = {unknown: place for place, unknown in enumerate(unknowns)}
    columns = {
        node: places[quantity]
        for residual in residuals
        for node in _leaves(residual)
        if (quantity := (node.name, int(node.value))) in places
    }

    def errors_at(x: list[float]) -> list[float]:
        values.update(zip(unknowns, x, strict=True))
        point.change(zip(columns, map(x.__getitem__, columns.values()), strict=True))
        return [residual.value_at(point) for residual in residuals]

    doubts = point.doubts
    x, errors = guess, errors_at(guess)
    for _ in range(_ITERATIONS):
        if not any(errors):
            return True
        step = _step([residual.gradient_at(point, columns) for residual in residuals], errors)
        if not any(step):
            return False
        if all(abs(change) <= _SETTLED * abs(value) for change, value in zip(step, x, strict=True)):
            return True
        for damping in (1.0, 0.3, 0.03):
            trial = [value - damping * change for value, change in zip(x, step, strict=True)]
            trial_errors = errors_at(trial)
            if math.hypot(*trial_errors) < math.hypot(*errors):
                x, errors = trial, trial_errors
                break
        else:
            errors_at(x)
            return point.doubts > doubts or math.hypot(*step) <= _STALLED * math.hypot(*x)
    return False


def _undamped_roots(template: Template, is_unknown: tuple[bool, ...], filling: list[list[float]]) -> dict[int, float]:
    """Returns by place the very roots that `_newton` finds, for the instances of a template that need no damping."""
    unknown, count = is_unknown.index(True), len(filling[0])

    def at(pattern: Pattern | None, x: Floats) -> Floats:
        filling[unknown] = x.tolist()
        values = pattern.evaluate_all(pattern.needed(filling), count) if pattern else None
        return np.array(values[0]) if values else np.full(count, np.nan)

    x = np.array(filling[unknown], dtype=float)
    errors, solved, going = at(template.residual, x), np.zeros(count, dtype=bool), np.ones(count, dtype=bool)
    for _ in range(_ITERATIONS):
        with np.errstate(all="ignore"):
            step = errors / at(template.gradient[is_unknown], x)
            solved |= going & ((errors == 0) | ((step != 0) & (abs(step) <= _SETTLED * abs(x))))
            going &= ~solved & np.isfinite(step)
            if not going.any():
                break
            x = np.where(going, x - step, x)
        before, errors = errors, at(template.residual, x)
        going &= abs(errors) < abs(before)
    return dict(zip(np.flatnonzero(solved).tolist(), x[solved].tolist(), strict=True))


def _step(rows: list[dict[int, float]], errors: list[float]) -> list[float]:
    size = len(rows)
    if size == 1:
        derivative = rows[0].get(0)
        step = [errors[0] / derivative if derivative else 0.0]
    else:
        scales = [max(map(abs, row.values()), default=0.0) or 1.0 for row in rows]
        at_rows = np.repeat(np.arange(size), list(map(len, rows)))
        at_columns = np.array([column for row in rows for column in row], int)
        with np.errstate(all="ignore"):
            data = np.array([value for row in rows for value in row.values()], float) / np.array(scales)[at_rows]
            step = _shortest_solution(data, (at_rows, at_columns), np.array(errors) / scales).tolist()
    return step if all(map(math.isfinite, step)) else [0.0] * size


def _shortest_solution(data: Floats, places: tuple[Integers, Integers], right: Floats) -> Floats:
    shape = (right.size, right.size)
    if right.size <= _DENSE:
        dense = np.zeros(shape)
        dense[places] = data
        with suppress(np.linalg.LinAlgError):
            return np.linalg.lstsq(dense, right)[0].astype(float)
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import lsmr, splu

    matrix = csc_array((data, places), shape=shape)
    if right.size > _DENSE:
        with suppress(RuntimeError):
            return np.asarray(splu(matrix).solve(right))
    return np.asarray(lsmr(matrix, right, atol=_LEAST_SQUARES, btol=_LEAST_SQUARES)[0])


def fixed_variables(scope: ModelScope, variables: Iterable[Variable]) -> list[Variable]:
    """Returns the Real variables that have `fixed = true`."""
    fixing: Memo[Modifiers, bool] = Memo(lambda modifiers: is_fixed(scope, Variable("", modifiers=modifiers)))
    return [v for v in variables if v.modifiers and v.type == "Real" and not v.is_parameter and fixing[v.modifiers]]


def start_equation(variable: Variable) -> Equation:
    """Returns the initial equation that `fixed = true` stands for."""
    return Equation(ref(variable.name), variable.attribute("start") or real(0), variable.position)
