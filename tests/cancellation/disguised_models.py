"""Models whose equations are mixed, so that their structure misleads, each with what is known of it independently."""

import math
import random
from typing import NamedTuple

from modelica_ddae.model.workspace import workspace
from modelica_ddae.pipeline import Problem, repaired
from modelica_ddae.read.text import read_text
from modelica_ddae.symbolic.scalarize import scalarize

MIXED = [
    "DeadTimeInverse",
    "Index3Chain",
    "Hessenberg",
    "ShiftChain",
    "TwoConnections",
    "ImplicitConnection",
    "Echo",
    "DerivativeOfDelay",
    "HybridPendulum",
]

Polynomial = dict[tuple[int, int, int], int]
"""Coefficients by the powers of d/dt and of the two delays."""


def mixed(text: str, seed: int) -> str:
    """The model with whole-number combinations of its equations that can be undone. Each has to be on one line."""
    head, _, rest = text.rpartition("\nequation\n")
    *lines, end = rest.strip().splitlines()
    residuals = ["({} - ({}))".format(*line.strip().rstrip(";").split(" = ")) for line in lines]
    size, rng = len(residuals), random.Random(seed)
    rows = [[int(i == j) for j in range(size)] for i in range(size)]
    for _ in range(size):
        target, source = rng.sample(range(size), 2)
        factor = rng.choice([-2, -1, 1, 2])
        rows[target] = [a + factor * b for a, b in zip(rows[target], rows[source], strict=True)]
    sums = [" + ".join(f"({k})*{each}" for k, each in zip(row, residuals, strict=True) if k) for row in rows]
    return head + "\nequation\n" + "".join(f"  0 = {total};\n" for total in sums) + end + "\n"


class LinearSystem(NamedTuple):
    """`verdict` and `freedom` follow from the determinant, as `tests/structure/test_structure_algebra.py` explains."""

    text: str
    verdict: str
    freedom: int | None


def plus_product(total: Polynomial, one: Polynomial, other: Polynomial) -> Polynomial:
    total = dict(total)
    for (a, b, c), first in one.items():
        for (d, e, f), second in other.items():
            total[a + d, b + e, c + f] = total.get((a + d, b + e, c + f), 0) + first * second
    return {powers: factor for powers, factor in total.items() if factor}


def determinant(matrix: list[list[Polynomial]]) -> Polynomial:
    minors = {frozenset(): {(0, 0, 0): 1}}
    for row in matrix:
        larger = {}
        for columns, minor in minors.items():
            for column in set(range(len(row))) - columns:
                sign = (-1) ** sum(other > column for other in columns)
                entry = {powers: sign * factor for powers, factor in row[column].items()}
                larger[columns | {column}] = plus_product(larger.get(columns | {column}, {}), entry, minor)
        minors = larger
    return minors[frozenset(range(len(matrix)))]


def linear_system(seed: int, two_delays: bool = False) -> LinearSystem:
    """A random system of 2 to 5 equations, multiplied on both sides by unimodular matrices in d/dt and the delays."""
    rng = random.Random(seed)
    size, delays = rng.randint(2, 5), (rng.choice([1.0, 0.1, 0.3]), math.sqrt(2) * two_delays)

    def monomial(orders, lags, factors):
        return {(rng.choice(orders), rng.choice(lags), rng.choice([0, 0, 0, 1]) * bool(delays[1])): rng.choice(factors)}

    matrix = [[{} for _ in range(size)] for _ in range(size)]
    for number, row in enumerate(matrix):
        for column in [number] * (rng.random() < 0.85) + rng.choices(range(size), k=rng.randint(1, 2)):
            row[column] = row[column] | monomial([0, 0, 0, 1, 1, 2], [0, 0, 0, 1, 2], [-3, -2, -1, 1, 2, 3])
    for steps in (rng.randint(1, size), rng.randint(1, size)):
        for _ in range(steps):
            target, source = rng.sample(range(size), 2)
            factor = monomial([0, 0, 1], [0, 0, 1], [-2, -1, 1, 2])
            matrix[target] = [plus_product(a, factor, b) for a, b in zip(matrix[target], matrix[source], strict=True)]
        matrix = [list(column) for column in zip(*matrix, strict=True)]
    text = _text(matrix, delays, slopes_first=rng.random() < 0.5)
    if not (whole := determinant(matrix)):
        return LinearSystem(text, "singular", None)
    soonest = min((powers[1:] for powers in whole), key=lambda counts: counts[0] * delays[0] + counts[1] * delays[1])
    degree = max(powers[0] for powers in whole if powers[1:] == soonest)
    if degree < max(powers[0] for powers in whole):
        return LinearSystem(text, "advanced", None)
    return LinearSystem(text, "ok", degree)


def verdict_on(text: str) -> tuple[str, int | None]:
    """Ours, before the checks of the start, of which a determinant knows nothing."""
    with workspace():
        examined = repaired(Problem(scalarize(read_text(text, "M.mo")), 0.0, "offsets"))
    if examined.refusal:
        return examined.refusal.code.removeprefix("jacobian_"), None
    return "ok", examined.offsets.degrees_of_freedom


def resistor_grid(side: int, ground: float) -> str:
    """Nodal equations with random conductances, and one to the ground."""
    rng = random.Random(side)
    currents = {f"v{i}_{j}": [] for i in range(side) for j in range(side)}
    for i, j in ((i, j) for i in range(side) for j in range(side)):
        for there in filter(currents.__contains__, (f"v{i + 1}_{j}", f"v{i}_{j + 1}")):
            conductance, here = round(rng.uniform(0.5, 2), 4), f"v{i}_{j}"
            currents[here].append(f"{conductance}*({here} - {there})")
            currents[there].append(f"{conductance}*({there} - {here})")
    currents["v0_0"] += [f"{ground}*v0_0"] * bool(ground)
    sources = {"v0_1": "-x", "v1_1": "x"}
    equations = [f"{' + '.join(terms)} = {sources.get(name, 0)};" for name, terms in currents.items()]
    head = ["model M", "Real x(start = 1, fixed = true);", *(f"Real {name};" for name in currents), "equation"]
    return "\n".join([*head, "der(x) = -delay(v1_1 - v0_0, 0.1);", *equations, "end M;"])


def _text(matrix, delays, slopes_first):
    def term(column, order, first, second):
        lag = " + ".join(f"{count}*{name}" for count, name in ((first, "a"), (second, "b")) if count)
        wrappers = ["der({})"] * order, [f"delay({{}}, {lag})"] * bool(lag)
        text = f"x{column + 1}"
        for wrapper in (*wrappers[not slopes_first], *wrappers[slopes_first]):
            text = wrapper.format(text)
        return text

    lines = [f"parameter Real a = {delays[0]}, b = {delays[1]};"]
    lines += [f"Real x{column + 1};" for column in range(len(matrix))] + ["equation"]
    for number, row in enumerate(matrix, 1):
        terms = [f"({k})*{term(column, *powers)}" for column, entry in enumerate(row) for powers, k in entry.items()]
        lines.append(f"{' + '.join(terms) or 0} = sin({number}*time);")
    return "\n  ".join(["model M", *lines]) + "\nend M;\n"
