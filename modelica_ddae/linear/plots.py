"""The roots and the Bode diagram as pictures."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from ..simulation.plotting import COLOURS, drawing
from .facts import LinearFacts
from .system import FrequencyResponse

_LEFT, _RIGHT, _GREY = COLOURS[0], COLOURS[3], "#59616f"
_WIDE_RANGE = 100  # of the real or imaginary parts, from which on that axis is logarithmic away from 0


def draw(path: str | os.PathLike[str], result: LinearFacts) -> None:
    with drawing(path, (7.5, 4.6)) as figure:
        if result.response:
            _bode(figure.subplots(2, sharex=True), result.model, result.response)
        else:
            _roots(figure.subplots(), result)


def _roots(axes: Any, result: LinearFacts) -> None:
    roots = np.append(result.roots, result.roots[result.roots.imag > 0].conj())
    for chosen, colour, label in ((roots.real < 0, _LEFT, "decays"), (roots.real >= 0, _RIGHT, "does not decay")):
        if chosen.any():
            marker = "x" if colour == _LEFT else "o"
            axes.plot(roots[chosen].real, roots[chosen].imag, marker, color=colour, mew=1.6, label=label)
    axes.axvline(0, color="black", linewidth=1)
    if result.chain_abscissa is not None:
        axes.axvline(result.chain_abscissa, color=_GREY, linestyle="--", linewidth=1, label="chain")
    if result.strong_abscissa is not None and not np.isclose(result.strong_abscissa, result.chain_abscissa or 0):
        axes.axvline(result.strong_abscissa, color=_GREY, linestyle=":", label="strong bound")
    for parts, set_scale, axis in (
        (roots.real, axes.set_xscale, axes.xaxis),
        (roots.imag, axes.set_yscale, axes.yaxis),
    ):
        sizes = abs(parts[parts != 0])
        if sizes.size and sizes.max() > _WIDE_RANGE * sizes.min():
            set_scale("symlog", linthresh=10.0 ** np.ceil(np.log10(sizes.min())))
            _plain_labels(axis)
    axes.margins(0.08)
    axes.set(xlabel="real part [1/s]", ylabel="imaginary part [rad/s]", title=f"{result.model}: {result.verdict}")
    axes.grid(alpha=0.3)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def _bode(panels: Any, model: str, response: FrequencyResponse) -> None:
    order = np.argsort(response.frequencies)
    order = order[response.frequencies[order] > 0]
    with np.errstate(divide="ignore"):
        curves = 20 * np.log10(abs(response.values)), np.degrees(response.phases)
    for axes, curve, label in zip(panels, curves, ("magnitude [dB]", "phase [°]"), strict=True):
        axes.semilogx(response.frequencies[order], curve[order], "o-" if order.size < 20 else "-", color=_LEFT)
        axes.set_ylabel(label)
        axes.margins(x=0.02 if order.size < 20 else 0)
        axes.grid(alpha=0.3, which="both")
        if np.ptp(axes.get_ylim()) < 1:  # so that rounding does not fill the panel
            axes.set_ylim(np.mean(axes.get_ylim()) + np.array([-1, 1]))
    panels[0].set_title(f"{model}: from {response.source} to {response.target}")
    panels[1].set_xlabel("frequency [rad/s]")
    _plain_labels(panels[1].xaxis, np.ptp(np.log10(panels[1].get_xlim())) < 1)


def _plain_labels(axis: Any, of_minor_ticks: bool = False) -> None:
    """A logarithmic axis would write its labels as formulas, which are off so that users' names stay text."""
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("{x:g}" if of_minor_ticks else "")
