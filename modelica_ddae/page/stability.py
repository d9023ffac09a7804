"""The page's section on stability: the verdict, a picture of the roots, and the first of them as a table."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from ..explain.markup import escaped_text

_WIDTH, _HEIGHT, _LEFT, _BELOW, _AROUND = 560, 300, 88, 46, 16
_ROWS = 8
_LINEAR_RANGE = 50  # of the parts; beyond it, an axis is logarithmic away from 0


class RootFacts(NamedTuple):
    """The `roots` are in the upper half plane. `words` are sentences on the verdict and on what it rests on."""

    verdict: str
    words: list[str]
    roots: list[complex]
    chain_abscissa: float | None


def stability_html(facts: RootFacts) -> str:
    words = escaped_text(" ".join(facts.words))
    text = f'<p class="lede"><strong>{facts.verdict.capitalize()}.</strong> {words}</p>'
    if not facts.roots:
        return text
    rows = "".join(
        f"<tr><td>{root.real:.6g}</td><td>{f'±{root.imag:.6g}' if root.imag else '0'}</td></tr>"
        for root in facts.roots[:_ROWS]
    )
    head = '<tr><th scope="col">real part [1/s]</th><th scope="col">imaginary part [rad/s]</th></tr>'
    table = f'<div class="panel"><table><thead>{head}</thead><tbody>{rows}</tbody></table></div>'
    key = "A cross is a root that decays, and a dot is one that does not."
    key += " Endless chains of roots approach the dashed line." * (facts.chain_abscissa is not None)
    return f'{text}<p class="lede soft">{key}</p><div class="roots">{_picture(facts)}{table}</div>'


def _axis(values: list[float], start: float, end: float) -> tuple[Callable[[float], float], list[float]]:
    """Where each value stands between two places in the picture, and round values for ticks."""
    sizes = [abs(value) for value in values if value] or [1.0]
    unit, is_wide = min(sizes), max(sizes) > _LINEAR_RANGE * min(sizes)
    low, high = min(*values, -max(sizes) / 10), max(*values, max(sizes) / 10)
    if is_wide:
        low, high = min(*values, -unit), max(*values, unit)
        powers = range(math.ceil(math.log10(2 * unit)), math.floor(math.log10(max(sizes))) + 1)
        ticks = [sign * 10.0**power for power in powers[:: len(powers) // 4 + 1] for sign in (-1, 1)]
    else:
        decade = 10.0 ** math.floor(math.log10((high - low) / 4))
        step = decade * next(each for each in (1, 2, 5, 10) if (high - low) / (each * decade) <= 7)
        ticks = [count * step for count in range(-7, 8) if count]

    def warped(value: float) -> float:
        return math.asinh(value / unit) if is_wide else value

    def place(value: float) -> float:
        return round(start + (end - start) * (warped(value) - warped(low)) / (warped(high) - warped(low)), 1)

    return place, [0.0, *(tick for tick in ticks if low <= tick <= high)]


def _picture(facts: RootFacts) -> str:
    roots = [*facts.roots, *(root.conjugate() for root in facts.roots if root.imag)]
    chains = [] if facts.chain_abscissa is None else [facts.chain_abscissa]
    bottom = _HEIGHT - _BELOW
    x, reals = _axis([root.real for root in roots] + chains, _LEFT + _AROUND, _WIDTH - 2 * _AROUND)
    y, imaginaries = _axis([root.imag for root in roots], bottom - _AROUND, _AROUND)
    parts = [f'<path class="grid" d="M{x(tick)} 0V{bottom}"/>' for tick in reals]
    parts += [f'<path class="grid" d="M{_LEFT} {y(tick)}H{_WIDTH}"/>' for tick in imaginaries]
    parts += [f'<text x="{x(tick)}" y="{bottom + 18}" text-anchor="middle">{tick:g}</text>' for tick in reals]
    parts += [f'<text x="{_LEFT - 6}" y="{y(tick) + 4}" text-anchor="end">{tick:g}</text>' for tick in imaginaries]
    parts += [f'<path class="chain" d="M{x(chain)} 0V{bottom}"/>' for chain in chains]
    parts.append(f'<path class="axis" d="M{x(0)} 0V{bottom}"/>')
    parts.append(f'<text x="{(_LEFT + _WIDTH) / 2}" y="{_HEIGHT - 5}" text-anchor="middle">real part [1/s]</text>')
    upright = f'transform="translate(15 {bottom / 2}) rotate(-90)" text-anchor="middle"'
    parts.append(f"<text {upright}>imaginary part [rad/s]</text>")
    for root in roots:
        if root.real < 0:
            parts.append(f'<path class="decays" d="M{x(root.real)} {y(root.imag)}m-4 -4l8 8m0 -8l-8 8"/>')
        else:
            parts.append(f'<circle class="lasts" cx="{x(root.real)}" cy="{y(root.imag)}" r="4.5"/>')
    label = "The roots in the complex plane"
    return f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{label}">{"".join(parts)}</svg>'
