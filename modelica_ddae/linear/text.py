"""A linearization as text."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

import numpy as np

from ..messages.excerpts import printable
from ..messages.phrases import in_words, listing, root_words
from .facts import LinearFacts
from .margins import Margin
from .system import FrequencyResponse

_VALUES = 8
_RESPONSE_ROWS = 24
_ENDS = {
    "root": "a root comes from infinity",
    "chain": "a chain of roots crosses the axis",
    "range": "its range ends",
    "operating_point": "the operating point is lost",
}


def verdict_words(result: LinearFacts) -> str:
    """A sentence that gives the reason for the verdict."""
    first = complex(result.roots[0]) if result.roots.size else None
    strong, chain = result.strong_abscissa, result.chain_abscissa
    if result.opened:
        return f"A sampled loop is opened at {in_words(result.opened)}, so these roots do not tell."
    if result.verdict == "undecided":
        return "No root was found to the right of the axis, but there may be one."
    if strong is not None and strong >= 0 and (first is None or first.real <= strong * (1 + 1e-9)):
        if chain is None or chain < 0:
            return "It is not strongly stable: an arbitrarily small change of the delays moves a chain of roots across."
        return f"A chain of roots nears the real part {chain:.6g}."
    if first is None:
        return "It has no roots, as it has no dynamics."
    if result.verdict == "marginal":
        return f"The root {root_words(first)} is on the axis, so a disturbance does not die away."
    if first.real < 0 and strong is not None and strong > first.real:
        return f"The roots stay left of the real part {strong:.6g}, which a chain of them can near."
    course = f"{'doubles' if first.real > 0 else 'halves'} every {math.log(2) / abs(first.real):.3g} s"
    found = " that was found" * (result.complete_from is not None and result.complete_from > first.real)
    return f"The rightmost root{found} is {root_words(first)}, whose motion {course}."


def report_text(result: LinearFacts) -> str:
    where = "steady state" if result.is_steady else f"state at time {result.time:g}"
    facts = [
        (where, _values(result.operating_point)),
        ("frozen", _values(result.frozen) if result.frozen else ""),
        ("on a kink", listing(result.kinks, _VALUES)),
        ("taking part", ", ".join(f"{name} {share:.0%}" for name, share in result.participation.items())),
        ("chains", _chains(result)),
        ("margin", _margin(result.margin) if result.margin else ""),
    ]
    width = max(len(label) for label, text in facts if text or label == where)
    lines = [f"{result.model}: {result.verdict}. {verdict_words(result)}", ""]
    lines += [
        f"{label if k == 0 else '':{width}}  {line}"
        for label, text in facts
        for k, line in enumerate(text.splitlines())
    ]
    lines += _roots(result)
    lines += _response(result.response) if result.response else ()
    return printable("\n".join(lines))


def _values(values: Mapping[str, float]) -> str:
    others = [f"{name} = {value:.6g}" for name, value in values.items() if value]
    if len(values) <= _VALUES:
        return ", ".join(f"{name} = {value:.6g}" for name, value in values.items())
    return listing(others, _VALUES) + "; the others are 0" * (len(others) < len(values)) if others else "all are 0"


def _chains(result: LinearFacts) -> str:
    chain, strong = result.chain_abscissa, result.strong_abscissa
    parts = [] if chain is None else [f"near the real part {chain:.6g}"]
    if strong is not None and (chain is None or not math.isclose(chain, strong, rel_tol=1e-6)):
        parts.append(f"up to {strong:.6g} if the delays change ever so little")
    return ", and ".join(parts)


def _margin(margin: Margin) -> str:
    lines = [f"{margin.parameter} = {margin.value:g} can go"]
    ends = (margin.lower_frequency, margin.lower_cause), (margin.upper_frequency, margin.upper_cause)
    for way, value, (frequency, cause) in zip(("down", "up"), margin.searched, ends, strict=True):
        reason = _ENDS.get(cause or "", "the search ends")
        reason = reason if frequency is None else f"a root crosses the axis at {frequency:.6g} rad/s"
        lines.append(f"  {way} to {value:.{7 if cause else 2}g}, where {reason}")
    return "\n".join(lines)


def _roots(result: LinearFacts) -> Iterator[str]:
    if not result.roots.size:
        return
    yield ""
    yield f"{'real [1/s]':>14}  {'imaginary [rad/s]':>18}  {'damping':>8}  {'period [s]':>10}"
    for root in result.roots[:_RESPONSE_ROWS].tolist():
        damping = f"{-root.real / abs(root) + 0.0:.3f}" if root else "-"
        period = f"{2 * math.pi / root.imag:.4g}" if root.imag else "-"
        yield f"{root.real:14.7g}  {f'±{root.imag:.7g}' if root.imag else '0':>18}  {damping:>8}  {period:>10}"
    if result.complete_from is None:
        yield "These are all the roots." if result.roots.size <= _RESPONSE_ROWS else "--json lists all the roots."
    elif result.complete_from < 1e300:
        yield f"There is no other root with a real part above {result.complete_from:.7g}."


def _response(response: FrequencyResponse) -> Iterator[str]:
    count = response.frequencies.size
    yield ""
    yield f"From {response.source} to {response.target}:"
    yield f"{'[rad/s]':>14}  {'magnitude':>12}  {'[dB]':>8}  {'phase [°]':>10}"
    places: object = range(count)
    if count > _RESPONSE_ROWS:
        order, positive = np.argsort(response.frequencies), response.frequencies[response.frequencies > 0]
        marks = np.geomspace(positive.min(initial=1.0), positive.max(initial=1.0), _RESPONSE_ROWS // 2)
        places = order[np.unique(np.searchsorted(response.frequencies[order], marks).clip(0, count - 1))]
    for place in np.asarray(places).tolist():
        size, phase = abs(response.values[place]), math.degrees(response.phases[place]) + 0.0
        level = 20 * math.log10(size) if size else -math.inf
        yield f"{response.frequencies[place]:14.6g}  {size:12.6g}  {level:8.2f}  {phase:10.2f}"
    if count > _RESPONSE_ROWS:
        yield f"These are some of {count} frequencies; --json lists all, and --plot draws them."
