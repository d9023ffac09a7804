"""Equations whose tokens differ only in their names are parsed once, and each of them fills the pattern."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise

from ..model.errors import InputError
from ..model.expression import BUILTIN, DER_OR_DELAY, Expr, hole, walk
from ..model.patterns import Pattern, Picker, picker
from .expressions import ExpressionParser

_LONGEST = 100  # tokens
_UNSHARED = 3  # so many of a shape are parsed as any other, as a pattern costs more than it saves for a few
_FUNCTIONS = ("der", "delay", "sin", "cos", "tan", "exp", "log", "sqrt", "abs", "min", "max")
Shape = tuple[str | None, ...]  # signs, functions and numbers; None for any other token


class Shapes:
    def __init__(self) -> None:
        self._kept = {token: token for token in (*"+-*/^(),=", *_FUNCTIONS)}
        self._seen: Counter[Shape] = Counter()
        self._patterns: dict[Shape, tuple[Pattern, Picker] | None] = {}

    def sides(self, parser: ExpressionParser) -> Sequence[Expr] | None:
        """Of the equation at which the parser stands, up to its `;`. None, with nothing read, if it has no pattern."""
        try:
            end = parser.tokens.index(";", parser.at, parser.at + _LONGEST)
        except ValueError:
            return None
        tokens = parser.tokens[parser.at : end]
        shape = tuple(map(self._kept.get, tokens))
        found = self._patterns.get(shape)
        if found is not None:
            pattern, names = found
            atoms = list(map(parser.named, names(tokens)))
            if all(atoms):
                parser.at = end
                return pattern.fill(atoms)  # type: ignore[arg-type]
        elif shape not in self._patterns:
            self._seen[shape] += 1
            if self._seen[shape] > _UNSHARED:
                self._patterns[shape] = _pattern(shape, parser)
        self._kept |= {token: token for token in tokens if token[:1].isdigit()}
        return None


def _pattern(shape: Shape, like: ExpressionParser) -> tuple[Pattern, Picker] | None:
    """Also takes the names from the tokens. None unless the shape is an equation of arithmetic and built-in calls."""
    if (None, "(") in pairwise(shape):
        return None
    places = [place for place, token in enumerate(shape) if token is None]
    parser = ExpressionParser([token or f"${k}" for k, token in enumerate(shape)] + [""] * 4, like.source, like.classes)
    parser.atoms |= {f"${place}": hole(number) for number, place in enumerate(places)}
    with suppress(InputError):
        left = parser.expression()
        parser.expect("=")
        right = parser.expression()
        has_name = any(node.op == "ref" and node.name for node in walk(left, right))
        if parser.at == len(shape) and not has_name and not (left.holds | right.holds) & ~(BUILTIN | DER_OR_DELAY):
            return Pattern((left, right)), picker(places)
    return None
