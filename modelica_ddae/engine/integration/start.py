"""Parameters, and consistent values at the first instant (Modelica specification 3.6, section 8.6)."""

from __future__ import annotations

import contextlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from ...messages.errors import Position
from ...model.expression import LITERALS, TRUE, Expr
from ...model.flat import Variable
from ..compile.blocks import Block, match, reads_of, sort
from ..compile.lower import default_of
from ..compile.program import Programs
from ..runtime.operators import EvaluationError
from ..system import Row, SlotSystem, slots_in
from .nominals import set_nominals

_CONSISTENT = 1e-7  # how far a redundant condition may be off, relative to its terms
_HOMOTOPY_STEP, _SHORTEST_HOMOTOPY_STEP = 0.25, 1e-4


def _literal(node: Expr, type_name: str) -> Any:
    if node.op == "string":
        return node.name
    return float(node.value) if type_name == "Real" else bool(node.value) if node.op == "bool" else int(node.value)


def _position(system: SlotSystem, slot: int) -> Position | None:
    variable = system.slots[slot].variable
    return variable.position if variable else None


def _state_select(variable: Variable | None) -> str:
    choice = variable and variable.attribute("stateSelect")
    return choice.args[0].name if choice and choice.op == "enum" else ""


class Initialization:
    """Creating it gives parameters their values and all else its start value. `solve` then finds the first values."""

    def __init__(self, programs: Programs, span: float) -> None:
        self.programs = programs
        self.system = system = programs.system
        self.starts = system.attributes["start"]
        values = programs.values
        values[:] = [_literal(default_of(system.model, slot.type), slot.type) for slot in system.slots]
        self._assign({slot: start for slot, start in self.starts.items() if start.op in LITERALS})
        fixed = system.attributes["fixed"]
        if any(node.op not in LITERALS for node in fixed.values()):  # the parameters that decide these come first
            self._parameters({slot for slot, node in fixed.items() if node is not TRUE})
        self.fixed = self._evaluate(fixed)
        self.free, self.dependent = self._parameters({slot for slot, holds in self.fixed.items() if not holds})
        computed = {slot: start for slot, start in self.starts.items() if start.op not in LITERALS}
        with contextlib.suppress(EvaluationError):  # they are guesses, and may use a parameter that is not known yet
            self._assign({s: e for s, e in computed.items() if system.slots[s].kind != "parameter" or s in self.free})
        real_free = [slot for slot in self.free if system.slots[slot].type == "Real"]
        set_nominals(programs, self._evaluate(system.attributes["nominal"]), real_free, span)
        for now, before in system.pre.items():
            values[before] = values[now]
        for delay in system.delays:
            values[delay.output] = float(values[delay.signal])

    def _evaluate(self, nodes: Mapping[int, Expr]) -> dict[int, Any]:
        values: dict[int, Any] = {slot: node.value for slot, node in nodes.items() if node.op in LITERALS}
        rest = [slot for slot in nodes if slot not in values]
        computed = self.programs.expressions([(nodes[slot], _position(self.system, slot)) for slot in rest])
        return values | dict(zip(rest, computed, strict=True))

    def _assign(self, nodes: Mapping[int, Expr]) -> None:
        for slot, value in self._evaluate(nodes).items():
            kind, node = self.system.slots[slot].type, nodes[slot]
            typed = _literal(node, kind) if node.op in LITERALS else float(value) if kind == "Real" else value
            self.programs.values[slot] = typed

    def _parameters(self, unfixed: set[int]) -> tuple[list[int], list[Row]]:
        """Evaluates what it can. Returns the parameters with no definition, and the definitions that depend on them."""
        system = self.system
        parameters = [k for k, slot in enumerate(system.slots) if slot.kind == "parameter"]
        free = [slot for slot in parameters if slot in unfixed and slot not in system.bindings]
        late = set(free)
        definitions = {
            slot: system.bindings.get(slot) or self.starts.get(slot) for slot in parameters if slot not in late
        }
        self._assign({slot: node for slot, node in definitions.items() if node and node.op in LITERALS})
        rows = [
            Row(system.node(slot), node, _position(system, slot))
            for slot, node in definitions.items()
            if node and node.op not in LITERALS
        ]
        early: list[Block] = []
        dependent: list[Row] = []
        for block in sort(rows, [int(row.left.value) for row in rows]):
            if any(slot in late or system.slots[slot].kind != "parameter" for each in block.reads for slot in each):
                late.update(block.slots)
                dependent += block.rows
            else:
                early.append(block)
        self.programs.compile(early)()
        return free, dependent

    def _at_start_value(self, slot: int, target: int | None = None) -> Row:
        value = self.starts.get(slot) or default_of(self.system.model, self.system.slots[slot].type)
        return Row(self.system.node(slot if target is None else target), value, _position(self.system, slot), True)

    def _conditions(self) -> tuple[list[Row], list[Row], list[Row]]:
        """The model's equations, its initial conditions, and in order of preference those to add if these are few."""
        system = self.system
        slots, inputs = system.slots, set(system.inputs.values())
        remembered = {now: before for now, before in system.pre.items() if slots[now].kind == "discrete"}
        equations = [*system.start_rows, *self.dependent]
        equations += [
            Row(system.node(p), system.node(now), None, True) for now, p in system.pre.items() if now not in remembered
        ]
        fixed = [s for s, holds in self.fixed.items() if holds and slots[s].kind != "parameter" and s not in inputs]
        # For a discrete variable, `fixed` is about its `pre`, and says nothing if no equation reads that.
        conditions = [
            self._at_start_value(s, remembered.get(s)) for s in fixed if slots[s].kind != "discrete" or s in remembered
        ]
        states = range(1, system.states + 1)
        started = [slot for slot in self.starts if slots[slot].kind == "continuous" and slot not in inputs]
        preferred = [s for rank in ("always", "prefer") for s in started if _state_select(slots[s].variable) == rank]
        defaults = [self._at_start_value(slot) for slot in (*preferred, *states) if slot in self.starts]
        defaults += [self._at_start_value(now, before) for now, before in remembered.items()]
        defaults += [self._at_start_value(slot) for slot in (*states, *self.free, *started)]
        return equations, [*system.initial_rows, *conditions], defaults

    def solve(self) -> None:
        system, programs = self.system, self.programs
        equations, conditions, defaults = self._conditions()
        given = {0, *system.inputs.values(), *system.flags.values(), *[sample.slot for sample in system.samples]}
        unknowns = [k for k, slot in enumerate(system.slots) if slot.kind != "parameter" and k not in given]
        unknowns += [*self.free, *[int(row.left.value) for row in self.dependent]]
        rows = [*equations, *conditions, *defaults]
        slots = match(system, rows, unknowns, len(equations))
        stated = len(rows) - len(defaults)
        redundant = [row for row, slot in zip(rows[:stated], slots, strict=False) if slot < 0]
        self._spread_start_values(equations, given)
        program = programs.compile(sort(rows, slots))
        if "homotopy" in system.flags:
            self._follow_homotopy(program, system.flags["homotopy"])
        try:
            program()
            self._check(redundant)
        except EvaluationError:
            # The structure may mislead: a condition that seemed redundant can be what a singular loop needs.
            if not self._solve_together(rows[:stated], unknowns, redundant):
                raise
        programs.compile([], [*system.effects, *system.initial_effects])()

    def _spread_start_values(self, rows: Iterable[Row], given: set[int]) -> None:
        """A variable with no start value takes its guess from one that has one, if an equation ties just those two.

        That is what tools get by removing aliases. It counts where the equations leave a value open, as they do for
        the enthalpy of a fluid at rest.
        """
        slots = self.system.slots
        ties: defaultdict[int, list[tuple[Row, int]]] = defaultdict(list)
        for row in rows:
            pair = [] if row.procedure else [s for s in slots_in(row.left, row.right) if slots[s].kind != "parameter"]
            if len(pair) == 2 and all(slots[s].kind == "continuous" and slots[s].type == "Real" for s in pair):
                ties[pair[0]].append((row, pair[1]))
                ties[pair[1]].append((row, pair[0]))
        known = [slot for slot in self.starts if self.programs.values[slot]]
        seen, steps = {*self.starts, *given}, []
        for slot in known:
            for row, other in ties.get(slot, ()):
                if other not in seen and (step := self.programs.blocks.guess(row, slot, other)):
                    seen.add(other)
                    known.append(other)
                    steps.append(step)
        for step in steps:
            with contextlib.suppress(EvaluationError):
                step()

    def _follow_homotopy(self, program: Callable[[], None], weight: int) -> None:
        """From the simplified equations toward the actual ones. If that path breaks off, the start values stay."""
        values, held = self.programs.values, self.programs.crossings.held
        first = last = list(values), list(held)
        reached, step = 1 + _HOMOTOPY_STEP, _HOMOTOPY_STEP
        while reached > 0:
            values[weight] = max(reached - step, 0.0)
            try:
                program()
                last, reached, step = (list(values), list(held)), values[weight], min(2 * step, _HOMOTOPY_STEP)
            except EvaluationError:
                is_lost = last is first or step < _SHORTEST_HOMOTOPY_STEP
                values[:], held[:] = first if is_lost else last
                reached, step = 0.0 if is_lost else reached, step / 4
        self.programs.actions.clear()

    def _solve_together(self, rows: list[Row], unknowns: list[int], redundant: list[Row]) -> bool:
        system = self.system
        real = [slot for slot in unknowns if system.slots[slot].type == "Real"]
        among = set(real)
        equations = [row for row in rows if self._is_real(row) and not among.isdisjoint(reads_of(row))]
        others = [row for row in rows if not self._is_real(row)]
        discrete = [slot for slot in unknowns if slot not in among]
        if not equations:
            return False
        solve = self.programs.blocks.solver(equations, real)
        decide = self.programs.compile(sort(others, match(system, others, discrete, 0)))
        try:
            for _ in range(20):
                before = [self.programs.values[slot] for slot in discrete]
                self.programs.actions.clear()
                solve()
                decide()
                if before == [self.programs.values[slot] for slot in discrete]:
                    self._check([*equations, *redundant])
                    return True
        except EvaluationError:
            pass
        return False

    def _is_real(self, row: Row) -> bool:
        sides = (row.left,) if row.explicit else (row.left, row.right)
        return any(self.system.types.of(side).name == "Real" for side in sides)

    def _check(self, rows: Iterable[Row]) -> None:
        system, values = self.system, self.programs.values
        plain = [row for row in rows if not row.procedure]
        sides = self.programs.expressions([(side, row.position) for row in plain for side in (row.left, row.right)])
        for row, left, right in zip(plain, sides[::2], sides[1::2], strict=True):
            if left == right:
                continue
            slots = slots_in(row.left, row.right)
            if isinstance(left, float) or isinstance(right, float):
                sizes = [abs(values[s]) + self.programs.nominal[s] for s in slots if system.slots[s].type == "Real"]
                if abs(left - right) <= _CONSISTENT * max(abs(left), abs(right), *sizes):
                    continue
            raise EvaluationError(
                f"the initial conditions contradict each other: the one on {system.listed(slots) or 'constants'} "
                f"has the sides {left} and {right}",
                "initialization",
                "Remove this condition or `fixed = true`, or make it agree with the others.",
                row.position,
            )
