"""Expressions over slots and zero crossings as Python source."""

from __future__ import annotations

from collections.abc import Set
from typing import Any, NamedTuple

from ...messages.errors import Position
from ...model.expression import SELECTIONS, Expr, names_in
from ...model.flat import Effect
from ..system import SlotTypes, crossings_in, slots_in
from .functions import Library
from .module import CodeLine
from .source import Coder

CROSSING_CALLS = {"crossing": "hold", "pick": "pick", "magnitude": "magnitude"}


class Action(NamedTuple):
    """An effect that an evaluation asks for. It is carried out only if the evaluation turns out to be no trial."""

    name: str  # assert, reinit, terminate or print
    position: Position | None
    arguments: tuple[Any, ...]


class SlotCoder(Coder):
    """With `held`, for the time between events: these zero crossings hold a value and have no need of an argument."""

    def __init__(self, library: Library, types: SlotTypes, held: Set[int] | None = None) -> None:
        super().__init__(library, {}, types)
        self.is_held, self._held = held is not None, held or frozenset()
        self._remembered: dict[Expr, str] = {}

    def rank(self, node: Expr) -> int:
        return super().rank(node) if node.op in SELECTIONS else 0

    def write(self, node: Expr) -> str:
        op = node.op
        if op == "slot":
            return f"v[{int(node.value)}]"
        if op in CROSSING_CALLS:
            call = f"{CROSSING_CALLS[op]}({int(node.value)}, {self.codes(node.args)})"
            is_kept = op == "crossing" and int(node.value) in self._held
            return f"(h if (h := held[{int(node.value)}]) is not None else {call})" if is_kept else call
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
