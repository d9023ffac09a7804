"""Seeded linear delay systems, and a count of their roots that shares nothing with the package.

A system is a matrix of polynomials in s and the delays. SymPy gives its determinant exactly, and the roots in a
rectangle are counted by sampling that around the rectangle's edge.
"""

import itertools
import math
import random
from typing import NamedTuple

import numpy as np
import sympy
from sympy.polys.matrices import DomainMatrix

S, *ZS = sympy.symbols("s z0 z1")
KINDS = ("retarded", "neutral", "inverted")
AT_AXIS = 1e-6


class Case(NamedTuple):
    """In the matrix, time is counted in the `unit`."""

    kind: str
    matrix: sympy.Matrix
    delays: tuple
    unit: float
    states: int

    def text(self):
        count = self.matrix.rows
        starts = [f"(start = {math.cos(3 * k + 1):.3f})" if k < self.states else "" for k in range(count)]
        rows = (" + ".join(t for k in range(count) for t in self._terms(self.matrix[i, k], k)) for i in range(count))
        declarations = "".join(f"  Real x{k}{start};\n" for k, start in enumerate(starts))
        return f"model Random\n{declarations}equation\n" + "".join(f"  {row} = 0;\n" for row in rows) + "end Random;\n"

    def _terms(self, entry, column):
        for (order, *powers), factor in sympy.Poly(entry, S, *ZS).terms() if entry != 0 else ():
            lag = " + ".join(f"{d * self.unit!r}" for d, n in zip(self.delays, powers, strict=True) for _ in range(n))
            read = f"delay(x{column}, {lag})" if lag else f"x{column}"
            yield f"({float(factor) * self.unit**order!r})*{'der(' * order}{read}{')' * order}"

    def terms(self):
        """The order, the lag and the factor of each term of the determinant. The least lag is 0."""
        determinant = DomainMatrix.from_Matrix(self.matrix)
        polynomial = sympy.Poly(determinant.domain.to_sympy(determinant.det()), S, *ZS)
        if polynomial.is_zero:
            return np.zeros((3, 0))
        table = np.array([(n, np.dot(powers, self.delays), float(f)) for (n, *powers), f in polynomial.terms()]).T
        table[1] -= table[1].min()
        return table


def random_case(seed):
    """Draws until the determinant is of retarded or neutral type, and has a root."""
    rng = random.Random(seed)
    while True:
        case = _drawn(rng, KINDS[seed % 3])
        orders, lags, _ = case.terms()
        if orders.size > 1 and orders.max() > 0 and lags[orders == orders.max()].min() < 1e-9:
            return case


def _drawn(rng, kind):
    def number(size=1.0):
        return sympy.Rational(round(rng.gauss(0, size) * 100) or 7, 100)

    count, delays = rng.randint(1, 4) + (kind == "inverted"), (1.0, rng.uniform(0.15, 2.0))
    matrix = sympy.zeros(count + 1, count + 1)
    for row in range(count):
        speed = 10 ** rng.choice([0] * 7 + [1, 2, 3]) if kind == "retarded" and row else 1
        matrix[row, row] = S / speed + abs(number()) + number(0.5)
        for column in range(count):
            matrix[row, column] += number(0.8) * int(rng.random() < 0.6)
            matrix[row, column] += (
                number(0.6) * rng.choice(ZS) * int(rng.random() < (0.15 if kind == "inverted" else 0.4))
            )
    one, other = rng.randrange(count), rng.randrange(count)
    if kind == "inverted":  # the last variable is the input, and the last equation holds the output at 0
        matrix[count - 1, count] = number() * ZS[0] + number(0.4) * ZS[0] * ZS[1] * int(rng.random() < 0.3)
        for column in range(rng.randint(1, count)):
            matrix[count, column] = number()
    else:  # the last variable is algebraic, and with a derivative of it the index rises
        matrix[count, count], matrix[count, one] = 1, -rng.choice(ZS)
        matrix[other, count] = number(0.45) * (S if kind == "neutral" else 1)
        if kind == "neutral" and rng.random() < 0.4:
            matrix[one, one] += number(0.3) * S * rng.choice(ZS)
    if rng.random() < 0.25:  # so that terms cancel
        target, source = rng.sample(range(count + 1), 2)
        matrix[target, :] += rng.choice([1, 2, -1]) * rng.choice([1, S]) * matrix[source, :]
    return Case(kind, matrix.expand(), delays, 10 ** rng.uniform(-6, 4), count)


def count_right_of(terms, abscissa):
    """The number of roots there, or None if the highest terms give no bound on their size."""
    orders, lags, factors = terms
    sizes, degree = abs(factors) * np.exp(-abscissa * lags), int(orders.max())
    by_order = np.bincount(orders.astype(int), sizes)
    by_order[degree] = by_order[degree] - 2 * sizes[(orders == degree) & (lags < 1e-9)].sum()
    if by_order[degree] >= 0:
        return None
    radius = 1.1 * max(abs(np.roots(by_order[::-1])).max(), abs(abscissa)) + 1
    if radius * lags.max() > 2e5:
        return None
    corners = [radius + 0j, radius + 1j * radius, abscissa + 1j * radius, abscissa + 0j]
    turn = sum(_turn(terms, start, end) for start, end in itertools.pairwise(corners))
    assert abs(turn / math.pi - round(turn / math.pi)) < 1e-3
    return round(turn / math.pi)


def determinant_at(terms, points):
    return sum(factor * points**order * np.exp(-points * lag) for order, lag, factor in terms.T)


def _turn(terms, start, end):
    shares = np.linspace(0, 1, int(abs(end - start) * terms[1].max() * 6) + 4000)
    values = determinant_at(terms, start + shares * (end - start))
    for _ in range(60):
        changes = np.log(values[1:] / values[:-1])
        if not (wide := np.flatnonzero(abs(changes) > 0.2)).size:
            return changes.imag.sum()
        middles = (shares[wide] + shares[wide + 1]) / 2
        shares = np.insert(shares, wide + 1, middles)
        values = np.insert(values, wide + 1, determinant_at(terms, start + middles * (end - start)))
    raise AssertionError("a root lies on the edge")


def chain_bound(terms):
    """Where the delayed terms of the highest order together are as large as the one with no delay."""
    from scipy.optimize import brentq

    _, lags, factors = terms[:, terms[0] == terms[0].max()]
    if not (lags > 1e-9).any():
        return None
    signs = np.where(lags > 1e-9, 1, -1)
    return brentq(lambda real: (signs * abs(factors) * np.exp(-real * lags)).sum(), -600 / lags.max(), 200)


def faults_of(case, result):
    """What is wrong with a linearization of the case, in words."""
    terms, roots = case.terms(), result.roots * case.unit
    faults, bound = [], chain_bound(terms)
    for root in roots:
        size = (abs(terms[2]) * abs(root) ** terms[0] * np.exp(-root.real * terms[1])).sum()
        if abs(determinant_at(terms, np.array([root]))[0]) > 1e-9 * size:
            faults.append(f"{root} is no root")
    if (bound is None) != (result.chain_abscissa is None):
        faults.append(f"the chain is at {result.chain_abscissa}, and its bound at {bound}")
    elif bound is not None and result.chain_abscissa * case.unit > bound + 1e-9:
        faults.append(f"the chain at {result.chain_abscissa * case.unit} is beyond {bound}")
    if terms[1].any() and sum(root.imag >= 0 for root in roots) < 10:
        faults.append(f"only {len(roots)} roots")
    if result.verdict == "undecided":
        faults.append("undecided")
    first = roots[0].real if len(roots) else -math.inf
    lines = [first + AT_AXIS, first - AT_AXIS] if bound is None or first > bound + 1e-3 else [bound + 1e-3]
    lines += [roots[-1].real + AT_AXIS] * bool(bound is None or roots[-1].real > bound + 1e-3)
    for number, line in enumerate(lines):
        listed, counted = sum(1 + (r.imag > 0) for r in roots if r.real > line), count_right_of(terms, line)
        if counted != listed and (counted is not None or number == 0):
            faults.append(f"{counted} roots are right of {line}, and {listed} are listed")
    return faults


def run_for_decay(result):
    """How long to run until the first root prevails, or None if it hardly does, or the run would be too long."""
    first = result.roots[0]
    others = [root.real for root in result.roots[1:2]] + [result.strong_abscissa] * bool(result.strong_abscissa)
    gap = first.real - max(others, default=first.real - abs(first))
    length = 16 / max(gap, 1e-100)
    return length if -12 < first.real * length < 25 and abs(first) * length < 150 else None


def root_of_run(simulation, is_real):
    """Fits a recurrence of one or two terms to the second half of every variable."""
    step, samples = 4, np.array([simulation[name] for name in simulation.names])[:, len(simulation.time) // 2 :]
    older, old, new = (
        each.ravel() for each in (samples[:, : -2 * step], samples[:, step:-step], samples[:, 2 * step :])
    )
    factors = np.linalg.lstsq(np.transpose([old] if is_real else [old, older]), new, rcond=None)[0]
    root = np.log(np.roots([1, *-factors])[0] + 0j) / (simulation.time[step] - simulation.time[0])
    return complex(root.real, abs(root.imag))
