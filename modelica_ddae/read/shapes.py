"""Equations whose tokens differ only in their names and numbers are parsed once, and then built together.

The *shape* of a statement has a character for each token: `a` for a name, and `0` for a number.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import compress, repeat
from typing import cast

from ..messages.errors import InputError, Position, Source
from ..model.builtins import KINKED, SMOOTH
from ..model.expression import BUILTIN, DER_OR_DELAY, Expr, placeholder, real, rewriter, walk
from ..model.flat import Equation
from ..model.patterns import Pattern
from .expressions import ExpressionParser, negated

_LONGEST = 100  # tokens
_UNSHARED = 3  # so few of a shape are parsed as any other, as a template costs more than it saves for them
_FUNCTIONS = ("der", "delay", *sorted(SMOOTH | KINKED))
_CHARACTERS = {sign: sign for sign in "+-*/^(),=;"} | {name: chr(0x80 + k) for k, name in enumerate(_FUNCTIONS)}
_NOWHERE = Source("", lambda _: (0, 0))  # an error would else have the whole text searched for its place
_TOKENS = {character: token for token, character in _CHARACTERS.items()}


def equations_by_template(parser: ExpressionParser) -> dict[int, Equation]:
    """Builds the equations that share a template, by the place of their first token. Each lies between two `;`."""
    tokens = parser.tokens
    characters = _CHARACTERS | {token: "0" for token in set(tokens) if "0" <= token[:1] <= "9"}
    starts: defaultdict[str, list[int]] = defaultdict(list)
    at = 0
    for shape in "".join(map(characters.get, tokens, repeat("a"))).split(";")[:-1]:
        starts[shape].append(at)
        at += len(shape) + 1
    equations: dict[int, Equation] = {}
    for shape, places in starts.items():
        if len(places) > _UNSHARED and len(shape) < _LONGEST and (pattern := _pattern(shape, parser)):
            equations.update(_equations(parser, shape, pattern, places))
    return equations


def _pattern(shape: str, original: ExpressionParser) -> Pattern | None:
    """Gives the template of a shape, or None unless that is an equation of arithmetic and built-in calls.

    Token k has placeholder 2k. Where a sign becomes part of a number, that has placeholder 2k + 1.
    """
    if "a(" in shape or "=" not in shape:
        return None
    parser = ExpressionParser(
        [_TOKENS.get(c, f"${k}") for k, c in enumerate(shape)] + [""] * 4, _NOWHERE, original.classes
    )
    parser.atoms |= {f"${k}": placeholder(2 * k) if c == "a" else real(k + 1) for k, c in enumerate(shape)}
    with_placeholders = rewriter(
        lambda n: placeholder(2 * int(abs(n.value) - 1) + (n.value < 0)) if n.op == "real" else None
    )
    with suppress(InputError):
        left = parser.expression()
        parser.expect("=")
        right = parser.expression()
        has_name = any(node.op == "ref" and node.name for node in walk(left, right))
        if parser.at == len(shape) and not has_name and not (left.holds | right.holds) & ~(BUILTIN | DER_OR_DELAY):
            return Pattern((with_placeholders(left), with_placeholders(right)))
    return None


def _equations(
    parser: ExpressionParser, shape: str, pattern: Pattern, starts: list[int]
) -> Iterator[tuple[int, Equation]]:
    """Fills the template at each start, except where a token is no plain name, or a number is too large."""
    atoms: list[Sequence[Expr | None]] = [()] * (2 * len(shape))
    for place in pattern.needed(range(len(atoms))):
        texts = list(map(parser.tokens.__getitem__, map((place // 2).__add__, starts)))
        read = parser.named if shape[place // 2] == "a" else parser.number
        atoms[place] = list(map(read, texts))
    are_plain = list(map(all, zip(*pattern.needed(atoms), strict=True)))
    starts = list(compress(starts, are_plain))
    filling = [cast("list[Expr]", list(compress(column, are_plain))) for column in atoms]
    filling[1::2] = [list(map(negated, numbers)) for numbers in filling[1::2]]
    left, right = pattern.fill_all(filling, len(starts))
    return zip(starts, map(Equation, left, right, map(Position, repeat(parser.source), starts)), strict=True)
