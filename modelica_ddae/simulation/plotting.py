"""A result as a picture."""

from __future__ import annotations

import io
import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..files import write_whole
from ..messages.errors import InputError

FORMATS = ("png", "svg", "pdf", "jpg", "jpeg", "eps")
_MOST_CURVES = 40
_MOST_PANELS = 8
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#000000")  # for colour-blind eyes too
_DASHES = ("-", "--", "-.", ":")
_STYLE: Any = {"text.parse_math": False, "text.usetex": False, "svg.hashsalt": "modelica-ddae", "svg.fonttype": "none"}
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


class Curve(NamedTuple):
    values: NDArray[np.float64]
    unit: str
    stepwise: bool
    whole: bool


def format_of(path: str | os.PathLike[str]) -> str:
    suffix = Path(path).suffix.lower().removeprefix(".") or "png"
    if suffix not in FORMATS:
        raise InputError("output", f"Cannot draw into {path}.", remedy=f"End its name in .{', .'.join(FORMATS)}.")
    return suffix


@contextmanager
def drawing(path: str | os.PathLike[str], inches: tuple[float, float]) -> Iterator[Any]:
    """Gives an empty figure, and writes it when the block ends."""
    import matplotlib
    from matplotlib.figure import Figure

    kind, image = format_of(path), io.BytesIO()
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # letters that the font lacks
        yield (figure := Figure(figsize=inches))
        figure.savefig(image, format=kind, dpi=110, bbox_inches="tight", metadata=_UNDATED.get(kind))
    write_whole(path, image.getvalue())


def draw(path: str | os.PathLike[str], title: str, time: NDArray[np.float64], curves: Mapping[str, Curve]) -> None:
    """Curves that coincide stay visible, as each has its own dashes. What does not fit is counted in the title."""
    format_of(path)
    panels: dict[str, list[str]] = {}
    for name, curve in list(curves.items())[:_MOST_CURVES]:
        if curve.unit in panels or len(panels) < _MOST_PANELS:
            panels.setdefault(curve.unit, []).append(name)
    if not panels:
        raise InputError("output", "There is no variable to draw.")
    shown = sum(map(len, panels.values()))
    if shown < len(curves):
        title += f" ({shown} of {len(curves)} variables; choose with --variables)"
    heights = [max(2.6 if len(panels) == 1 else 1.9, 0.2 * len(names)) for names in panels.values()]
    with drawing(path, (7.5, 0.6 + sum(heights))) as figure:
        axes = figure.subplots(len(panels), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
        for panel, (unit, names) in zip(axes, panels.items(), strict=True):
            lines = [
                panel.plot(
                    time,
                    curves[name].values,
                    color=COLOURS[k % len(COLOURS)],
                    linestyle=_DASHES[k % len(_DASHES)],
                    drawstyle="steps-post" if curves[name].stepwise else "default",
                )[0]
                for k, name in enumerate(names)
            ]
            legend = panel.legend(lines, ["label"] * len(names), loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
            for label, name in zip(legend.get_texts(), names, strict=True):
                label.set_text(f"{name} [{unit}]" if unit else name)  # given to legend(), `_x` would be left out
            panel.set_ylabel(unit)
            panel.margins(x=0)
            panel.grid(alpha=0.3)
        axes[0].set_title(title)
        axes[-1].set_xlabel("time [s]")
