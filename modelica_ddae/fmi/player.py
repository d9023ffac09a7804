"""A program: `player.py` runs the FMU of its working folder with FMPy, as `order.json` says.

An FMU is native code that can crash, hang or print. In a process of its own, it can be ended and cleaned up like omc.
This file imports nothing of the package.
"""

import json
import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

UNIT, ORDER, INPUTS, RESULT = "unit", "order.json", "inputs.npy", "result.npz"
NO_INTEGRATOR = 3  # an exit status


class _KeptRows:
    """FMPy records every step as a tuple. This keeps the start, the end, each event, and one row for each interval."""

    def __init__(self, start: float, interval: float) -> None:
        self.start, self.interval = start, interval
        self.kept: list[NDArray[np.float64]] = []
        self._last: tuple[float, ...] | None = None  # not judged yet
        self._before = -np.inf

    def take(self, rows: list[tuple[float, ...]], final: bool = False) -> bool:
        for row in [*rows, *[None] * final]:
            if self._last is not None:
                time = self._last[0]
                place = (time - self.start) / self.interval
                if row is None or time in (self._before, row[0]) or abs(place - round(place)) < 1e-6:
                    self.kept.append(np.array(self._last, dtype=float))
                self._before = time
            self._last = row
        rows.clear()
        return True


class _Signals(dict[str, NDArray[np.float64]]):
    """Input signals for FMPy, in place of a structured array, whose time column it would copy at each look-up."""

    def __init__(self, names: list[str]) -> None:
        super().__init__(zip(["time", *names], np.load(INPUTS), strict=True))
        self.dtype = np.dtype([(name, float) for name in self])
        self.size = len(self["time"])


def _feed_at_every_time(instance: Any, feed: Any) -> None:
    """FMPy's integrator asks for derivatives with the inputs of an earlier time, which costs it all orders but one."""
    set_time = instance.setTime

    def set_time_and_inputs(time: float) -> None:
        set_time(time)
        feed.apply(time, discrete=False)

    instance.setTime = set_time_and_inputs


def _set_discrete_inputs_only_at_events(instance: Any) -> None:
    """FMPy's search for events also sets them in between. FMI forbids that, and omc's FMUs then refuse all calls."""
    between = False

    def entering(enter: Any, continuous: bool) -> Any:
        nonlocal between
        between = continuous
        return enter()

    def guarded(setter: Any) -> Any:
        return lambda *arguments: 0 if between else setter(*arguments)

    instance.enterContinuousTimeMode = partial(entering, instance.enterContinuousTimeMode, True)
    instance.enterEventMode = partial(entering, instance.enterEventMode, False)
    instance.fmi2SetInteger, instance.fmi2SetBoolean = map(guarded, (instance.fmi2SetInteger, instance.fmi2SetBoolean))


def patch_input_derivatives() -> None:
    """FMPy 0.3.32 has room for exactly nine derivatives of inputs, and fails with any other number."""
    from fmpy.simulation import Input

    initialize = Input.__init__

    def with_room(feed: Any, *arguments: Any, **keywords: Any) -> None:
        initialize(feed, *arguments, **keywords)
        for place, group in enumerate(getattr(feed, "continuous", ())):
            if hasattr(group, "derivatives"):
                feed.continuous[place] = group._replace(derivatives=type(group.values)())

    Input.__init__ = with_room


def _log(_: object, __: bytes, status: int, category: bytes, message: bytes) -> None:
    if status:
        print(message.decode(errors="replace"), flush=True)


def play(order: dict[str, Any]) -> None:
    import fmpy
    from fmpy.simulation import Input

    description = fmpy.read_model_description(UNIT, validate=False)
    folder, signals = str(Path(UNIT).resolve()), _Signals(order["inputs"]) if order["inputs"] else None
    logger = None if description.fmiVersion.startswith("3") else _log
    instance = fmpy.instantiate_fmu(folder, description, order["interface"], debug_logging=False, logger=logger)
    if signals is not None and order["interface"] == "ModelExchange":
        _feed_at_every_time(instance, Input(instance, description, signals))
        if description.fmiVersion == "2.0":
            _set_discrete_inputs_only_at_events(instance)
    has_slopes = order["interface"] == "CoSimulation" and description.fmiVersion == "2.0"
    patch_input_derivatives()
    rows = _KeptRows(order["start"], order["interval"])
    rest = fmpy.simulate_fmu(
        folder,
        validate=False,
        start_time=order["start"],
        stop_time=order["stop"],
        relative_tolerance=order["tolerance"],
        output_interval=order["step"],
        fmi_type=order["interface"],
        input=signals,
        output={
            v.name for v in description.modelVariables if v.type not in ("String", "Binary", "Clock") and not v.shape
        },
        step_finished=lambda _, recorder: rows.take(recorder.rows),
        model_description=description,
        fmu_instance=instance,
        set_stop_time=False,
        set_input_derivatives=has_slopes and description.coSimulation.canInterpolateInputs,
    )
    rows.take(rest.tolist(), final=True)
    instance.freeInstance()
    np.savez(RESULT, names=np.array(rest.dtype.names), table=np.array(rows.kept))


def main() -> int:
    order = json.loads(Path(ORDER).read_text(encoding="utf-8"))
    sys.unraisablehook = lambda raised: print(raised.exc_value, flush=True)  # in a call from FMPy's integrator
    try:
        if order["interface"] == "ModelExchange":
            import fmpy.sundials  # noqa: F401
    except Exception as error:
        print(error)
        return NO_INTEGRATOR
    try:
        play(order)
    except Exception as error:  # FMPy raises plain ones
        print(error)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
