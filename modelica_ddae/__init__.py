"""Shift and index-reduce Modelica models with delays, so that ordinary tools can simulate them.

The names in `__all__` and those of `modelica_ddae.structure` are the public interface. `simulate` and `verify` are the
functions here, and hide the folders of those names.
"""

from .api import Reduction, Simulation, Verification, analyze, doctor, reduce, simulate, verify
from .model.errors import DdaeError, Diagnostic, InputError, SimulationError, ToolError
from .report.analysis import Analysis, NotReducibleError

__version__ = "0.1.0"
__all__ = [
    "Analysis",
    "DdaeError",
    "Diagnostic",
    "InputError",
    "NotReducibleError",
    "Reduction",
    "Simulation",
    "SimulationError",
    "ToolError",
    "Verification",
    "analyze",
    "doctor",
    "reduce",
    "simulate",
    "verify",
]
