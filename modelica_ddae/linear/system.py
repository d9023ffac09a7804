"""A model's linearization on numbers and names alone, which stays usable when the model is gone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..messages.errors import InputError
from ..messages.nearest import did_you_mean
from ..messages.phrases import in_words
from ..spectral.matrix import CharacteristicMatrix, Complexes, Floats, IrregularError, causal_form
from ..spectral.realization import check_regular
from ..spectral.response import TransferFunction, with_input
from ..spectral.state_space import delay_matrices, with_ports
from ..structure.graphs import inverse
from ..symbolic.overrides import spellings
from ..transform.dae.names import derivative_name
from .equations import LinearizationError, ModelEquations
from .export import StateSpace, state_space_of
from .regular import on_regular

_MOST_STATES = 8000  # and delays, in an export, whose matrices are dense


@dataclass(frozen=True, eq=False)
class FrequencyResponse:
    """The complex `values` at the `frequencies`, in rad/s. The `phases` are in rad, and have no jumps of 2*pi."""

    source: str
    target: str
    frequencies: Floats
    values: Complexes
    phases: Floats


@dataclass(frozen=True, eq=False)
class LinearSystem:
    """`names` has the variable of each column. The `inputs` and `outputs` are those that the model declares."""

    matrix: CharacteristicMatrix
    names: tuple[str, ...]
    parameters: frozenset[str]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    differentiated: tuple[str, ...]

    @classmethod
    def of(cls, equations: ModelEquations, matrix: CharacteristicMatrix) -> LinearSystem:
        system = equations.system
        reals = [v for v in system.columns if v.type == "Real"]
        return cls(
            matrix,
            tuple(v.name for v in system.columns),
            frozenset(v.name for v in system.model.variables if v.is_parameter),
            tuple(v.name for v in reals if v.causality == "input"),
            tuple(v.name for v in reals if v.causality == "output" and "." not in v.name),
            tuple(v.name for v in reals if v.name in system.differentiated),
        )

    def column(self, name: str, option: str) -> int:
        for spelling in spellings(name):
            if spelling and spelling in self.names:
                return self.names.index(spelling)
        if self.parameters.intersection(spellings(name)):
            raise InputError("unknown_name", f"{option} {name}: this is a parameter.", remedy="Name a variable.")
        message = f"{option} {name}: the model has no such scalar variable."
        raise InputError("unknown_name", message, remedy=did_you_mean(name, self.names))

    def only(self, name: str | None, option: str) -> str:
        """The given name, or else the model's one input for `--from` and its one output for `--to`."""
        kind, declared = ("input", self.inputs) if option == "--from" else ("output", self.outputs)
        if name is None and len(declared) != 1:
            message = f"A response needs {option}, as the model has {len(declared) or 'no'} {kind}s."
            raise InputError("option", message, remedy=f"Name a variable with {option}.")
        return declared[0] if name is None else self.names[self.column(name, option)]

    def _entries(self, names: Sequence[str]) -> list[tuple[int, int]]:
        """For each variable, the row that is solved for it, and its column."""
        try:
            form = causal_form(self.matrix)
            owners = inverse(self.matrix.columns[form.matching])
        except IrregularError:
            owners = self.matrix.owners()
        return [(int(owners[column]), column) for column in (self.column(name, "--from") for name in names)]

    def _require_derivatives(self, values: Floats, what: str) -> None:
        if np.isnan(values).any():
            names = in_words(self.names[column] for column in self.matrix.columns[np.isnan(self.matrix.values)])
            message = f"{what} needs a derivative by {names} that does not exist at the operating point."
            raise LinearizationError("no_linearization", message)

    def response(self, source: str, target: str, frequencies: Any, roots: Complexes) -> FrequencyResponse:
        transfer = TransferFunction(with_input(self.matrix, *self._entries([source])[0]), self.column(target, "--to"))
        self._require_derivatives(transfer.matrix.values, f"The response from {source} to {target}")
        with np.errstate(all="ignore"):
            grid = transfer.grid(roots) if frequencies is None else checked_frequencies(frequencies)
            values = transfer.at(grid)
            return FrequencyResponse(source, target, grid, values, transfer.phases(grid, values, roots))

    def state_space(self, inputs: Sequence[str] | None, outputs: Sequence[str] | None) -> StateSpace:
        entries = self._entries(self.inputs if inputs is None else inputs)
        columns = [
            self.column(name, "--to")
            for name in ((self.outputs or self.differentiated) if outputs is None else outputs)
        ]
        self._require_derivatives(self.matrix.values, "The state-space system")
        size, count = self.matrix.size, len(entries)
        sources, targets = range(size, size + count), range(size + count, size + count + len(columns))
        names = [*self.names, *(self.names[column] for _, column in entries), *map(self.names.__getitem__, columns)]

        def latency_of(matrix: CharacteristicMatrix) -> float:
            form = causal_form(matrix)
            if form.freedom + np.count_nonzero(form.matrix.lags) > _MOST_STATES and form.freedom > _MOST_STATES / 4:
                message = f"The model has {form.freedom:,} states, too many to export."
                raise LinearizationError("too_large", message, remedy="Export a frequency response instead.")
            check_regular(form)
            return float(form.leads[sources].max(initial=0.0))

        if not size:
            raise LinearizationError("no_linearization", "The model has no continuous variable, so nothing to export.")
        latency = on_regular(latency_of, with_ports(self.matrix, entries, columns, 0.0), sources)
        ported = with_ports(self.matrix, entries, columns, latency)
        found = on_regular(lambda matrix: delay_matrices(matrix, sources, targets), ported, sources)
        return state_space_of(
            found,
            tuple(derivative_name(names[column], order) for column, order in found.states.tolist()),
            tuple(derivative_name(names[row], order) for row, order in found.inputs),
            tuple(names[column] for column in targets),
            latency,
        )


def checked_frequencies(frequencies: Any) -> Floats:
    try:
        given = frequencies.split(",") if isinstance(frequencies, str) else frequencies
        numbers = np.atleast_1d(np.asarray(given)).astype(float, casting="unsafe" if np.isrealobj(given) else "safe")
    except (TypeError, ValueError):
        numbers = np.zeros(0)
    if numbers.ndim != 1 or not numbers.size or not ((numbers >= 0) & (numbers < 1e30)).all():
        message = f"--frequencies takes numbers from 0 on, in rad/s and separated by commas, not {frequencies}."
        raise InputError("option", message, remedy="Write them as in --frequencies 0.1,1,10.")
    return numbers
