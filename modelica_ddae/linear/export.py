"""The state-space system with internal delays, for NumPy, MATLAB and python-control."""

from __future__ import annotations

import io
import os
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from ..files import write_whole
from ..messages.errors import InputError, ToolError
from ..spectral.matrix import Floats
from ..spectral.realization import Realization
from ..spectral.state_space import pade_filters
from ..transform.variants.pade import check_order

_SINGULAR = 1e14  # a condition number
_MAT_HEADER = b"MATLAB 5.0 MAT-file, written by modelica-ddae".ljust(116)  # SciPy's own has the date


@dataclass(frozen=True, eq=False, repr=False)
class StateSpace:
    """The deviations from the operating point, in the layout of MATLAB's `setDelayModel`:

        der(x) = A  x + B1  u + B2  w
             y = C1 x + D11 u + D12 w
             z = C2 x + D21 u + D22 w,   w[k](t) = z[k](t - tau[k])

    If the model needs its inputs ahead, this system responds later by the `latency`.
    """

    A: Floats
    B1: Floats
    B2: Floats
    C1: Floats
    C2: Floats
    D11: Floats
    D12: Floats
    D21: Floats
    D22: Floats
    tau: Floats
    latency: float
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]

    def __repr__(self) -> str:
        sizes = len(self.states), len(self.inputs), len(self.outputs), self.tau.size
        return "<StateSpace: states {}, inputs {}, outputs {}, delays {}>".format(*sizes)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Writes a variable for each attribute. The suffix chooses the format: .mat or .npz."""
        write_whole(path, self._content(export_format(path)))

    def _content(self, kind: str) -> bytes:
        values: dict[str, Any] = {each.name: getattr(self, each.name) for each in fields(self)}
        data: Any = io.BytesIO()
        texts = [name for name, value in values.items() if isinstance(value, tuple)]
        if kind == "npz":
            values |= {name: np.array(values[name], str) for name in texts}
            np.savez_compressed(data, **values)
            return bytes(data.getvalue())
        from scipy.io import savemat

        cells = {name: np.array(values[name], object) for name in texts}
        savemat(data, values | cells, do_compression=True, oned_as="column")
        return _MAT_HEADER + bytes(data.getvalue()[len(_MAT_HEADER) :])

    def to_control(self, pade: int = 5) -> Any:
        """A `StateSpace` of python-control, with a Padé filter of this order for each delay."""
        check_order(pade)
        a, b, c, d = pade_filters(self.tau, pade)
        loop = np.eye(self.tau.size) - self.D22 @ d
        if self.tau.size and np.linalg.cond(loop) > _SINGULAR:
            message = f"With Padé filters of order {pade}, the system has an algebraic loop that cannot be solved."
            raise InputError("option", message, remedy="Take the next order.")
        count, size = len(self.A), len(self.A) + len(a)
        x, filters, u = np.split(np.eye(size + len(self.inputs)), [count, size])  # each as a function of all three
        z = np.linalg.solve(loop, self.C2 @ x + self.D22 @ c @ filters + self.D21 @ u)
        w = c @ filters + d @ z
        rates = np.vstack([self.A @ x + self.B1 @ u + self.B2 @ w, a @ filters + b @ z])
        y = self.C1 @ x + self.D11 @ u + self.D12 @ w
        parts = (*np.hsplit(rates, [size]), *np.hsplit(y, [size]))
        return python_control().ss(*parts, inputs=signal_names(self.inputs), outputs=signal_names(self.outputs))


def state_space_of(
    found: Realization, states: tuple[str, ...], inputs: tuple[str, ...], outputs: tuple[str, ...], latency: float
) -> StateSpace:
    rows = np.split(found.matrix + 0.0, [len(states), len(states) + len(outputs)])
    cuts = [len(states), len(states) + len(inputs)]
    (a, b1, b2), (c1, d11, d12), (c2, d21, d22) = (np.hsplit(row, cuts) for row in rows)
    return StateSpace(a, b1, b2, c1, c2, d11, d12, d21, d22, found.delays, latency, states, inputs, outputs)


def export_format(path: str | os.PathLike[str]) -> str:
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in ("mat", "npz"):
        raise InputError("output", f"Cannot export into {path}.", remedy="End its name in .mat or .npz.")
    return suffix


def signal_names(names: tuple[str, ...]) -> list[str]:
    """python-control allows no dot in a name."""
    return [name.replace(".", "_") for name in names]


def python_control() -> Any:
    try:
        import control
    except ImportError:
        raise ToolError("no_control", "python-control is not installed.") from None
    return control
