"""A model as equations over numbered slots, with nothing temporal left in them.

A slot holds one value: time, a variable, a derivative, a `pre`, what a delay returns, a when-condition. Beside the
nodes of `model.expression`, expressions here have these:

| op | name | value | args |
|---|---|---|---|
| slot | its type | which | |
| crossing | its kind | which | argument, and its slope if that is linear in time |
| pick | | which zero crossing | two values, and the slope of their difference: `max`, or `min` |
| magnitude | | which zero crossing | argument, and its slope: `abs` |
| held | | which zero crossing | none: the value that the zero crossing holds |
| recall | | which delay | a crossing that holds the last breakpoint before the time that is read; the delay time |
| carried | | which transport | the end; a crossing that holds the last breakpoint before its label; that label |
"""

from __future__ import annotations

import functools
from dataclasses import dataclass, field
from typing import NamedTuple

from ..messages.errors import Position
from ..messages.phrases import listing
from ..model.expression import Expr, make, walk
from ..model.flat import Clause, Model, Variable
from ..model.types import Type, Types
from ..symbolic.expansion.scope import ModelScope

TIME_SLOT = 0


class Slot(NamedTuple):
    name: str
    type: str = "Real"
    kind: str = "continuous"  # or discrete, parameter
    variable: Variable | None = None


class Procedure(NamedTuple):
    """An algorithm section."""

    body: tuple[Clause, ...]
    outputs: tuple[int, ...]
    inputs: tuple[int, ...]


class Row(NamedTuple):
    """One equation. An algorithm has one for each output, which is then both `left` and `right`."""

    left: Expr
    right: Expr
    position: Position | None = None
    explicit: bool = False  # it can only give the slot on its left
    procedure: Procedure | None = None


class ZeroCrossing(NamedTuple):
    """A step function of a real argument, whose value is held between events.

    A passive one makes no event in Modelica (`noEvent`, `abs`, `max`). It is watched for the sake of accuracy.
    """

    kind: str  # a relation, floor, ceil, div, sign, value or breakpoints
    passive: bool
    timed: bool
    position: Position | None
    delay: int = -1  # of the kind `breakpoints`: their key


class Delay(NamedTuple):
    output: int
    signal: int  # the slot of its argument
    time: Expr
    longest: Expr | None  # that `time` may be, if that is declared and known from the start
    varies: bool
    position: Position | None


class Transport(NamedTuple):
    """A `spatialDistribution`. Its breakpoints have the key `-1 - k`, where k is its place among the transports."""

    signals: tuple[int, ...]  # the slots of the two inflows and of the position
    points: tuple[Expr, ...]
    values: tuple[Expr, ...]
    position: Position | None


class Sample(NamedTuple):
    slot: int
    start: Expr
    interval: Expr
    position: Position | None


@dataclass
class SlotSystem:
    """Slot 0 is time. The states follow, and then their derivatives."""

    model: Model
    states: int = 0
    slots: list[Slot] = field(default_factory=list)
    named: dict[str, int] = field(default_factory=dict)
    attributes: dict[str, dict[int, Expr]] = field(default_factory=dict)  # start, fixed, nominal
    bindings: dict[int, Expr] = field(default_factory=dict)
    inputs: dict[str, int] = field(default_factory=dict)
    pre: dict[int, int] = field(default_factory=dict)
    flags: dict[str, int] = field(default_factory=dict)  # initial, terminal, event
    rows: list[Row] = field(default_factory=list)
    effects: list[Clause] = field(default_factory=list)
    start_rows: list[Row] = field(default_factory=list)  # in place of `rows` at the first instant
    initial_rows: list[Row] = field(default_factory=list)
    initial_effects: list[Clause] = field(default_factory=list)
    guarded: set[Position | None] = field(default_factory=set)  # where the effects inside when-clauses are
    crossings: list[ZeroCrossing] = field(default_factory=list)
    delays: list[Delay] = field(default_factory=list)
    transports: list[Transport] = field(default_factory=list)
    samples: list[Sample] = field(default_factory=list)
    long_sums: set[int] = field(default_factory=set)  # the slots that stand for one each

    @functools.cached_property
    def types(self) -> SlotTypes:
        return SlotTypes(self.model, {})

    @functools.cached_property
    def scope(self) -> ModelScope:
        return ModelScope(self.model)

    def bound(self, slot: int, attribute: str, otherwise: float) -> float:
        """The `min` or `max` of a slot, if it has one that parameters decide."""
        variable = self.slots[slot].variable
        number = self.scope.number(variable.attribute(attribute)) if variable else None
        return otherwise if number is None else number

    def node(self, slot: int) -> Expr:
        return make("slot", (), self.slots[slot].type, slot)

    def listed(self, slots: list[int]) -> str:
        """The names of these slots, for a message."""
        return listing([self.slots[slot].name for slot in slots], 6)


class SlotTypes(Types):
    def _infer(self, node: Expr) -> Type:
        if node.op == "slot":
            return Type(node.name)
        if node.op == "crossing":
            if node.name == "value":
                return self.of(node.args[0])
            return Type("Integer" if node.name.isalpha() else "Boolean")
        if node.op in ("held", "recall", "carried"):
            return Type("Boolean" if node.op == "held" else "Real")
        return super()._infer(node)


def slots_in(*roots: Expr) -> list[int]:
    return [int(node.value) for node in walk(*roots) if node.op == "slot"]


def crossings_in(*roots: Expr) -> list[Expr]:
    return [node for node in walk(*roots) if node.op in ("crossing", "pick", "magnitude")]
