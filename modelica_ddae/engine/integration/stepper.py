"""Steps of the states, by SciPy's integrators: DOP853, and Radau IIA while the model is stiff."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import DOP853, Radau
from scipy.sparse import csc_array

from ...messages.errors import SimulationError, warning
from ..runtime.matrices import Vector
from ..runtime.operators import EvaluationError
from .machine import Machine
from .state_jacobian import Solver, StateJacobian

_RELATIVE = 0.05  # the local error allowed, as a part of the tolerance, so that the global error comes near it
_NEWTON = 0.01  # of the error allowed in a step: what its iteration may leave
_FINEST = 3e-14  # SciPy warns of a relative tolerance below 100 roundings
_ABSOLUTE = 0.05  # of its nominal value: below this a state is measured absolutely
_HARMLESS = 1e-3  # a relative error in a small state
_REGROWN = 100  # times its least value
_STIFF = 2.5  # the step times the largest eigenvalue; DOP853 is stable up to about 6
_NEARLY_STIFF = 1.2  # where the defect of the dense output may already keep the steps short
_STIFF_STEPS = 12
_WORTH_CHANGING = 200  # explicit steps still to go
_TRIAL_STEPS = 60
_PAYS = 10  # times the explicit step: after an implicit step so long, the next change is made without delay
_BETWEEN = 5  # the error allowed within a step, over that at its end
_AROUND = 0.32  # of a step: the size of a state counts this far to either side of the probe
_EXPLICIT_PROBE, _IMPLICIT_PROBE = 0.66, 0.4  # the places in a step where the dense outputs' slopes are poor

_Call = tuple[Vector, Vector]  # the states, and their derivatives


class IntegratorStep(NamedTuple):
    end: float
    states: Callable[[Vector], list[list[float]]]  # at each of some times within the step


class _Polynomial:
    """The dense output of a step. SciPy's own evaluation takes ten times as long, and a step needs many."""

    def __init__(self, dense: Any) -> None:
        self._start, self._size, self.first = float(dense.t_old), float(dense.h), dense.y_old
        self._terms: Vector = dense.F if hasattr(dense, "F") else dense.Q.T

    def rows(self, times: Vector) -> list[list[float]]:
        start, size, weights = self._start, self._size, _WEIGHTS[len(self._terms)]
        rows: list[list[float]] = (
            np.dot([weights((time - start) / size) for time in times.tolist()], self._terms) + self.first
        ).tolist()
        return rows

    def around(self, fraction: float) -> Vector:
        """The slope by the fraction of the step, and then the changes up to that fraction and to either side of it."""
        changes: Vector = _weights_around(len(self._terms), fraction).dot(self._terms)
        return changes


def _weights_of_dop853(x: Any) -> tuple[Any, ...]:
    both = x * (1 - x)
    square = both * both
    return x, both, x * both, square, x * square, square * both, x * square * both


_WEIGHTS: dict[int, Callable[[Any], tuple[Any, ...]]] = {7: _weights_of_dop853, 3: lambda x: (x, x * x, x * x * x)}


@cache
def _weights_around(count: int, fraction: float) -> Vector:
    weights = _WEIGHTS[count]
    slopes = np.imag(weights(complex(fraction, 1e-30))) / 1e-30
    return np.array([slopes, *(weights(fraction + k * _AROUND / 2) for k in (0, -2, -1, 1, 2))])


class Stepper:
    """Stiffness is detected from the two evaluations at the end of a step (Hairer and Wanner, 1996, section IV.2)."""

    def __init__(self, machine: Machine, tolerance: float, end: float) -> None:
        self.machine = machine
        self.count = count = machine.system.states
        self.end = end
        self.nominal = np.array(machine.programs.nominal[1 : count + 1])
        self.relative = max(_RELATIVE * tolerance, _FINEST)
        self._small = _ABSOLUTE * self.nominal
        self.is_stiff = False
        self._lows, self._signs = np.full(count, np.inf), np.zeros(count)  # since each state last changed its sign
        self._doubtful = _ABSOLUTE * self.relative * self.nominal / _HARMLESS
        self._solver: Any = None
        self._size: float | None = None  # of the last step that the integrator chose itself
        self._guesses: list[float] = []
        self._latest = -math.inf
        self._failure: tuple[EvaluationError, float] | None = None
        self._calls: tuple[_Call, _Call] = ((self.nominal, self.nominal),) * 2
        self._jacobian: StateJacobian | None = None
        self._no_matrix = np.zeros((count, count)) if count < 30 else csc_array((count, count))  # the quicker to check
        self._filter: tuple[float, Solver] | None = None
        self._longest = math.inf  # step that the dense output can bridge
        self._suspicion, self._patience = 0.0, _STIFF_STEPS
        self._explicit_size, self._implicit_steps = 0.0, 0

    def restart(self) -> None:
        """The next step does not continue the last one."""
        self._solver = None

    def shorten(self, size: float) -> None:
        """The step after the next restart is about this long."""
        self._size = size

    def roughness(self) -> float:
        """The part of the error allowed in a signal that comes from the dense output, and so is no true kink."""
        return 0.05 if self.is_stiff else 0.001 if self.count else 0.0

    def _rates(self, time: float, states: Vector) -> Vector:
        machine, count = self.machine, self.count
        if time < self._latest and self._guesses:
            machine.restore(self._guesses)
        self._latest = time
        try:
            machine.evaluate(float(time), states.tolist(), machine.between.rates)
        except EvaluationError as error:
            if np.isfinite(states).all():
                self._failure = (error, time)
            machine.restore(self._guesses)
            return np.full(count, math.nan)
        rates = np.array(machine.values[count + 1 : 2 * count + 1], float)
        self._calls = self._calls[1], (states, rates)
        return rates

    def _begin(self, time: float, states: list[float], limit: float) -> Any:
        options: dict[str, Any] = {"rtol": self.relative, "atol": _ABSOLUTE * self.relative * self.nominal}
        options["first_step"] = None if self._size is None else min(1.5 * self._size, limit - time)
        solver = (self._radau if self.is_stiff else DOP853)(self._rates, time, np.array(states), limit, **options)
        solver.fun = self._rates  # without the wrappers that count the calls
        return solver

    def _radau(self, rates: Any, time: float, states: Vector, limit: float, **options: Any) -> Any:
        """SciPy's Radau with our linear algebra. It asks for the factors of `shift*I - J`, so with 1 for I and 0 for J
        it hands over the shift.
        """
        solver: Any = Radau(rates, time, states, limit, jac=self._no_matrix, **options)
        if self._jacobian is None:
            self._jacobian = StateJacobian(self.machine, self._rates)
            self._update_jacobian(time, states)
        solver.I, solver.J, solver.jac, solver.newton_tol = 1.0, 0.0, self._update_jacobian, _NEWTON
        solver.lu, solver.solve_lu = self._jacobian.factorize, lambda solve, right: solve(right)
        solver.current_jac = False
        return solver

    def _update_jacobian(self, time: float, states: Vector, _: object = None) -> float:
        assert self._jacobian is not None
        self._jacobian.update(time, states)
        self._filter = None
        return 0.0

    def step(
        self, time: float, states: list[float], guesses: list[float], limit: float, at_once: bool = False
    ) -> IntegratorStep:
        """One step from `time`, to `limit` at most. With `at_once`, it first tries to get there."""
        if at_once:
            self.restart()
            self._size = limit - time
        if not self.count:
            return IntegratorStep(limit, lambda times: [[]] * len(times))
        self._guesses, self._failure, self._latest = guesses, None, math.inf
        given = limit
        while True:
            if time + 1.2 * self._longest < limit:
                limit = time + self._longest
            solver = self._solver = self._solver or self._begin(time, states, limit)
            solver.t_bound, solver.status = limit, "running"  # two of OdeSolver's documented attributes
            try:
                solver.step()
            except (ValueError, RuntimeError):  # Radau's linear algebra met what is not finite
                solver.status = "failed"
            if solver.status == "failed":
                raise self._stuck(time, states)
            end, size, last_calls = float(solver.t), float(solver.t) - time, self._calls
            dense = _Polynomial(solver.dense_output())
            if self._interpolates_well(dense, time, size):
                break
            self.restart()
        self._size = size if end < limit else max(size, self._size or 0.0)
        self._choose_method(end, size, end < given, last_calls)
        self._watch_small_states(end, solver.y)
        return IntegratorStep(end, dense.rows)

    def _watch_small_states(self, time: float, states: Vector) -> None:
        """A small absolute error matters if the state later grows from there in proportion to itself."""
        size = np.abs(states)
        self._lows = lows = np.where(states * self._signs > 0, np.minimum(self._lows, size), np.inf)
        self._signs = np.sign(states)
        for k in (lows < np.minimum(size / _REGROWN, self._doubtful)).nonzero()[0].tolist():
            doubled = states.copy()
            doubled[k] *= 2
            twice, rate = self._rates(time, doubled)[k], self._rates(time, states)[k]
            if abs(twice - 2 * rate) < abs(rate) / 2:
                slot = self.machine.system.slots[k + 1]
                message = (
                    f"{slot.name} sinks to {lows[k]:.1g}, where the run keeps it only to "
                    f"{self._doubtful[k] * _HARMLESS:.1g}. It grows again from there, and so does its error."
                )
                position = slot.variable.position if slot.variable else None
                remedy = f"Give it nominal = {lows[k]:.0g} or less, or tighten the tolerance."
                self.machine.diagnostics.setdefault(("small", k), warning("below_tolerance", message, position, remedy))
            lows[k] = np.inf

    def _interpolates_well(self, dense: _Polynomial, time: float, size: float) -> bool:
        """Radau's own estimate is of the end of a step, where a stiff state is right however long the step is, and
        DOP853's can be 40 times too small on a long step. So the defect of the dense output is checked as well.
        """
        probe, order = (_IMPLICIT_PROBE, 4) if self.is_stiff else (_EXPLICIT_PROBE, 8)
        samples = dense.around(probe)
        rates = self._rates(time + size * probe, samples[1] + dense.first)
        defect = rates - samples[0] / size
        allowed = _BETWEEN * self.relative * (np.abs(samples[1:] + dense.first).max(axis=0) + self._small)
        allowed += 8 * math.ulp(abs(time) + size) * np.abs(rates)  # the probes' times are rounded
        error = float(np.fmax.reduce(np.abs(self._error_from(defect, size)) / allowed, initial=0.0))
        longest = size * min(max(0.8 * max(error, 1e-9) ** (-1 / order), 0.2), 10.0)
        self._longest = max(longest if error > 1e-3 else max(longest, self._longest), 64 * self.machine.resolution)
        return error <= 1 or size <= 1.2 * self._longest

    def _error_from(self, defect: Vector, size: float) -> Vector:
        """Stiff states damp a defect, so it is filtered as in Hairer and Wanner (1996), section IV.8."""
        if not self.is_stiff:
            return defect * (size / 4)
        assert self._jacobian is not None
        if self._filter is None or not 0.5 < size / self._filter[0] < 2:
            try:
                self._filter = (size, self._jacobian.factorize(4 / size))
            except RuntimeError:
                return defect * (size / 4)
        error: Vector = self._filter[1](defect)
        return error

    def _choose_method(self, time: float, size: float, is_free: bool, calls: tuple[_Call, _Call]) -> None:
        if self.is_stiff:
            self._implicit_steps = self._implicit_steps + 1 if is_free and size < self._explicit_size else 0
            self._patience = _STIFF_STEPS if size > _PAYS * self._explicit_size else self._patience
            if self._implicit_steps > _TRIAL_STEPS:
                self.restart()
                self.is_stiff, self._longest, self._patience = False, math.inf, 4 * self._patience
            return
        (first, first_rates), (second, second_rates) = calls
        scale = np.abs(second) + self.nominal
        distance, change = (second - first) / scale, (second_rates - first_rates) / scale
        moved, changed = float(distance @ distance), size**2 * float(change @ change)
        if changed > _NEARLY_STIFF**2 * moved > 0:
            self._suspicion += 1 if changed > _STIFF**2 * moved else 0.2
        elif is_free:
            self._suspicion = max(self._suspicion - 1, 0)
        if self._suspicion > self._patience and is_free and self.end - time > _WORTH_CHANGING * size:
            self.restart()
            self.is_stiff, self._longest = True, math.inf
            self._suspicion, self._explicit_size, self._implicit_steps = 0, size, 0

    def _stuck(self, time: float, states: list[float]) -> SimulationError:
        if self._failure:
            return self.machine.explain(*self._failure)
        rates = np.nan_to_num(self._rates(time, np.array(states)), nan=math.inf)
        fastest = int(np.argmax(np.abs(rates) / (np.abs(states) + self.nominal)))
        slot = self.machine.system.slots[fastest + 1]
        return SimulationError(
            "step_size",
            f"At time {time:.9g}, the integrator's step has shrunk to nothing. "
            f"{slot.name} changes fastest: it is {states[fastest]:.6g}, and its derivative {rates[fastest]:.6g}.",
            slot.variable.position if slot.variable else None,
            "The solution may grow without bound or meet a singularity here. Check the model, or stop earlier.",
        )
