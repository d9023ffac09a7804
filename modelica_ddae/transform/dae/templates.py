"""Equations that share a template, worked on together.

A large model repeats a few templates, such as `a = b*c`, with other *atoms* in them: variables, occurrences, parameters
and `time`. So a template is differentiated and simplified once, with placeholders for its atoms, by the same rules as
any other expression. Each of its equations only fills the placeholders, and gets what the rules would give it.

Where equations differ in their numbers too, these are further atoms. The rules do look into numbers, so a derivative in
which one remains is left to them.

Only smooth arithmetic on Reals has a *plain* template. Any other equation has `a = b`: its sides are the atoms.

So an equation with a condition or a call of the user's own function costs several times as much, and so does a
derivative with a number that few others have. tests/transform/test_like_equations.py compares the two ways.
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
_UNSHARED = 3  # so many equations of a shape get no template, as that costs more than it saves for a few
_LARGEST = 300  # entries of a shape: one for an atom or a number, two for an operation
_ATOMS = frozenset({"ref", "leaf", "time"})
OPAQUE = frozenset({"ref", "time", "builtin", "if"})  # no simplification looks into these


def _differentiated(of_placeholder: Rewrite) -> Rewrite:
    return Differentiator(of_placeholder, Types(Model(""), {}), NoCalls()).of


def _simplified(of_placeholder: Rewrite) -> Rewrite:
    return rewriter(lambda node: of_placeholder(node) if is_placeholder(node) else None, rebuild)


class Template:
    """An equation with placeholders, numbered from left to right. Those for `numbers` come after the others."""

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
        """The simplified template and the picker of its atoms, if these differ and take no part in simplifying."""
        placeholders = {node for node in walk(*self.sides) if is_placeholder(node)}
        return self.derived[_simplified, tuple(range(len(placeholders)))]

    @cached_property
    def is_affine(self) -> bool:
        """Tells whether the template is plain, and has no power and no product or quotient of placeholders."""
        return self.is_plain and not any(
            node.op == "^" or (node.op in ("*", "/") and all(any(map(is_placeholder, walk(arg))) for arg in node.args))
            for node in walk(*self.sides)
        )

    def _derive(self, plan: tuple[Callable[[Rewrite], Rewrite], tuple[int, ...]]) -> tuple[Template, Picker]:
        """Applies rules to the template, given the image of each placeholder under them. An image is the place of
        another placeholder, or the place after the last one for zero.
        """
        rules, images = plan
        placeholders = [ZERO if image == len(images) else placeholder(image) for image in images]
        sides = list(map(rules(lambda node: placeholders[place_of(node)]), self.sides))
        remaining = [node for node in walk(*sides) if is_placeholder(node)]
        left, right = map(rewriter({node: placeholder(place) for place, node in enumerate(remaining)}.get), sides)
        return Template(left, right, self.is_plain), picker([place_of(node) for node in remaining])

    def _partial(self, place: int) -> Expr:
        return _differentiated(by(placeholder(place)))(residual_of(*self.sides))

    def _partials(self, wanted: tuple[bool, ...]) -> Pattern:
        return Pattern([add([self._partial(place)]) for place in compress(count(), wanted)])

    def _gradient(self, wanted: tuple[bool, ...]) -> Pattern | None:
        """Returns the partial derivatives, or None if a wanted placeholder repeats: `Point` detects cancellation."""
        places = list(compress(count(), wanted))
        if not self.is_plain or any(_count(placeholder(place), self.sides) > 1 for place in places):
            return None
        return Pattern([self._partial(place) for place in places])


def _count(wanted: Expr, nodes: Iterable[Expr]) -> int:
    return sum(1 if node is wanted else _count(wanted, node.args) for node in nodes)


def residual_of(left: Expr, right: Expr) -> Expr:
    return make("sum", (left, make("neg", (right,))))


class Instance(NamedTuple):
    """An equation, as a template and the atoms that fill its placeholders."""

    template: Template
    atoms: tuple[Expr, ...]

    def sides(self) -> Sequence[Expr]:
        return self.template.pattern.fill(self.atoms)

    def residual(self) -> Expr:
        return self.template.residual.fill(self.atoms)[0]

    def size(self) -> int:
        """Estimates how many nodes the equation's text has."""
        return self.template.size if self.template.is_plain else tree_size(self.atoms)

    def derivative(self, of_atom: Rewrite) -> Instance:
        """Differentiates the equation, given the derivative of each atom."""
        derived = self._derived(_differentiated, list(map(of_atom, self.atoms)))
        if self.template.numbers and has_number(derived.atoms):
            return whole(*self.sides()).derivative(of_atom)
        return derived

    def simplified(self, images: Sequence[Expr]) -> Instance | None:
        """Puts in `images` for the atoms and simplifies. Returns None if one of them would take part in that."""
        is_opaque = OPAQUE.issuperset(map(op_of, images))
        return self._derived(_simplified, images) if is_opaque else None

    def _derived(self, rules: Callable[[Rewrite], Rewrite], images: Sequence[Expr]) -> Instance:
        known = [*self.atoms, ZERO, *images]
        template, pick = self.template.derived[rules, tuple(map(known.index, images))]
        return Instance(template, tuple(pick(known)))

    def partials(self, columns: Mapping[Expr, Key]) -> Iterable[tuple[Key, Expr]]:
        """Differentiates the residual by the atoms that have a column. Returns nothing if the general rules must."""
        template, atoms = self
        wanted = tuple(map(columns.__contains__, atoms))
        if not template.is_plain or has_number(template.partials[wanted].needed(atoms)):
            return ()
        partials = template.partials[wanted].fill(atoms)
        return zip(map(columns.__getitem__, compress(atoms, wanted)), partials, strict=True)

    def value_at(self, point: Point[Key]) -> float:
        """Evaluates the residual. Whatever is in doubt is left to `Point`, here and in `gradient_at`."""
        template, atoms = self
        if template.is_plain and (values := template.residual.evaluate(point.numbers(template.residual.needed(atoms)))):
            return values[0]
        return point.value(self.residual())

    def gradient_at(self, point: Point[Key], columns: Mapping[Expr, Key]) -> dict[Key, float]:
        """Evaluates the residual's gradient by the variables and occurrences that have a column."""
        template, atoms = self
        wanted = tuple(map(columns.__contains__, atoms))
        if pattern := template.gradient[wanted]:
            needed = pattern.needed(atoms)
            if partials := pattern.evaluate(point.numbers(needed) if needed else []):
                gradient = dict(zip(map(columns.__getitem__, compress(atoms, wanted)), partials))  # noqa: B905
                if len(gradient) == len(partials):
                    return gradient
        return point.gradient(self.residual(), columns.get)


_WHOLE = Template(placeholder(0), placeholder(1), is_plain=False)


def whole(left: Expr, right: Expr) -> Instance:
    return Instance(_WHOLE, (left, right))


def has_number(atoms: Iterable[Expr]) -> bool:
    return not NUMBERS.isdisjoint(map(op_of, atoms))


def filling_of(equations: Iterable[Instance]) -> list[tuple[Expr, ...]]:
    """Returns the atoms that fill each placeholder, for equations that share a template."""
    return list(zip(*map(itemgetter(1), equations), strict=True))


class Templates:
    """Finds the templates of one model. Only the `reals`, by name, may be atoms of a plain template."""

    def __init__(self, reals: Container[str], lower: Rewrite) -> None:
        self._lower = lower
        self._reals = reals
        self._seen: Counter[Shape] = Counter()
        self._templates: dict[Shape, Template] = {}

    def instance(self, left: Expr, right: Expr) -> Instance:
        """Lowers an equation, and returns it as an instance of its template."""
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
        if template and template.is_plain:
            return Instance(template, atoms)
        return whole(self._lower(left), self._lower(right))

    def _shared(self, shape: Shape, left: Expr, right: Expr, atoms: Sequence[Expr]) -> Template | None:
        """Returns the template for a shape, or None until the shape has been seen often enough."""
        if shape not in self._templates:
            self._seen[shape] += 1
            if self._seen[shape] > _UNSHARED:
                self._templates[shape] = _template(self._lower(left), self._lower(right), atoms)
        return self._templates.get(shape)

    def _shape(self, left: Expr, right: Expr) -> tuple[Shape, tuple[Expr, ...]]:
        """Returns an equation's prefix notation and its lowered atoms. Both are empty if it cannot be plain."""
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
    """Maps each number in a shape to its stand-in. Zeros and exponents stay, as they decide a template's properties."""
    exponents = {node.args[1] for node in walk(left, right) if node.op == "^"} if "^" in shape else ()
    numbers = [entry for entry in shape if isinstance(entry, Expr) and entry.op in NUMBERS and entry.value]
    return dict(zip(dict.fromkeys([entry for entry in numbers if entry not in exponents]), count(-1, -1)))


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
