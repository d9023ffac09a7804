"""Random plants with one or two delays that vary, whose output is prescribed. They are solvable by construction.

A plant is a chain of stages from its input `x0` to its output. Delay times grow more slowly than time, an echo is later
and weaker than its direct path, and the reference is smooth at its start.
"""

import random
from typing import NamedTuple

STOP_TIME = 2.0


class VaryingSystem(NamedTuple):
    text: str
    inputs: dict[str, str]


def varying_system(seed: int) -> VaryingSystem:
    return _Builder(seed).build()


class _Builder:
    def __init__(self, seed):
        self.random = random.Random(seed)
        self.declarations, self.equations, self.inputs = [], [], {}
        self.count = 0

    def number(self, least, most):
        return round(self.random.uniform(least, most), 2)

    def wave(self, size):
        return f"{size:.3g}*sin({self.number(0.5, 2)}*time + {self.number(0, 6)})"

    def new(self, stem, attributes=""):
        self.count += 1
        self.declarations.append(f"Real {stem}{self.count}{attributes};")
        return f"{stem}{self.count}"

    def state(self, rate):
        name = self.new("s", f"(start = {self.number(-0.5, 0.5)}, fixed = true)")
        self.equations.append(f"der({name}) = {rate} - {self.number(0.5, 1.5)}*{name};")
        return name

    def delay_time(self, middle):
        """Within 0.2 of `middle`, with a slope of at most 0.6."""
        kind = self.random.choice(["time", "time", "state", "variable", "input"])
        if kind == "state":
            return f"{middle} + 0.2*tanh({self.state(self.wave(1))})"
        if kind == "input":
            self.inputs[name := f"w{len(self.inputs)}"] = self.wave(1)
            self.declarations.append(f"input Real {name};")
            return f"{middle} + 0.2*{name}"
        if kind == "variable":
            self.equations.append(f"{(flow := self.new('q'))} = 1 + {self.wave(0.15)};")
            return f"{middle}/{flow}"
        return f"{middle} + {self.wave(self.number(0.05, 0.2))}"

    def varying(self, before, after):
        middle = self.number(0.3, 0.7)
        times = f"{self.delay_time(middle)}, {round(middle + self.number(0.2, 0.6), 2)}"
        direct = f"delay({before}, {times})"
        kind = self.random.choice(["plain", "plain", "echo", "varying echo", "reader", "nonlinear", "state", "loop"])
        if kind == "echo":
            direct += f" + {self.number(-0.5, 0.5)}*delay({before}, {round(middle + self.number(0.3, 1), 2)})"
        elif kind == "varying echo":
            direct += f" + {self.number(-0.5, 0.5)}*delay({before}, {self.delay_time(round(middle + 0.6, 2))}, 2)"
        elif kind == "reader":
            self.state(direct)
        elif kind == "nonlinear":
            direct = self.random.choice([f"{direct} + 0.3*sin({direct})", f"delay({before} + 0.1*{before}^3, {times})"])
        elif kind == "state":  # the delay hides a derivative, so what is before it keeps its initial condition
            self.declarations[self.declarations.index(f"Real {before};")] = f"Real {before}(start = 0, fixed = true);"
            direct = f"delay(der({before}), {times}) + {direct}"
        elif kind == "loop":
            direct += f" + 0.4*{self.state(direct)}"
        self.equations.append(f"{after} = {direct};")
        return kind

    def stage(self, kind, before, after):
        if kind == "lag":
            self.equations.append(f"{self.number(0.2, 1)}*der({after}) + {after} = {self.number(0.5, 2)}*{before};")
        elif kind == "fixed":
            self.equations.append(f"{after} = delay({before}, {self.number(0.1, 0.5)});")
        else:
            self.equations.append(f"{after} = {before} + 0.3*tanh({before}) + {self.wave(0.3)};")

    def build(self):
        rng = self.random
        kinds = ["varying"] * rng.randint(1, 2) + rng.sample(["lag", "fixed", "static"], rng.randint(0, 2))
        before = self.new("x")
        for kind in rng.sample(kinds, len(kinds)):
            after = self.new("x")
            self.varying(before, after) if kind == "varying" else self.stage(kind, before, after)
            before = after
        reference = self.wave(1) if rng.random() < 0.5 else self.state(self.wave(1))
        self.equations.append(f"{before} = {reference};")
        if rng.random() < 0.3:
            self.declarations.append("discrete Real held(start = 0, fixed = true);")
            self.equations.append(f"when sample(0.13, 0.31) then held = {before} + x1; end when;")
        rng.shuffle(self.equations)
        start = rng.choice([0, 0, -0.5, 1])
        lines = ["model M", *self.declarations, "equation", *self.equations]
        lines.append(f"annotation(experiment(StartTime = {start}, StopTime = {start + STOP_TIME}));")
        return VaryingSystem("\n  ".join(lines) + "\nend M;\n", self.inputs)
