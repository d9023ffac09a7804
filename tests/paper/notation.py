"""Structures and graphs as text, in the notation of the trace: `x1'(t+2tau)`."""

import re

from modelica_ddae.structure.paper import Ddae, Equation, Symbol


def symbol(text):
    number, primes, sign, delays = re.fullmatch(r"[xF](\d+)('*)(?:\(t([+-])(\d*)tau\))?", text).groups()
    return Symbol(int(number) - 1, len(primes), int(sign + (delays or "1")) if sign else 0)


def ddae(*equations):
    """Each equation is the names that appear in it."""
    rows = [frozenset(map(symbol, equation.split())) for equation in equations]
    return Ddae(tuple(map(Equation, rows)), max(each.number for row in rows for each in row) + 1)


def names(symbols, letter="F"):
    return [each.label(f"{letter}{each.number + 1}") for each in symbols]


def vertices(graph):
    """A class is its members with commas between them, and in brackets if the paper draws it in grey."""
    return [("{}" if each.highest else "[{}]").format(",".join(names(each.members, "x"))) for each in graph.classes]


def figure(graph):
    """Per equation, its classes."""
    classes = vertices(graph)
    return {
        name: {classes[place] for equation, place in graph.edges if equation == number}
        for number, name in enumerate(names(graph.equations))
    }


def drawn(text):
    """The same from text, with a line for each equation: its name, a colon, and its classes."""
    lines = (line.split(":") for line in text.strip().splitlines())
    return {name.strip(): set(classes.split()) for name, classes in lines}


def matching(moment):
    equations, classes = names(moment.graph.equations), vertices(moment.graph)
    return {equations[equation]: classes[place] for equation, place in moment.matching}


def moments(run, phase, kind=None):
    return [each for each in run.moments() if each.step.phase == phase and kind in (None, each.step.kind)]
