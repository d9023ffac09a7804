"""Shift and index-reduce Modelica models with delays, so that ordinary tools can simulate them.

The names in `__all__` and those of `modelica_ddae.structure` are the public interface. Each is imported when it is
first used, so that a reduction does not wait for the simulator, nor `--help` for NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from .messages.errors import DdaeError, Diagnostic, InputError, SimulationError, ToolError

if TYPE_CHECKING:
    from .api import LoadedModel, Reduction, analyze, doctor, fmu, linearize, load, reduce, simulate, verify
    from .explain.analysis import Analysis, NotReducibleError
    from .fmi.export import Fmu
    from .linear.result import Linearization
    from .simulation import Simulation
    from .verification import Verification

__version__ = "0.1.0"
__all__ = [
    "Analysis",
    "DdaeError",
    "Diagnostic",
    "Fmu",
    "InputError",
    "Linearization",
    "LoadedModel",
    "NotReducibleError",
    "Reduction",
    "Simulation",
    "SimulationError",
    "ToolError",
    "Verification",
    "analyze",
    "doctor",
    "fmu",
    "linearize",
    "load",
    "reduce",
    "simulate",
    "verify",
]
_HOMES = {
    "Analysis": ".explain.analysis",
    "Fmu": ".fmi.export",
    "Linearization": ".linear.result",
    "NotReducibleError": ".explain.analysis",
    "Simulation": ".simulation",
    "Verification": ".verification",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name == "structure":
            return import_module(".structure", __name__)
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_HOMES.get(name, ".api"), __name__), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
