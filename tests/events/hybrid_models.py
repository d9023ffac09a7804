"""Seeded causal models with events of every kind, and the probe: one equation that makes a variable needed ahead.

`delay(probe, tau) = v` feeds nothing, so every variable has to keep its values. That needs no expected values.
"""

import random
import re
from typing import NamedTuple

import numpy as np

from modelica_ddae.model.workspace import workspace
from modelica_ddae.pipeline import Settings, reduce_model
from modelica_ddae.read.text import read_text
from modelica_ddae.simulation import RunSettings, simulate_outcome
from modelica_ddae.symbolic.scalarize import scalarize

ALLOWED = {"builtin": 1e-5, "omc": 1e-3}  # of 1 plus a variable's greatest magnitude
RUN = 2.0
PERIODS = (0.1, 0.2, 0.25, 0.3, 0.5)
LAGS = (0.2, 0.25, 0.4, 0.5, 0.37)
STARTS = (0, 0, 0, 1, -0.5, 0.3, 10)


# What stands between these marks is only in the probed model, and what follows up to the last only in the original.
_EITHER = re.compile(r"<<(.*?)\|(.*?)>>")


class Hybrid(NamedTuple):
    original: str
    probed: str


class _Builder:
    """Each part reads only the parts before it, or a `pre` or the past, so the model is causal and events settle."""

    def __init__(self, seed, varies):
        self.varies = varies  # the delay of a probe
        self.random = random.Random(seed)
        self.start = self.random.choice(STARTS)
        self.declarations, self.initial, self.equations, self.algorithms = [], [], [], []
        self.reals, self.integers, self.booleans, self.held, self.states = [], [], [], [], []
        self.switched = []  # Reals that a relation makes jump
        self.conditions = []  # that are used again, so that events coincide
        self.count = 0
        self.probe = None  # that the later parts may read
        self.has_past = self.random.random() < 0.5

    def pick(self, options):
        return self.random.choice(list(options))

    def number(self, low, high):
        return round(self.random.uniform(low, high), 3)

    def declare(self, kind, stem, attributes=""):
        self.count += 1
        self.declarations.append(f"{kind} {stem}{self.count}{attributes};")
        return f"{stem}{self.count}"

    def memory(self, kind, stem, start):
        return self.declare(kind, stem, f"(start = {start}, fixed = true)")

    def clock(self):
        first = f"{self.start + self.pick((0, 0, 0.1, 0.25, 0.05, -0.5, -0.35)):g}"
        if self.random.random() < 0.3:
            first = self.declare("parameter Real", "t", f" = {first}")
        return f"sample({first}, {self.pick(PERIODS)})"

    def condition(self):
        if self.conditions and self.random.random() < 0.3:
            return self.pick(self.conditions)
        options = [self.clock] * 2
        options += [lambda: f"time {self.pick(('>', '>='))} {self.start + self.pick((0, 0.25, 0.5, 0.6, 1)):g}"]
        options += [lambda: f"{self.pick(self.reals)} {self.pick('<>')} {self.number(-0.3, 0.8)}"] * 2
        if self.integers:
            k = self.pick(self.integers)
            forms = (f"change({k})", f"{k} == {self.pick((1, 2))}", f"mod({k}, 2) == 1", f"pre({k}) == 1", f"{k} > 2")
            options += [lambda: self.pick(forms)] * 4
        if self.booleans:
            b, c = self.pick(self.booleans), self.pick(self.booleans)
            simple = (b, b, f"not {b}", f"edge({b})", f"change({b})", f"pre({b})", f"{b} and not pre({c})")
            options += [lambda: self.pick(simple)] * 4
        if self.held:
            options += [lambda: f"change({self.pick(self.held)})"]
        self.conditions.append(self.pick(options)())
        return self.conditions[-1]

    def trigger(self):
        draw = self.random.random()
        if draw < 0.75:
            return self.condition()
        return f"{{{'initial()' if draw < 0.85 else self.condition()}, {self.condition()}}}"

    def hidden(self):
        """A term that is 0, but makes its equation wait for the probe. That equation cannot be tied to its events."""
        return f"<< + max({self.probe} - 1e6, 0)|>>" * bool(self.probe and self.random.random() < 0.3)

    def value(self):
        options = [*self.reals, *self.held, *self.integers, f"(time - ({self.start}))"]
        options += [f"pre({name})" for name in (*self.states, *self.switched, *self.held, *self.integers)]
        return f"({self.pick(options)}{self.hidden()})"

    def drive(self):
        options = [*self.reals, *(f"sin({name})" for name in (*self.held, *self.integers))]
        options += [f"(if {name} then 1 else -0.5)" for name in self.booleans]
        return f"({self.pick(options)}{self.hidden()})"

    def wave(self):
        """If no past is read, the probed model may have it only delayed. Then the lead-in moves it before the start."""
        x, pace, phase, lag = self.declare("Real", "w"), self.number(2, 7), self.number(0, 3), self.pick(LAGS)
        plain = f"{x} = sin({pace}*time + {phase});"
        is_hidden = not self.has_past and self.random.random() < 0.4
        self.equations.append(
            f"<<delay({x}, {lag}) = sin({pace}*(time - {lag}) + {phase});|{plain}>>" if is_hidden else plain
        )
        self.reals.append(x)

    def lag(self):
        is_steady, drive = self.random.random() < 0.4, self.drive()
        x = self.declare("Real", "x") if is_steady else self.memory("Real", "x", self.number(-1, 1))
        self.initial += [f"der({x}) = 0;"] * is_steady
        self.equations.append(f"der({x}) = {self.number(0.5, 4)}*({drive} - {x});")
        self.reals.append(x)
        self.states.append(x)

    def reset(self):
        """Its own reset makes the condition false again, within the event."""
        x, drive = self.memory("Real", "x", self.number(0, 0.5)), self.drive()
        self.equations.append(f"der({x}) = {self.number(1.5, 3)} + 0.3*sin({drive});")
        condition = f"{x} > {self.number(0.85, 1.2)}"
        if self.random.random() < 0.5:
            spike = self.declare("Boolean", "b")
            self.equations.append(f"{spike} = {condition};")
            self.booleans.append(condition := spike)
        self.equations.append(f"when {condition} then reinit({x}, {self.number(-0.2, 0.2)}); end when;")
        self.conditions.append(condition)
        self.reals.append(x)
        self.states.append(x)

    def kicked(self):
        condition, value, x = self.condition(), self.value(), self.memory("Real", "x", self.number(-1, 1))
        self.equations.append(f"der({x}) = -{self.number(0.5, 2)}*{x};")
        self.equations.append(f"when {condition} then reinit({x}, 0.5*pre({x}) + cos({value})); end when;")
        self.reals.append(x)
        self.states.append(x)

    def counter(self):
        first, second, k = self.trigger(), self.condition(), self.memory("Integer", "k", 0)
        other = f" elsewhen {second} then {k} = {self.pick((0, f'pre({k}) + 2'))};" * (self.random.random() < 0.35)
        self.equations.append(f"when {first} then {k} = pre({k}) + 1;{other} end when;")
        self.integers.append(k)

    def transient(self):
        """A value that lasts for one round."""
        condition, k = self.condition(), self.memory("Integer", "k", 0)
        self.equations.append(f"when {condition} then {k} = 1; elsewhen pre({k}) == 1 then {k} = 2; end when;")
        self.integers.append(k)

    def hold(self):
        condition, values = self.trigger(), (self.value(), self.value())
        h = self.memory("discrete Real", "h", self.number(-1, 1))
        body = f"{h} = 0.5*pre({h}) + sin({values[0]} + 2*{values[1]}) + 0.01*time;"
        self.equations.append(f"when {condition} then {body} end when;")
        self.held.append(h)

    def flag(self):
        condition = self.condition()
        b = self.memory("Boolean", "b", "false")
        self.equations.append(f"{b} = {condition};")
        self.booleans.append(b)

    def hysteresis(self):
        x, b = self.pick(self.reals), self.memory("Boolean", "b", self.pick(("false", "true")))
        self.equations.append(f"{b} = {x} > {self.number(0.3, 0.7)} or pre({b}) and {x} > {self.number(-0.3, 0.2)};")
        self.booleans.append(b)

    def machine(self):
        """A ring of steps, as in the library's StateGraph. The first is left at a tick, so that each event ends."""
        size = self.pick((2, 3, 4))
        guards = [self.clock(), *(self.pick(("true", self.condition(), self.condition())) for _ in range(size - 1))]
        active = [self.declare("Boolean", "active") for _ in range(size)]
        following = [self.memory("Boolean", "next", str(place == 0).lower()) for place in range(size)]
        fires = [self.declare("Boolean", "fire") for _ in range(size)]
        for place in range(size):
            self.equations.append(f"{active[place]} = pre({following[place]});")
            self.equations.append(f"{fires[place]} = {active[place]} and ({guards[place]});")
            self.equations.append(f"{following[place]} = {fires[place - 1]} or {active[place]} and not {fires[place]};")
        self.booleans += [*active, self.pick(fires)]

    def algorithm(self):
        first, second, value, x = self.trigger(), self.condition(), self.value(), self.pick(self.reals)
        k, h, y = self.memory("Integer", "k", 0), self.memory("discrete Real", "h", 0), self.declare("Real", "y")
        self.algorithms.append(
            f"when {first} then {k} := {k} + 1; {h} := {h} + cos({value}); end when;\n"
            f"when {second} then {k} := {k} + 3; end when;\n"
            f"{y} := {x}; if {k} > 2 then {y} := {y} + sin({h}); end if;"
        )
        self.integers.append(k)
        self.held.append(h)
        self.reals.append(y)

    def mixed(self):
        drives = self.drive(), self.drive()
        y = self.declare("Real", "y")
        self.equations.append(f"{y} = {self.number(0.3, 1)}*{drives[0]} + {self.number(-1, -0.3)}*{drives[1]};")
        self.reals.append(y)

    def switch(self):
        limit = f"time > {self.start + self.pick((0.25, 0.6, 1.13)):g}"
        condition = self.pick((limit, f"{self.pick(self.reals)} > {self.number(-0.3, 0.8)}"))
        drive, y = self.drive(), self.declare("Real", "y")
        self.equations.append(f"{y} = if {condition} then 1.5 + 0.3*{drive} else -1;")
        self.conditions.append(f"{y} > 0.1")
        self.switched.append(y)
        self.reals.append(y)

    def past(self):
        if not self.has_past:
            return
        source, y = self.pick([*self.reals, *self.held]), self.declare("Real", "y")
        self.equations.append(f"{y} = delay({source}, {self.pick(LAGS)});")
        self.reals.append(y)

    def add_probe(self):
        name = self.pick([*self.reals[1:], *self.integers, *self.held, *self.booleans] or self.reals)
        value, lag = f"if {name} then 1 else 0" if name in self.booleans else name, self.pick(LAGS)
        self.count += 1
        self.probe = f"probe{self.count}"
        self.declarations.append(f"<<Real {self.probe};|>>")
        if self.random.random() < 0.3:
            lag = self.declare("parameter Real", "tau", f" = {lag}")
        lag = f"{lag}*(1 + 0.3*sin(1.3*time)), 1.3*{lag}" if self.varies else lag
        self.equations.append(f"<<delay({self.probe}, {lag}) = {value};|>>")

    def text(self):
        lines = ["model Hybrid", *self.declarations, *["initial equation"] * bool(self.initial), *self.initial]
        lines += ["equation", *self.equations]
        lines += [line for algorithm in self.algorithms for line in ("algorithm", algorithm)]
        lines += [f"annotation(experiment(StartTime = {self.start}, StopTime = {self.start + RUN:g}));", "end Hybrid;"]
        return "\n".join(lines) + "\n"


_PARTS = (
    *("lag", "reset", "kicked", "counter", "counter", "transient", "hold", "hold", "flag", "hysteresis", "machine"),
    *("algorithm", "mixed", "switch", "past", "past", "wave"),
)


def hybrid_model(seed, varies=False):
    """Some parts, a probe, more parts, and sometimes a second probe."""
    builder = _Builder(seed, varies)
    builder.wave()
    for is_first in (True, False):
        for _ in range(builder.pick(range(2, 6) if is_first else range(1, 5))):
            getattr(builder, builder.pick(_PARTS))()
        if is_first or builder.random.random() < 0.3:
            builder.add_probe()
    text = builder.text()
    return Hybrid(_EITHER.sub(r"\2", text), _EITHER.sub(r"\1", text))


def run(text, engine="builtin"):
    """On a grid whose inner times are no round numbers, so that they fall on no event."""
    with workspace(release=True):
        outcome = reduce_model(scalarize(read_text(text, "Hybrid.mo")), Settings())
        tolerance = 1e-9 if engine == "builtin" else None
        return simulate_outcome(outcome, RunSettings(engine=engine, intervals=97, tolerance=tolerance))


def changed(original, probed, engine="builtin"):
    """The variables that a run has not kept, each with the first time. The stop time does not count, as an event
    may fall on it. Nor does the start time on omc, which finds an event there a little later.
    """
    found, inside = {}, slice(int(engine == "omc"), -1)
    for name in original.names:
        expected, actual = original[name][inside], probed[name][inside]
        is_wrong = ~(np.abs(actual - expected) <= ALLOWED[engine] * (1 + np.abs(expected).max()))
        if is_wrong.any():
            found[name] = float(original.time[inside][np.argmax(is_wrong)])
    return found
