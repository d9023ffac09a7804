"""Like equations, worked on together.

A large model repeats a few forms, such as `a = b*c`, with other *atoms* in them: variables, occurrences, parameters
and `time`. So a form is differentiated and simplified once, with holes for its atoms, by the same rules as any other
expression. Each of its equations only fills the holes, and gets what the rules would give it.

Where equations differ in their numbers too, these are further atoms. The rules do look into numbers, so a derivative in
which one remains is left to them.

Only smooth arithmetic on Reals has a *plain* form. Any other equation has the form `a = b`: its sides are the atoms.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Container, Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from itertools import compress, count
from operator import attrgetter, itemgetter
from typing import Any, NamedTuple, TypeVar

from ...model.algebra import add, is_zero
from ...model.builtins import SMOOTH
from ...model.expression import (
    BUILTIN,
    DER_OR_DELAY,
    LEAF,
    NUMBERS,
    ZERO,
    Expr,
    make,
    placeholder,
    rewriter,
    tree_size,
    walk,
)
from ...model.flat import Model
from ...model.memo import Memo
from ...model.patterns import Pattern, Picker, is_placeholder, picker, place_of
from ...model.simplify import rebuild
from ...model.types import Types
from ...symbolic.calculus.differentiate import Differentiator, NoCalls, by
from ...symbolic.calculus.evaluate import Point

Key = TypeVar("Key", bound=Hashable)
op_of = attrgetter("op")
Rewrite = Callable[[Expr], Expr]
Shape = tuple[object, ...]
_UNSHARED = 3  # so many equations of a form go their own way, as a form costs more than it saves for a few
_LARGEST = 300  # entries of a shape: one for an atom or a number, two for an operation
_ATOMS = frozenset({"ref", "leaf", "time"})
OPAQUE = frozenset({"ref", "time", "builtin", "if"})  # no simplification looks into these


def _slopes(of_placeholder: Rewrite) -> Rewrite:
    return Differentiator(of_placeholder, Types(Model(""), {}), NoCalls()).of


def _simplified(of_placeholder: Rewrite) -> Rewrite:
    return rewriter(lambda node: of_placeholder(node) if is_placeholder(node) else None, rebuild)


class Template:
    """An equation with holes, which are numbered from left to right. Those for `numbers` come after the others."""

    def __init__(self, left: Expr, right: Expr, is_plain: bool, numbers: int = 0) -> None:
        self.sides = (left, right)
        self.is_plain = is_plain
        self.numbers = numbers
        self.named = slice(-numbers or None)  # the atoms that are no numbers
        self.size = tree_size(self.sides)
        self.pattern = Pattern(self.sides)
        self.derived = Memo(self._derive)
        self.partials = Memo(self._partials)
        self.gradient = Memo(self._gradient)

    @cached_property
    def residual(self) -> Pattern:
        return Pattern([residual_of(*self.sides)])

    @cached_property
    def simplified(self) -> tuple[Template, Picker]:
        """For atoms that differ and take no part in a simplification. With it comes what takes its atoms from them."""
        return self.derived[
            _simplified, tuple(range(len({node for node in walk(*self.sides) if is_placeholder(node)})))
        ]

    @cached_property
    def is_affine(self) -> bool:
        """Whether no hole is raised to a power or multiplied by one."""
        return self.is_plain and not any(
            node.op == "^" or (node.op in ("*", "/") and all(any(map(is_placeholder, walk(arg))) for arg in node.args))
            for node in walk(*self.sides)
        )

    def _derive(self, plan: tuple[Callable[[Rewrite], Rewrite], tuple[int, ...]]) -> tuple[Template, Picker]:
        """What some rules make of it, given what they make of each hole: another hole, or zero, which has the
        place after the last hole.
        """
        rules, images = plan
        placeholders = [ZERO if image == len(images) else placeholder(image) for image in images]
        sides = list(map(rules(lambda node: placeholders[place_of(node)]), self.sides))
        found = [node for node in walk(*sides) if is_placeholder(node)]
        left, right = map(rewriter({node: placeholder(place) for place, node in enumerate(found)}.get), sides)
        return Template(left, right, self.is_plain), picker([place_of(node) for node in found])

    def _partial(self, place: int) -> Expr:
        return _slopes(by(placeholder(place)))(residual_of(*self.sides))

    def _partials(self, wanted: tuple[bool, ...]) -> Pattern:
        return Pattern([add([self._partial(place)]) for place in compress(count(), wanted)])

    def _gradient(self, wanted: tuple[bool, ...]) -> Pattern | None:
        """None if one of these holes occurs twice: its slopes may cancel, and `Point` tells that from rounding."""
        places = list(compress(count(), wanted))
        if not self.is_plain or any(_count(placeholder(place), self.sides) > 1 for place in places):
            return None
        return Pattern([self._partial(place) for place in places])


def _count(wanted: Expr, nodes: Iterable[Expr]) -> int:
    return sum(1 if node is wanted else _count(wanted, node.args) for node in nodes)


def residual_of(left: Expr, right: Expr) -> Expr:
    return make("sum", (left, make("neg", (right,))))


class Instance(NamedTuple):
    """An equation, as a form and what fills its holes."""

    template: Template
    atoms: tuple[Expr, ...]

    def sides(self) -> Sequence[Expr]:
        return self.template.pattern.fill(self.atoms)

    def residual(self) -> Expr:
        return self.template.residual.fill(self.atoms)[0]

    def size(self) -> int:
        """About how many nodes its text has."""
        return self.template.size if self.template.is_plain else tree_size(self.atoms)

    def derivative(self, of_atom: Rewrite) -> Instance:
        """The derivative, given that of an atom."""
        found = self._derived(_slopes, list(map(of_atom, self.atoms)))
        return whole(*self.sides()).derivative(of_atom) if self.template.numbers and has_number(found.atoms) else found

    def simplified(self, images: Sequence[Expr]) -> Instance | None:
        """With these for its atoms, and simplified. None if one of them would take part in the simplification."""
        is_opaque = OPAQUE.issuperset(map(op_of, images))
        return self._derived(_simplified, images) if is_opaque else None

    def _derived(self, rules: Callable[[Rewrite], Rewrite], images: Sequence[Expr]) -> Instance:
        known = [*self.atoms, ZERO, *images]
        template, pick = self.template.derived[rules, tuple(map(known.index, images))]
        return Instance(template, tuple(pick(known)))

    def partials(self, columns: Mapping[Expr, Key]) -> Iterable[tuple[Key, Expr]]:
        """Of the residual, by the atoms that have a column. Empty where that is left to the general rules."""
        template, atoms = self
        wanted = tuple(map(columns.__contains__, atoms))
        if not template.is_plain or has_number(template.partials[wanted].needed(atoms)):
            return ()
        return zip(
            map(columns.__getitem__, compress(atoms, wanted)), template.partials[wanted].fill(atoms), strict=True
        )

    def value_at(self, point: Point[Key]) -> float:
        """Of the residual. Whatever is in doubt is left to `Point`, here and in `gradient_at`."""
        template, atoms = self
        found = (
            template.residual.evaluate(point.numbers(template.residual.needed(atoms))) if template.is_plain else None
        )
        return point.value(self.residual()) if found is None else found[0]

    def gradient_at(self, point: Point[Key], columns: Mapping[Expr, Key]) -> dict[Key, float]:
        """Of the residual, by the variables and occurrences that have a column."""
        template, atoms = self
        wanted = tuple(map(columns.__contains__, atoms))
        if pattern := template.gradient[wanted]:
            needed = pattern.needed(atoms)
            if slopes := pattern.evaluate(point.numbers(needed) if needed else []):
                found = dict(zip(map(columns.__getitem__, compress(atoms, wanted)), slopes))  # noqa: B905
                if len(found) == len(slopes):
                    return found
        return point.gradient(self.residual(), columns.get)


_WHOLE = Template(placeholder(0), placeholder(1), is_plain=False)


def whole(left: Expr, right: Expr) -> Instance:
    return Instance(_WHOLE, (left, right))


def has_number(atoms: Iterable[Expr]) -> bool:
    return not NUMBERS.isdisjoint(map(op_of, atoms))


def filling_of(equations: Iterable[Instance]) -> list[tuple[Expr, ...]]:
    """For each hole of their one form, the atoms in it."""
    return list(zip(*map(itemgetter(1), equations), strict=True))


class Templates:
    """Finds the forms of one model. Only the `reals`, by name, may be atoms of a plain form."""

    def __init__(self, reals: Container[str], lower: Rewrite) -> None:
        self._lower = lower
        self._reals = reals
        self._seen: Counter[Shape] = Counter()
        self._templates: dict[Shape, Template] = {}

    def instance(self, left: Expr, right: Expr) -> Instance:
        """The equation, lowered."""
        shape, atoms = self._shape(left, right)
        template = self._templates.get(shape)
        if template and template.is_plain:
            return Instance(template, atoms)
        if not shape:
            sides = (self._lower(left), self._lower(right))
            return whole(*sides) if sides == (left, right) else self.instance(*sides)
        template = self._shared(shape, left, right, atoms)
        if template is None and (numbers := _numbers_in(shape, left, right)):
            atoms += tuple(numbers)
            template = self._shared(tuple(map(numbers.get, shape, shape)), left, right, atoms)
        return (
            Instance(template, atoms)
            if template and template.is_plain
            else whole(self._lower(left), self._lower(right))
        )

    def _shared(self, shape: Shape, left: Expr, right: Expr, atoms: Sequence[Expr]) -> Template | None:
        """None until the shape has been seen often enough."""
        if shape not in self._templates:
            self._seen[shape] += 1
            if self._seen[shape] > _UNSHARED:
                self._templates[shape] = _template(self._lower(left), self._lower(right), atoms)
        return self._templates.get(shape)

    def _shape(self, left: Expr, right: Expr) -> tuple[Shape, tuple[Expr, ...]]:
        """All but the lowered atoms in prefix notation, and those. Empty if that cannot be a plain form."""
        if (left.holds | right.holds) & ~(BUILTIN | LEAF | DER_OR_DELAY):
            return (), ()
        shape: list[object] = []
        atoms: dict[Expr, int] = {}
        pending = [right, left]
        while pending and len(shape) < _LARGEST:
            node = pending.pop()
            if node.holds & DER_OR_DELAY and node.name in ("der", "delay"):
                node = self._lower(node)
                if node.op not in _ATOMS:
                    return (), ()
            args = node.args
            if node.op in _ATOMS:
                if node.name not in self._reals or (args and args[2] is not ZERO):  # a delay that varies
                    return (), ()
                shape.append(atoms.setdefault(node, len(atoms)))
            elif args:
                shape += (node.name or node.op, len(args))
                pending += args[::-1]
            else:
                shape.append(node)
        return (tuple(shape), tuple(atoms)) if atoms and not pending else ((), ())


def _numbers_in(shape: Shape, left: Expr, right: Expr) -> dict[Any, int]:
    """Each with what takes its place in the shape. Zeros and exponents stay, as they decide what a form is like."""
    exponents = {node.args[1] for node in walk(left, right) if node.op == "^"} if "^" in shape else ()
    numbers = [each for each in shape if isinstance(each, Expr) and each.op in NUMBERS and each.value]
    return dict(zip(dict.fromkeys([each for each in numbers if each not in exponents]), count(-1, -1)))


def _template(left: Expr, right: Expr, atoms: Sequence[Expr]) -> Template:
    left, right = map(rewriter({atom: placeholder(place) for place, atom in enumerate(atoms)}.get), (left, right))
    numbers = sum(atom.op in NUMBERS for atom in atoms)
    return Template(left, right, True, numbers) if all(map(_is_plain, walk(left, right))) else _WHOLE


def _is_plain(node: Expr) -> bool:
    """What a literal zero multiplies does not count as an occurrence, so that is left to the general rules."""
    if node.op == "builtin":
        return node.name in SMOOTH
    if node.op == "*":
        return not any(map(is_zero, node.args))
    return node.op in NUMBERS or node.op in ("ref", "sum", "neg", "/", "^")
