"""The rule by which two runs give the same result.

Every variable of the original's result is compared, parameters too, but not omc's own (`$x`, `der(x)`, `previous(x)`).
At 251 evenly spaced times, the other run must lie in the range that the original covers within 0.2% of the run's length
on either side, widened by 0.3% of the variable's greatest magnitude and by 1e-5. Both runs must end at the same time.

A phase angle or a power factor that is outside is judged by its phasor: see `misdirected`.
"""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from modelica_ddae.model.trajectories import Trajectories

POINTS = 251
WINDOW = 0.002
RELATIVE = 0.003
ABSOLUTE = 1e-5


class Tubes(NamedTuple):
    time: NDArray[np.float64]
    names: NDArray[np.str_]
    low: NDArray[np.float64]
    high: NDArray[np.float64]

    def save(self, path: Path) -> None:
        np.savez_compressed(path, time=self.time, names=self.names, low=self.low, high=self.high)

    @classmethod
    def read(cls, path: Path) -> Tubes:
        with np.load(path) as arrays:
            return cls(*(arrays[field] for field in cls._fields))


def _is_omcs_own(name: str) -> bool:
    return "$" in name or name.startswith(("der(", "previous("))


def _finite(samples: NDArray[np.float64]) -> NDArray[np.float64]:
    """The library's infinity is the greatest double, which would overflow between two samples."""
    return np.where(np.isfinite(samples), np.clip(samples, -1e200, 1e200), samples)


def tubes_of(run: Trajectories) -> Tubes:
    time = np.linspace(run.time[0], run.time[-1], POINTS)
    window = WINDOW * (time[-1] - time[0])
    edges = np.concatenate([time - window, time + window])
    order = np.argsort(np.concatenate([edges[:POINTS], run.time, edges[POINTS:]]), kind="stable")
    place = np.argsort(order)
    bounds = np.column_stack([place[:POINTS], place[-POINTS:] + 1]).ravel()[:-1]
    names = [name for name in run.values if not _is_omcs_own(name)]
    low, high = np.empty((2, len(names), POINTS))
    for row, name in enumerate(names):
        samples = _finite(run.values[name])
        at_edges = np.interp(edges, run.time, samples)
        merged = np.concatenate([at_edges[:POINTS], samples, at_edges[POINTS:]])[order]
        low[row], high[row] = np.minimum.reduceat(merged, bounds)[::2], np.maximum.reduceat(merged, bounds)[::2]
    return Tubes(time, np.array(names), low, high)


def differences(tubes: Tubes, run: Trajectories) -> dict[str, str]:
    """In words by variable, the worst first. Empty if the runs agree."""
    if abs(run.time[-1] - tubes.time[-1]) > WINDOW * (tubes.time[-1] - tubes.time[0]):
        return {"time": f"ends at {run.time[-1]:g}, not at {tubes.time[-1]:g}"}
    found = []
    for name, low, high in zip(tubes.names.tolist(), tubes.low, tubes.high, strict=True):
        if _is_omcs_own(name):
            continue
        if name not in run.values:
            found.append((0.0, name, f"{name} is missing"))
            continue
        known = np.isfinite(low) & np.isfinite(high)
        if not known.any():
            continue
        values = np.interp(tubes.time, run.time, _finite(run.values[name]))[known]
        low, high = _finite(low[known]), _finite(high[known])
        allowed = RELATIVE * max(np.abs(low).max(), np.abs(high).max()) + ABSOLUTE
        excess = np.nan_to_num(np.maximum(low - values, values - high) / allowed, nan=np.inf)
        worst = int(excess.argmax())
        if excess[worst] > 1:
            when = tubes.time[known][worst]
            words = f"{name} is {values[worst]:.6g} at {when:.6g}, not in [{low[worst]:.6g}, {high[worst]:.6g}]"
            found.append((float(excess[worst]), name, words))
    return {name: words for _, name, words in sorted(found, reverse=True)}


class Phasor(NamedTuple):
    """The names of its two parts. What depends on it is its angle, or the cosine of that: a power factor."""

    real: str
    imaginary: str
    by_cosine: bool = False


def misdirected(tubes: Tubes, run: Trajectories, name: str, phasor: Phasor) -> bool:
    """Whether the run's angle, with the length of its phasor, fails to give the original's phasor, by the same rule.
    A power factor has to give the real part.

    The original's own angle is no reference: pi and -pi are one direction, a phasor of length 0 has none, and omc
    simplifies atan2(0, x) to 0 even for a negative x.
    """
    parts = (phasor.real, phasor.imaginary)
    if not all(part in tubes.names for part in parts) or not all(each in run.values for each in (name, *parts)):
        return True
    length, value = np.hypot(*(run.values[part] for part in parts)), run.values[name]
    shares = [value] if phasor.by_cosine else [np.cos(value), np.sin(value)]
    rebuilt = {part: length * share for part, share in zip(parts, shares, strict=False)}
    chosen = np.isin(tubes.names, list(rebuilt))
    expected = Tubes(tubes.time, tubes.names[chosen], tubes.low[chosen], tubes.high[chosen])
    return bool(differences(expected, Trajectories(run.time, rebuilt)))
