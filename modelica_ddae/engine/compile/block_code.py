"""One block as generated code: an assignment, the statements of an algorithm, or the call of a solver."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...messages.errors import SimulationError, located
from ...model import algebra
from ...model.expression import NUMBERS, ZERO, Expr, make, walk
from ...model.flat import expressions_of
from ..runtime.bounded_start import BoundedStart
from ..runtime.loops import LinearLoop, Unknowns
from ..runtime.matrices import Sparsity
from ..runtime.mixed_loops import MixedLoop
from ..runtime.newton import MOST_GUESSED, NonlinearLoop, SwitchedLoop, TornLoop
from ..runtime.operators import EvaluationError
from ..runtime.zero_crossings import ZeroCrossings
from ..system import Row, SlotSystem, crossings_in, slots_in
from .blocks import Block, sort
from .linear import LinearForm, linear_form
from .module import CodeLine
from .slot_code import SlotCoder
from .tearing import Torn, tear


class Store(NamedTuple):
    """What all generated code of a system works on."""

    system: SlotSystem
    values: list[Any]
    nominal: list[float]
    crossings: ZeroCrossings


class BlockCoder:
    """While it `is_starting`, the values are start values and no solution yet. The parameters must have theirs."""

    def __init__(self, store: Store, coder: SlotCoder, is_starting: bool = False) -> None:
        self.store, self.system, self.coder, self.module = store, store.system, coder, coder.module
        self.is_starting = is_starting
        self.iterated: list[int] = []  # the slots whose last value is the guess for their next

    def function(self, lines: Sequence[CodeLine]) -> Callable[[], Any]:
        return self.module.guarded(self.module.function(self.module.define(lines)))

    def _lazy(self, lines: Sequence[CodeLine]) -> Callable[[], Any]:
        """A function that is compiled together with the program that it is part of."""
        return self.module.guarded_later(self.module.define(lines))

    def lines(self, block: Block) -> list[CodeLine]:
        first = block.rows[0]
        with located(first.position):
            if first.procedure and sorted(block.slots) == sorted(first.procedure.outputs):
                if all(row.procedure is first.procedure for row in block.rows):
                    return self.coder.statements(first.procedure.body)
            elif len(block.rows) == 1 and (line := self._assignment(first, block.slots[0], self.coder.is_held)):
                return [line]
            return [CodeLine(f"{self.module.constant(self._loop(block))}()", first.position)]

    def _assignment(self, row: Row, slot: int, held: bool = False) -> CodeLine | None:
        """The row solved for the slot. With `held`, the slot may also occur in the arguments of its zero crossings."""
        coder, target = self.coder, self.system.node(slot)
        if row.procedure:
            return None
        for side, other in ((row.left, row.right), (row.right, row.left)):
            if side is target and ((held and target.name != "Real") or target not in walk(other)):
                return CodeLine(f"v[{slot}] = {coder.converted(other, target)}", row.position)
        own = [node for node in crossings_in(row.left, row.right) if target in walk(node)]
        if own and (not held or (coder.is_held and self._may_be_released(own))):
            return None
        form = linear_form(row.left, row.right, (slot,))
        if form is None or target.name not in ("Real", "Integer"):
            return None
        factor, value = form.coefficients.get(slot, ZERO), algebra.negate(form.rest)
        if factor.op in NUMBERS and factor.value in (1, -1) and target.name == "Real":
            return CodeLine(
                f"v[{slot}] = {coder.converted(value if factor.value > 0 else form.rest, target)}", row.position
            )
        if factor.op in NUMBERS and factor.value:
            first, text = "", f"{coder.code(value)} / {coder.code(factor)}"
        else:
            first, text = (
                f"n = {coder.code(value)}; ",
                f"n / d if (d := {coder.code(factor)}) else quotient(n, d, v[{slot}])",
            )
        return CodeLine(f"{first}v[{slot}] = {text if target.name == 'Real' else f'round({text})'}", row.position)

    def guess(self, row: Row, given: int, slot: int) -> Callable[[], None] | None:
        """Solves the row for the slot, if it is linear in that and in the `given` one."""
        is_linear = not crossings_in(row.left, row.right) and linear_form(row.left, row.right, (given, slot))
        line = self._assignment(row, slot) if is_linear else None
        return self._lazy([line]) if line else None

    def _may_be_released(self, crossings: Sequence[Expr]) -> bool:
        return any(self.system.crossings[int(node.value)].passive for node in crossings)

    def _loop(self, block: Block) -> Callable[[], None]:
        system = self.system
        real = [k for k, slot in enumerate(block.slots) if system.slots[slot].type == "Real"]
        rows, slots = [block.rows[k] for k in real], [block.slots[k] for k in real]
        discrete = [(row, slot) for row, slot in zip(*block[:2], strict=True) if system.slots[slot].type != "Real"]
        own = crossings_in(*expressions_in_rows(rows))
        if not discrete and (self.coder.is_held or not own):
            return self.solver(rows, slots)
        continuous = self._in_parts(rows, slots) if rows else lambda: None
        decide: list[CodeLine] = []
        written = {id(row.procedure) for row in rows}
        for part in sort([row for row, _ in discrete], [slot for _, slot in discrete]):
            for row, slot in zip(part.rows, part.slots, strict=True):
                if row.procedure is None:
                    line = self._assignment(row, slot, held=True)
                    if line is None:
                        message = f"The equation cannot be solved for the discrete variable {system.listed([slot])}."
                        raise SimulationError("discrete", message, row.position, "Put it alone on the left side.")
                    decide.append(line)
                elif id(row.procedure) not in written:
                    written.add(id(row.procedure))
                    decide += self.coder.statements(row.procedure.body)
        which, names = [int(node.value) for node in own], system.listed(block.slots)
        chosen, store = [slot for _, slot in discrete], self.store
        return MixedLoop(continuous, self._lazy(decide), slots, chosen, which, store.values, store.crossings, names)

    def _in_parts(self, rows: list[Row], slots: list[int]) -> Callable[[], None]:
        """The Real part of a mixed loop. With the discrete unknowns held, it may fall apart into smaller blocks."""
        parts = [] if any(row.procedure for row in rows) else sort(rows, slots)
        if len(parts) < 2:
            return self.solver(rows, slots)
        lines = []
        for part in parts:
            line = self._assignment(part.rows[0], part.slots[0]) if len(part.rows) == 1 else None
            lines.append(line or CodeLine(f"{self.module.constant(self.solver(*part[:2]))}()", part.rows[0].position))
        return self._lazy(lines)

    def solver(self, rows: list[Row], slots: list[int]) -> Callable[[], None]:
        """Solves equations of Reals together, while all else is held. There need not be as many rows as slots."""
        column = {slot: k for k, slot in enumerate(slots)}
        inner = [n for n in crossings_in(*expressions_in_rows(rows)) if not column.keys().isdisjoint(slots_in(n))]
        forms = [None if row.procedure else linear_form(row.left, row.right, column) for row in rows]
        linear = [form for form in forms if form is not None]
        if len(linear) == len(rows) and not self._may_be_released(inner):
            return self._linear(rows, slots, linear, bool(inner) and not self.coder.is_held)
        loop, nodes = self._nonlinear(rows, slots), expressions_in_rows(rows)
        switches = [f"held[{int(node.value)}], " for node in crossings_in(*nodes)]
        switches += [f"v[{slot}], " for slot in slots_in(*nodes) if self.system.slots[slot].kind == "discrete"]
        solve = SwitchedLoop(loop, self._lazy([CodeLine(f"return ({''.join(switches)})")])) if switches else loop
        return self._bounded(solve, loop.whole if isinstance(loop, TornLoop) else loop) if self.is_starting else solve

    def _bounded(self, solve: Callable[[], None], whole: NonlinearLoop) -> Callable[[], None]:
        bound, slots = self.system.bound, whole.unknowns.slots
        low = np.array([bound(slot, "min", -np.inf) for slot in slots], dtype=float)
        high = np.array([bound(slot, "max", np.inf) for slot in slots], dtype=float)
        return BoundedStart(solve, whole, low, high) if np.isfinite([low, high]).any() else solve

    def _nonlinear(self, rows: list[Row], slots: list[int]) -> NonlinearLoop | TornLoop:
        column = {slot: k for k, slot in enumerate(slots)}
        reads = [[int(r.left.value), *r.procedure.inputs] if r.procedure else slots_in(r.left, r.right) for r in rows]
        pattern = Sparsity([[column[slot] for slot in each if slot in column] for each in reads], len(slots))
        whole = NonlinearLoop(self._unknowns(slots), pattern, self._lazy(self._residuals(rows)))
        if 1 < len(slots) == len(rows) and self.is_starting:
            whole.improve_guess = lambda: self._improve_guess(rows, slots)
        torn = self._torn(rows, slots, pattern) if len(rows) == len(slots) else None
        if torn is None:
            self.iterated += slots
            return whole
        guessed = [slots[k] for k in torn.guessed]
        self.iterated += guessed
        lines = [line for row, k in torn.assignments if (line := self._assignment(rows[row], slots[k]))]
        residuals = self._lazy([*lines, *self._residuals([rows[row] for row in torn.residuals])]) if lines else None
        return TornLoop(self._unknowns(guessed), residuals or whole.residuals, whole, self.is_starting)

    def _unknowns(self, slots: list[int]) -> Unknowns:
        nominal, weights = np.array([self.store.nominal[s] for s in slots]), np.array(list(map(self._weight, slots)))
        name = self.module.define([CodeLine(f"[{', '.join([f'v[{slot}]' for slot in slots])}] = x")], ["x"])

        def set_first(x: Iterable[float]) -> None:
            """By now, the function has been compiled together with the program that it is part of."""
            unknowns.set = self.module.function(name)
            unknowns.set(x)

        unknowns = Unknowns(self.store.values, slots, nominal, weights, self.system.listed(slots), set_first)
        return unknowns

    def _linear(self, rows: list[Row], slots: list[int], forms: list[LinearForm], again: bool) -> LinearLoop:
        """The generated code gives only the entries that are no numbers, and the right sides that are not 0."""
        code, column = self.coder.code, {slot: k for k, slot in enumerate(slots)}
        entries = [(node, row) for row, form in zip(rows, forms, strict=True) for node in form.coefficients.values()]
        varying = [k for k, (node, _) in enumerate(entries) if node.op not in NUMBERS]
        driven = [k for k, form in enumerate(forms) if not algebra.is_zero(form.rest)]
        lines = [CodeLine("return ("), *(CodeLine(f"{code(entries[k][0])},", entries[k][1].position) for k in varying)]
        lines += [
            CodeLine("), ("),
            *(CodeLine(f"{code(algebra.negate(forms[k].rest))},", rows[k].position) for k in driven),
        ]
        pattern = Sparsity([[column[slot] for slot in form.coefficients] for form in forms], len(slots))
        numbers = np.array([node.value if node.op in NUMBERS else 0 for node, _ in entries], dtype=float)
        terms = self._lazy([*lines, CodeLine(")")])
        return LinearLoop(self._unknowns(slots), pattern, numbers, varying, driven, terms, again)

    def _torn(self, rows: list[Row], slots: list[int], pattern: Sparsity) -> Torn | None:
        """A row gives an unknown only by a factor of parameters that is not 0, so no division can fail in the run."""
        if any(row.procedure for row in rows) or len(rows) == 1:
            every = list(range(len(rows)))
            return Torn(every, [], every) if len(rows) <= MOST_GUESSED else None
        if len(rows) > 50 * MOST_GUESSED:
            return None
        factors = {
            (k, place): factor
            for k, (row, places) in enumerate(zip(rows, pattern.rows, strict=True))
            for place in places
            if (factor := self._constant_factor(row, slots[place])) is not None
        }
        solvable: list[set[int]] = [set() for _ in rows]
        for (k, place), value in zip(factors, self._values_of(list(factors.values())), strict=True):
            solvable[k].update([place] * bool(value))
        return tear(pattern.rows, solvable, list(map(self._weight, slots)), MOST_GUESSED)

    def _constant_factor(self, row: Row, slot: int) -> Expr | None:
        form = linear_form(row.left, row.right, (slot,))
        factor = form.coefficients.get(slot) if form else None
        if factor is None or self.system.node(slot) in walk(*crossings_in(row.left, row.right)):
            return None
        kinds = {self.system.slots[each].kind for each in slots_in(factor)}
        return factor if kinds <= {"parameter"} and not (self.is_starting and kinds) else None

    def _values_of(self, nodes: list[Expr]) -> list[float]:
        if all(node.op in NUMBERS for node in nodes):
            return [node.value for node in nodes]
        try:
            return list(self.function([CodeLine(f"return ({self.coder.codes(nodes)})")])())
        except EvaluationError:
            return [node.value if node.op in NUMBERS else 0.0 for node in nodes]

    def _weight(self, slot: int) -> float:
        if slot in self.system.attributes["start"] or slot <= self.system.states:
            return 1.0
        return 1e-4 if self.system.slots[slot].variable else 1e-8

    def _residuals(self, rows: Sequence[Row]) -> list[CodeLine]:
        """The residual of an algorithm's output is how much running the algorithm would change it."""
        lines, results = [], []
        procedures = {id(row.procedure): row.procedure for row in rows if row.procedure}
        for procedure in procedures.values():
            outputs = [slot for slot in procedure.outputs if self.system.slots[slot].type == "Real"]
            lines += [CodeLine(f"g{slot} = v[{slot}]") for slot in outputs]
            lines += self.coder.statements(procedure.body)
            lines += [CodeLine(f"g{slot}, v[{slot}] = v[{slot}] - g{slot}, g{slot}") for slot in outputs]
        if procedures:  # of the iterates' effects, only the last count
            mine = self.module.constant([])
            lines.insert(0, CodeLine(f"actions[:] = [a for a in actions if a not in {mine}]; count = len(actions)"))
            lines.append(CodeLine(f"{mine}[:] = actions[count:]"))
        for row in rows:
            difference = make("sum", (row.left, make("neg", (row.right,))))
            text = f"g{int(row.left.value)}" if row.procedure else self.coder.code(difference)
            results.append(CodeLine(f"{text},", row.position))
        return [*lines, CodeLine("return ("), *results, CodeLine(")")]

    def _improve_guess(self, rows: Sequence[Row], slots: Sequence[int]) -> None:
        """Unknowns with no start value get theirs from those that have one, through equations that can be solved."""
        open_slots = {slot for slot in slots if slot not in self.system.attributes["start"]}
        waiting = [[slot for slot in slots_in(row.left, row.right) if slot in open_slots] for row in rows]
        readers: dict[int, list[int]] = {}
        for k, each in enumerate(waiting):
            for slot in each:
                readers.setdefault(slot, []).append(k)
        steps = []
        ready = [k for k, each in enumerate(waiting) if len(each) == 1]
        for k in ready:
            if len(waiting[k]) == 1 and (line := self._assignment(rows[k], slot := waiting[k][0], held=True)):
                steps.append(self._lazy([line]))
                for reader in readers[slot]:
                    waiting[reader].remove(slot)
                    ready += [reader] if len(waiting[reader]) == 1 else []
        for assign in steps:
            with contextlib.suppress(EvaluationError):
                assign()


def expressions_in_rows(rows: Sequence[Row]) -> list[Expr]:
    procedures = {id(row.procedure): row.procedure for row in rows if row.procedure}
    bodies = [node for procedure in procedures.values() for node in expressions_of(procedure.body)]
    return [*[side for row in rows for side in (row.left, row.right)], *bodies]
