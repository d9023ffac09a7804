"""Sorted blocks as generated code over the list of all slots' values."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from ...messages.errors import Position, SimulationError, located
from ...model import algebra
from ...model.expression import NUMBERS, SELECTIONS, ZERO, Expr, make, names_in, walk
from ...model.flat import Clause, Effect, expressions_of
from ..runtime.loops import LinearLoop, MixedLoop, NonlinearLoop, Unknowns
from ..runtime.matrices import Sparsity
from ..runtime.operators import EvaluationError
from ..runtime.zero_crossings import ZeroCrossings
from ..system import Row, SlotSystem, SlotTypes, crossings_in, slots_in
from .blocks import Block, sort, upstream
from .functions import Library
from .linear import linear_form
from .module import CodeLine
from .source import Coder

_CROSSING_CALLS = {"crossing": "hold", "pick": "pick", "magnitude": "magnitude"}


class Action(NamedTuple):
    """An effect that an evaluation asks for. It is carried out only if the evaluation turns out to be no trial."""

    name: str  # assert, reinit, terminate or print
    position: Position | None
    arguments: tuple[Any, ...]


class Dynamics(NamedTuple):
    """`rates` computes the derivatives of the states, by the `blocks`. After it, `rest` computes all else."""

    rates: Callable[[], None]
    rest: Callable[[], None]
    blocks: list[Block]


class _SlotCoder(Coder):
    def __init__(self, library: Library, types: SlotTypes) -> None:
        super().__init__(library, {}, types)
        self._remembered: dict[Expr, str] = {}

    def rank(self, node: Expr) -> int:
        return super().rank(node) if node.op in SELECTIONS else 0

    def write(self, node: Expr) -> str:
        op = node.op
        if op == "slot":
            return f"v[{int(node.value)}]"
        if op in _CROSSING_CALLS:
            return f"{_CROSSING_CALLS[op]}({int(node.value)}, {self.codes(node.args)})"
        if op == "held":
            return f"held[{int(node.value)}]"
        if op in ("recall", "carried"):
            return f"{op}({int(node.value)}, {self.codes(node.args)})"
        return super().write(node)

    def call(self, node: Expr) -> str:
        """Each scalar of a call's results is an equation of its own, so the last results are remembered."""
        text = super().call(node)
        function = self.model.functions.get(node.name)
        if function is None or function.purity == "impure" or not function.outputs:
            return text
        first = function.outputs[0]
        is_scalar = len(function.outputs) == 1 and not first.dimensions and first.type not in self.model.records
        if is_scalar or crossings_in(node) or names_in(node):
            return text
        if node not in self._remembered:
            last = self.module.constant([None, None])
            key = "".join([f"v[{slot}], " for slot in slots_in(node)])
            lines = [f"key = ({key})", f"if key != {last}[0]: {last}[:] = key, {text}", f"return {last}[1]"]
            self._remembered[node] = self.module.define([CodeLine(line) for line in lines]) + "()"
        return self._remembered[node]

    def effect(self, clause: Effect) -> str:
        call = clause.call
        if call.op != "builtin" or call.name not in ("assert", "reinit", "terminate", "print"):
            return super().effect(clause)
        head = f"actions.append(Action({self.module.constant(call.name)}, {self.module.constant(clause.position)}, "
        if call.name == "assert":
            return f"if not {self.code(call.args[0])}: {head}({self.codes(call.args[1:])})))"
        if call.name == "reinit":
            return f"{head}({int(call.args[0].value)}, {self.code(call.args[1])})))"
        return f"{head}({self.codes(call.args)})))"


class Programs:
    """Compiles parts of one system. They all work on `values`, and leave their effects in `actions`."""

    def __init__(self, system: SlotSystem) -> None:
        self.system = system
        self.values: list[Any] = [0.0] * len(system.slots)
        self.nominal = [1.0] * len(system.slots)
        self.actions: list[Action] = []
        self.crossings = ZeroCrossings(system.crossings)
        self.iterated: list[int] = []  # the slots whose last value is the guess for their next
        self.is_starting = True  # so the values are start values, not a solution yet
        library = Library(system.model)
        self.module = library.module
        self._coder = _SlotCoder(library, system.types)
        self.module.names |= {"v": self.values, "actions": self.actions, "Action": Action, "held": self.crossings.held}
        self.module.names |= {name: getattr(self.crossings, name) for name in _CROSSING_CALLS.values()}

    def _lazy(self, lines: Sequence[CodeLine]) -> Callable[[], Any]:
        """A function that is compiled together with the program that it is part of."""
        name, names = self.module.define(lines), self.module.names
        return self.module.guarded(lambda: names[name]())

    def compile(self, blocks: Sequence[Block], effects: Sequence[Clause] = ()) -> Callable[[], None]:
        lines = [line for block in blocks for line in self._block(block)]
        return self._function(self.module.define([*lines, *self._coder.statements(effects)]))

    def _function(self, name: str) -> Callable[[], Any]:
        return self.module.guarded(self.module.function(name))

    def compile_run(self, blocks: Sequence[Block]) -> Dynamics:
        """Compiles the equations for the run. The parameters must have their values, which scale the loops."""
        self.iterated.clear()
        self.is_starting = False
        states = self.system.states
        needed = upstream(blocks, range(states + 1, 2 * states + 1))
        dynamic = list(compress(blocks, needed))
        rest = [block for block, is_needed in zip(blocks, needed, strict=True) if not is_needed]
        return Dynamics(self.compile(dynamic), self.compile(rest, self.system.effects), dynamic)

    def expressions(self, nodes: Sequence[tuple[Expr, Position | None]]) -> list[Any]:
        """The present values of these expressions."""
        if not nodes:
            return []
        lines = [
            CodeLine("return ["),
            *[CodeLine(f"{self._coder.code(node)},", at) for node, at in nodes],
            CodeLine("]"),
        ]
        values: list[Any] = self._function(self.module.define(lines))()
        return values

    def _block(self, block: Block) -> list[CodeLine]:
        first = block.rows[0]
        with located(first.position):
            if first.procedure and sorted(block.slots) == sorted(first.procedure.outputs):
                if all(row.procedure is first.procedure for row in block.rows):
                    return self._coder.statements(first.procedure.body)
            elif len(block.rows) == 1 and (line := self._assignment(first, block.slots[0])):
                return [line]
            return [CodeLine(f"{self.module.constant(self._loop(block))}()", first.position)]

    def _assignment(self, row: Row, slot: int, held: bool = False) -> CodeLine | None:
        """The row solved for the slot. With `held`, the slot may also occur in the arguments of its zero crossings."""
        coder, target = self._coder, self.system.node(slot)
        if row.procedure:
            return None
        for side, other in ((row.left, row.right), (row.right, row.left)):
            if side is target and ((held and target.name != "Real") or target not in walk(other)):
                return CodeLine(f"v[{slot}] = {coder.converted(other, target)}", row.position)
        if not held and target in walk(*crossings_in(row.left, row.right)):
            return None
        form = linear_form(row.left, row.right, (slot,))
        if form is None or target.name not in ("Real", "Integer"):
            return None
        factor, value = form.coefficients.get(slot, ZERO), algebra.negate(form.rest)
        if factor.op in NUMBERS and factor.value:
            text = f"{coder.code(value)} / {coder.code(factor)}"
        else:
            text = f"quotient({coder.code(value)}, {coder.code(factor)}, v[{slot}])"
        return CodeLine(f"v[{slot}] = {text if target.name == 'Real' else f'round({text})'}", row.position)

    def _loop(self, block: Block) -> Callable[[], None]:
        system = self.system
        real = [k for k, slot in enumerate(block.slots) if system.slots[slot].type == "Real"]
        rows, slots = [block.rows[k] for k in real], [block.slots[k] for k in real]
        discrete = [(row, slot) for row, slot in zip(*block[:2], strict=True) if system.slots[slot].type != "Real"]
        own = crossings_in(*_expressions(rows))
        if not discrete and not own:
            return self.solver(rows, slots)
        continuous = self.solver(rows, slots) if rows else lambda: None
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
                    decide += self._coder.statements(row.procedure.body)
        which, names = [int(node.value) for node in own], system.listed(block.slots)
        chosen = [slot for _, slot in discrete]
        return MixedLoop(continuous, self._lazy(decide), slots, chosen, which, self.values, self.crossings, names)

    def solver(self, rows: list[Row], slots: list[int]) -> Callable[[], None]:
        """Solves equations of Reals together, while all else is held. There need not be as many rows as slots."""
        system, code = self.system, self._coder.code
        column = {slot: k for k, slot in enumerate(slots)}
        weights = np.array([self._weight(slot) for slot in slots])
        nominal = np.array([self.nominal[s] for s in slots])
        unknowns = Unknowns(self.values, slots, nominal, weights, system.listed(slots))
        inner = [node for node in crossings_in(*_expressions(rows)) if not column.keys().isdisjoint(slots_in(node))]
        forms = [None if row.procedure else linear_form(row.left, row.right, column) for row in rows]
        linear = [form for form in forms if form is not None]
        if len(linear) == len(rows) and not any(system.crossings[int(node.value)].passive for node in inner):
            lines = [CodeLine("return (")]
            for row, form in zip(rows, linear, strict=True):
                lines.append(CodeLine(self._coder.codes(list(form.coefficients.values())), row.position))
            lines.append(CodeLine("), ("))
            lines += [
                CodeLine(f"{code(algebra.negate(f.rest))},", row.position) for row, f in zip(rows, linear, strict=True)
            ]
            pattern = Sparsity([[column[slot] for slot in form.coefficients] for form in linear], len(slots))
            return LinearLoop(unknowns, pattern, self._lazy([*lines, CodeLine(")")]), bool(inner))
        reads = [[int(r.left.value), *r.procedure.inputs] if r.procedure else slots_in(r.left, r.right) for r in rows]
        pattern = Sparsity([[column[slot] for slot in each if slot in column] for each in reads], len(slots))
        loop = NonlinearLoop(unknowns, pattern, self._lazy(self._residuals(rows)))
        if 1 < len(slots) == len(rows) and self.is_starting:
            loop.improve_guess = lambda: self._improve_guess(rows, slots)
        self.iterated += slots
        return loop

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
            lines += self._coder.statements(procedure.body)
            lines += [CodeLine(f"g{slot}, v[{slot}] = v[{slot}] - g{slot}, g{slot}") for slot in outputs]
        if procedures:  # of the iterates' effects, only the last count
            mine = self.module.constant([])
            lines.insert(0, CodeLine(f"actions[:] = [a for a in actions if a not in {mine}]; count = len(actions)"))
            lines.append(CodeLine(f"{mine}[:] = actions[count:]"))
        for row in rows:
            difference = make("sum", (row.left, make("neg", (row.right,))))
            text = f"g{int(row.left.value)}" if row.procedure else self._coder.code(difference)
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
        names = []
        ready = [k for k, each in enumerate(waiting) if len(each) == 1]
        for k in ready:
            if len(waiting[k]) == 1 and (line := self._assignment(rows[k], slot := waiting[k][0], held=True)):
                names.append(self.module.define([line]))
                for reader in readers[slot]:
                    waiting[reader].remove(slot)
                    ready += [reader] if len(waiting[reader]) == 1 else []
        for name in names:
            with contextlib.suppress(EvaluationError):
                self._function(name)()


def _expressions(rows: Sequence[Row]) -> list[Expr]:
    procedures = {id(row.procedure): row.procedure for row in rows if row.procedure}
    bodies = [node for procedure in procedures.values() for node in expressions_of(procedure.body)]
    return [*[side for row in rows for side in (row.left, row.right)], *bodies]
