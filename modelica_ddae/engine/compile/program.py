"""Sorted blocks as generated code over the list of all slots' values."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from ...messages.errors import Position
from ...model.expression import Expr
from ...model.flat import Clause
from ..runtime.zero_crossings import ZeroCrossings
from ..system import SlotSystem
from .block_code import BlockCoder, Store
from .blocks import Block
from .functions import Library
from .module import CodeLine
from .slot_code import CROSSING_CALLS, Action, SlotCoder


class Programs:
    """Compiles parts of one system. They all work on `values`, and leave their effects in `actions`."""

    def __init__(self, system: SlotSystem) -> None:
        self.system = system
        self.values: list[Any] = [0.0] * len(system.slots)
        self.nominal = [1.0] * len(system.slots)
        self.actions: list[Action] = []
        self.crossings = ZeroCrossings(system.crossings)
        self.store = Store(system, self.values, self.nominal, self.crossings)
        self.library = Library(system.model)
        self.module = self.library.module
        self.blocks = BlockCoder(self.store, SlotCoder(self.library, system.types), is_starting=True)
        self.module.names |= {"v": self.values, "actions": self.actions, "Action": Action, "held": self.crossings.held}
        self.module.names |= {name: getattr(self.crossings, name) for name in CROSSING_CALLS.values()}

    def compile(self, blocks: Sequence[Block], effects: Sequence[Clause] = ()) -> Callable[[], None]:
        lines = [line for block in blocks for line in self.blocks.lines(block)]
        return self.blocks.function([*lines, *self.blocks.coder.statements(effects)])

    def expressions(self, nodes: Sequence[tuple[Expr, Position | None]]) -> list[Any]:
        """The present values of these expressions."""
        if not nodes:
            return []
        items = [CodeLine(f"{self.blocks.coder.code(node)},", at) for node, at in nodes]
        values: list[Any] = self.blocks.function([CodeLine("return ["), *items, CodeLine("]")])()
        return values
