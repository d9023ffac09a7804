"""Random delay systems that are solvable by construction.

Each equation j is matched to the variable j. Offsets are drawn first: a lead for each variable, a shift for each
equation, and how often it may be differentiated. Every other term is then drawn from those that the offsets allow, so
none lies in the future and none is a higher derivative than the system can supply. The matched term outweighs all
other terms of the highest order together, at any lag, so the Jacobian is regular, at the start too, and jumps die out.
Equations are shuffled, and nothing of the construction reaches the reduction.
"""

from __future__ import annotations

import random
from typing import NamedTuple

LAGS = [(0, 0), (1, 0), (0, 1), (1, 1), (2, 0)]  # multiples of the two delays
STOP_TIME = 2.0


class System(NamedTuple):
    text: str
    inputs: dict[str, str]


class Unknown(NamedTuple):
    name: str
    lead: float
    lag: tuple[int, int] = (0, 0)  # of the matched term
    order: int = 0  # of the matched term
    differentiations: int = 0
    fixed: bool = False


def random_system(seed: int) -> System:
    return _Builder(seed).build()


class _Builder:
    def __init__(self, seed: int) -> None:
        self.seed = seed
        self.random = rng = random.Random(seed)
        self.a = round(rng.uniform(0.25, 0.5), 2)
        self.b = rng.choice([2 * self.a, round(rng.uniform(0.3, 0.7), 2), rng.uniform(0.3, 0.7)])
        self.nonlinear = rng.random() < 0.5
        self.declarations = [f"parameter Real a = {self.a}, b = {self.b};"]
        self.equations: list[str] = []
        self.initial: list[str] = []
        self.inputs: dict[str, str] = {}
        self.drivers: list[Unknown] = []  # inputs and discrete variables
        self.unknowns = [self._unknown(f"x{k + 1}") for k in range(rng.randint(3, 8))]

    def build(self) -> System:
        rng = self.random
        if rng.random() < 0.35:
            self.declarations.append("input Real w;")
            self.inputs["w"] = self._wave()
            self.drivers.append(Unknown("w", float("inf")))
        if rng.random() < 0.4:
            self._when()
        self.equations += [self._equation(unknown) for unknown in self.unknowns]
        rng.shuffle(self.equations)
        lines = [f"model Random{self.seed}", *(f"  {line}" for line in self.declarations)]
        lines += ["initial equation", *(f"  {line}" for line in self.initial)] if self.initial else []
        lines += ["equation", *(f"  {line}" for line in self.equations)]
        start = rng.choice([0, 0, 0, -0.5, 1])
        lines += [f"  annotation(experiment(StartTime = {start}, StopTime = {start + STOP_TIME}));"]
        return System("\n".join([*lines, f"end Random{self.seed};", ""]), self.inputs)

    def _length(self, lag: tuple[int, int]) -> float:
        return lag[0] * self.a + lag[1] * self.b

    def _number(self, least: float, most: float) -> float:
        return round(self.random.uniform(least, most), 2)

    def _wave(self) -> str:
        return f"{self._number(0.3, 1)}*sin({self._number(0.5, 3)}*time + {self._number(0.1, 3)})"

    def _unknown(self, name: str) -> Unknown:
        rng = self.random
        order = int(rng.random() < 0.5)
        lead = self._length(rng.choice(LAGS[:1] + LAGS[:4]))
        lag = rng.choice(LAGS[:1] * 3 + LAGS[1:3])
        fixed, value = bool(order) and rng.random() < 0.85, self._number(-1, 1)
        modifiers = f"(start = {value}, fixed = true)" if fixed else ""
        if order and not fixed:
            self.initial.append(f"{name} = {value};")
        history = f" annotation(__DDAE(history = {self._wave()}))" if rng.random() < 0.08 else ""
        self.declarations.append(f"Real {name}{modifiers}{history};")
        return Unknown(name, lead, lag, order, rng.choice([0, 0, 1, 1, 2]), fixed)

    def _delayed(self, text: str, lag: tuple[int, int]) -> str:
        parts = ["a"] * lag[0] + ["b"] * lag[1]
        if len(parts) == 2 and self.random.random() < 0.5:
            return f"delay(delay({text}, {parts[0]}), {parts[1]})"
        return f"delay({text}, {' + '.join(parts)})" if parts else text

    def _allowed_lags(self, read: Unknown, shift: float) -> list[tuple[int, int]]:
        return sorted((lag for lag in LAGS if read.lead - shift + self._length(lag) > -1e-9), key=self._length)

    def _lag(self, read: Unknown, shift: float) -> tuple[int, int] | None:
        """Mostly the shortest, which is what makes shifts spread."""
        lags = self._allowed_lags(read, shift)
        return None if not lags else lags[0] if self.random.random() < 0.6 else self.random.choice(lags)

    def _term(self, name: str, order: int, lag: tuple[int, int]) -> str:
        """Its slope in the variable is at most 1."""
        rng = self.random
        wrap = rng.choice(["{}", "sin({})", "tanh({})", "cos(time)*{}"]) if self.nonlinear else "{}"
        if order and rng.random() < 0.4:
            return wrap.format(f"der({self._delayed(name, lag)})")
        inner = f"der({name})" if order else name
        return self._delayed(wrap.format(inner), lag) if rng.random() < 0.3 else wrap.format(self._delayed(inner, lag))

    def _equation(self, own: Unknown) -> str:
        rng = self.random
        shift = own.lead + self._length(own.lag)
        matched = self._delayed(f"der({own.name})" if own.order else own.name, own.lag)
        left = [matched if rng.random() < 0.5 else f"{self._number(1, 2)}*{matched}"]
        if self.nonlinear and rng.random() < 0.25:
            left.append(f"0.2*sin({matched})")
        if own.order and rng.random() < 0.7:
            left.append(f"{self._number(0.3, 1.5)}*{self._delayed(own.name, own.lag)}")
        right = [self._wave()] if rng.random() < 0.7 else [str(self._number(0.1, 1))]
        for read in rng.choices(self.unknowns, k=rng.randint(1, 3)):
            highest = read.order + read.differentiations - own.differentiations
            lag = self._lag(read, shift)
            if highest >= 0 and lag is not None:
                order = int(highest > 0 and rng.random() < 0.6)
                weight = self._number(0.1, 0.2) if order == highest else self._number(0.2, 0.8)
                right.append(f"{rng.choice('+-')} {weight}*{self._term(read.name, order, lag)}")
        for driver in self.drivers:
            lag = self._lag(driver, shift)
            if lag is not None and rng.random() < 0.4:
                right.append(f"+ {self._number(0.2, 1)}*{self._delayed(driver.name, lag)}")
        return f"{' + '.join(left)} = {' '.join(right)};"

    def _when(self) -> None:
        """What acts back on the system reads only states, so it closes no algebraic loop."""
        rng = self.random
        clock = f"sample({self._number(0.1, 0.6)}, {self._number(0.4, 0.9)})"
        states = [unknown for unknown in self.unknowns if unknown.fixed]
        kind = rng.choice(["counter", "level", "level", "reinit"]) if states else "counter"
        if kind == "counter":
            read = self._delayed(rng.choice(self.unknowns).name, rng.choice(LAGS[:3]))
            self.declarations.append("Integer n(start = 0, fixed = true);")
            self.equations.append(f"when {read} > {self._number(-0.5, 0.5) + 0.003:.3f} then n = pre(n) + 1; end when;")
            return
        state = rng.choice(states)
        if kind == "reinit":
            self.equations.append(f"when {clock} then reinit({state.name}, 0.5*pre({state.name}) + 0.1); end when;")
            return
        condition = rng.choice([clock, f"{state.name} > {self._number(-0.5, 0.5) + 0.003:.3f}"])
        self.declarations.append(f"discrete Real level(start = {self._number(-1, 1)}, fixed = true);")
        value = f"-0.5*pre(level) + {rng.choice([state.name, 'sin(time)'])}"
        self.equations.append(f"when {condition} then level = {value}; end when;")
        self.drivers.append(Unknown("level", state.lead))


def lacks_only_an_impulse(outcome, verification):
    """A system may differentiate a jump. Then all its equations hold, and the reduction has to have warned of it."""
    failed = [check for check in verification.equations if check.verdict == "failed"]
    is_warned = any(each.code in ("not_smooth", "input_derivative") for each in outcome.findings.diagnostics)
    return is_warned and bool(failed) and all("lacks an impulse" in (check.remark or "") for check in failed)
