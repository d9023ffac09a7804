"""A run that starts far from time 0 counts its time from the start. At 1.7e9 s, doubles are 2e-7 s apart."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..messages.errors import Diagnostic
from ..model import algebra
from ..model.expression import RELATIONS, TIME, Expr, builtin, is_builtin, make, real, rewriter
from ..model.flat import Model, map_clauses
from ..model.trajectories import Trajectories
from .integration.machine import Input

_FAR = 1e4  # runs
_ROUNDINGS = 100  # of the start time, against the run: the finest tolerance for a model that computes with `time`


class Origin:
    def __init__(self, times: NDArray[np.float64]) -> None:
        self.span = float(times[-1] - times[0])
        self.time = float(times[0]) if abs(times[0]) > _FAR * self.span > 0 else 0.0
        self.finest_tolerance = 0.0

    def _limit_tolerance(self) -> None:
        self.finest_tolerance = min(_ROUNDINGS * math.ulp(self.time) / self.span, 1e-3)

    def model(self, model: Model) -> Model:
        """A comparison of `time` and a clock lose no digits. Any other use of `time` has those that it had."""
        origin = real(self.time)

        def rule(node: Expr) -> Expr | None:
            if node is TIME:
                self._limit_tolerance()
                return make("sum", (TIME, origin))
            if node.op in RELATIONS and TIME in node.args:
                return make(node.op, tuple(arg if arg is TIME else since(arg) for arg in node.args))
            return builtin("sample", since(node.args[0]), *node.args[1:]) if is_builtin(node, "sample") else None

        def since(time: Expr) -> Expr:
            return make("sum", (move(time), algebra.negate(origin)))

        move = rewriter(rule)
        if not self.time:
            return model
        initial = map_clauses(model.initial_equations, move)
        self.finest_tolerance = 0.0
        return replace(model, equations=map_clauses(model.equations, move), initial_equations=initial)

    def inputs(self, inputs: Mapping[str, Input]) -> Mapping[str, Input]:
        return {name: self._input(each) for name, each in inputs.items()} if self.time else inputs

    def _input(self, given: Input) -> Input:
        """Just before a break, the sum would round to the break itself."""
        self._limit_tolerance()

        def value(since: float) -> float:
            time = self.time + since
            return given.value(math.nextafter(time, -math.inf) if time - self.time > since else time)

        return Input(value, [time - self.time for time in given.breaks])

    def told(self, diagnostic: Diagnostic) -> Diagnostic:
        if not (self.time and diagnostic.message.startswith(("At time", "The model ended"))):
            return diagnostic
        return replace(diagnostic, message=f"{diagnostic.message} That time counts from the start, {self.time:.17g}.")

    def result(self, rows: Trajectories) -> Trajectories:
        return replace(rows, time=rows.time + self.time, diagnostics=tuple(map(self.told, rows.diagnostics)))
