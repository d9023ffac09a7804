"""The result of `simulate`."""

from __future__ import annotations

import csv
import difflib
import io
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import NoReturn

import numpy as np
from numpy.typing import NDArray

from ..messages.errors import Diagnostic, InputError, warning
from ..model.flat import Assignment, Equation, Model, Variable, When, targets_of, walk_clauses
from ..model.printing import quoted
from ..model.trajectories import Trajectories
from ..read.tables.selection import unit_of
from ..symbolic.overrides import parameter_values, spellings
from .plotting import Curve, draw

_SAME_TIME = 1e-11  # of the run's length
_PLAIN_CELL = re.compile(r"(?:[\w. ]|\[[\w.]*+\]|\([\w.\[\]]*+\))*+")
_FORMULA = re.compile(r"""(^|[,;\t\r\n])[\s"]*[-+=@]""")


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(dict[str, NDArray[np.float64]]):
    """The user's variables on the output grid: `result.time`, `result["x"]`.

    It is a dictionary that cannot be changed, as pandas makes a DataFrame only of a real one. `units` has those that
    the variables and `parameters` declare.

    At an event the values are those after it. Booleans are 0 and 1, and enumerations their ordinals.
    """

    time: NDArray[np.float64]
    diagnostics: tuple[Diagnostic, ...]
    _model: str
    _curves: Mapping[str, Curve] = field(default_factory=dict)
    parameters: Mapping[str, float | int | bool | str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        dict.update(self, {"time": self.time, **{name: curve.values for name, curve in self._curves.items()}})

    def __reduce__(self) -> tuple[object, ...]:
        return Simulation, tuple(getattr(self, each.name) for each in fields(self))

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("A result cannot be changed. `dict(result)` is a copy that can.")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse
    __eq__, __ne__, __hash__ = object.__eq__, object.__ne__, object.__hash__  # type: ignore[assignment]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self._curves)

    def _key(self, name: object) -> str | None:
        names = (name, *spellings(name)) if isinstance(name, str) else ()
        return next((each for each in names if each in self._curves or each == name == "time"), None)

    def __contains__(self, name: object) -> bool:
        return self._key(name) is not None

    def __missing__(self, name: str) -> NDArray[np.float64]:
        if (key := self._key(name)) is not None:
            return self[key]
        raise KeyError(f"The result has no variable {name}. {_guess(str(name), self.names) or ''}".strip())

    def __repr__(self) -> str:
        stretch = f"{len(self.time)} times from {self.time[0]:g} to {self.time[-1]:g}"
        return f"<Simulation of {self._model}: {len(self._curves)} variables at {stretch}>"

    def to_csv(self) -> str:
        """The table as CSV, with as many digits as it takes to read back the same numbers."""
        text = io.StringIO()
        text.write(",".join(["time", *(_cell(_heading(name)) for name in self._curves)]) + "\n")
        writer = csv.writer(text, lineterminator="\n")
        columns = [(c.values.astype(np.int64) if c.whole else c.values + 0.0).tolist() for c in self._curves.values()]
        writer.writerows(zip(self.time.tolist(), *columns, strict=True))
        return text.getvalue()

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Draws the variables, one panel for each unit. The suffix chooses the format: .png, .svg, .pdf and so on."""
        draw(path, self._model, self.time, self._curves)


def _heading(name: str) -> str:
    """A spreadsheet would evaluate a cell such as `=x`. In Modelica's quotes it is text, and still that name. So
    is a name with a line break.

    Some split cells at semicolons whatever the quotes say, so a formula after one gets an apostrophe of its own.
    """
    if not _FORMULA.search(name) and "\n" not in name and "\r" not in name:
        return name
    return re.sub(r";(?=[\s\"]*[-+=@])", r";\\'", quoted(name).replace("\t", "\\t"))


def _cell(heading: str) -> str:
    """A heading, quoted if any reader could find a delimiter in it, or a bracket or quote that hides the next one."""
    return heading if _PLAIN_CELL.fullmatch(heading) else '"' + heading.replace('"', '""') + '"'


def chosen_variables(model: Model, patterns: Sequence[str]) -> list[Variable]:
    """The variables that match, in the order of the patterns. Only `*` and `?` are wildcards; brackets are not.

    A pattern also chooses all that is inside what it matches, and several may be joined by commas.
    """
    variables = [v for v in model.variables if not v.is_parameter and v.type not in ("String", "Clock")]
    if not patterns:
        return variables
    chosen: dict[str, Variable] = {}
    for whole in [patterns] if isinstance(patterns, str) else patterns:
        parts = [whole] if _matching(whole, variables) else re.split(r",(?![^\[]*\])", whole)
        for pattern in parts:
            matches = _matching(pattern, variables)
            if not matches:
                is_parameter = _matching(pattern, [variable for variable in model.variables if variable.is_parameter])
                remedy = "Parameters are not results." if is_parameter else _guess(pattern, [v.name for v in variables])
                raise InputError("unknown_name", f"--variables {pattern}: no variable matches.", remedy=remedy)
            chosen |= {variable.name: variable for variable in matches}
    return list(chosen.values())


def _matching(pattern: str, variables: list[Variable]) -> list[Variable]:
    for spelling in spellings(pattern):
        if literal := [variable for variable in variables if variable.name == spelling]:
            return literal
    return next(filter(None, (_by_wildcards(each, variables) for each in spellings(pattern))), [])


def _by_wildcards(pattern: str, variables: list[Variable]) -> list[Variable]:
    pattern = re.sub(r"\*+", "*", re.sub(r", +", ",", pattern))
    first, *pieces = [re.escape(piece).replace(r"\?", ".") for piece in pattern.split("*")]
    # An atomic group takes the first place that fits, so that many stars cost no more than one.
    middle = "".join(f"(?>.*?{piece})" for piece in pieces[:-1])
    regular = re.compile(f"{first}{middle}{'.*' + pieces[-1] if pieces else ''}([.\\[].*)?", re.DOTALL)
    return [variable for variable in variables if regular.fullmatch(variable.name)]


def _guess(name: str, names: Sequence[str]) -> str | None:
    close = difflib.get_close_matches(name, names[:20_000], 3)
    return f"Did you mean {' or '.join(close)}?" if close else None


def discrete_names(model: Model) -> set[str]:
    """The variables that change only at events."""
    whens = [clause for clause in walk_clauses(model.equations) if isinstance(clause, When)]
    lefts = [clause.left for clause in walk_clauses(whens) if isinstance(clause, Equation | Assignment)]
    declared = {v.name for v in model.variables if v.type != "Real" or v.variability == "discrete"}
    return declared | {target.name for left in lefts for target in targets_of(left)}


def on_grid(
    run: Trajectories, times: NDArray[np.float64], model: Model, variables: list[Variable], lateness: float = 0.0
) -> Simulation:
    """A run that `terminate` ended early keeps the times that it reached. Between omc's rows, values are on lines.

    An event that the run has found up to `lateness` after one of the times counts as being at that time.
    """
    same = max(_SAME_TIME * (times[-1] - times[0]), lateness)
    times = times[: max(1, int(np.searchsorted(times, run.time[-1] + same, "right")))]
    before = np.maximum(np.searchsorted(run.time, times + same, "right") - 1, 0)
    after = np.minimum(before + 1, len(run.time) - 1)
    between = (times - run.time[before] > same) & (after > before)
    share = np.divide(times - run.time[before], run.time[after] - run.time[before], out=0 * times, where=between)
    discrete = discrete_names(model)
    curves = {}
    for variable in variables:
        if variable.name in run.values:
            samples, whole = run.values[variable.name], variable.type != "Real"
            stepwise = variable.name in discrete
            values = samples[before] if stepwise else samples[before] + share * (samples[after] - samples[before])
            curves[variable.name] = Curve(values, unit_of(variable), stepwise, whole)
    lost = [variable.name for variable in variables if variable.name not in curves]
    notes = [warning("not_in_result", f"The run gave no values of {', '.join(lost[:8])}.")] if lost else []
    found = {v.name: float(run.values[v.name][0]) for v in model.variables if v.is_parameter and v.name in run.values}
    parameters = parameter_values(model, found)
    named = [variable for variable in model.variables if variable.name in curves or variable.name in parameters]
    units = {"time": "s"} | {variable.name: unit for variable in named if (unit := unit_of(variable))}
    return Simulation(times, (*run.diagnostics, *notes), model.name, curves, parameters, units)
