"""Driving OpenModelica's compiler, omc: flattening, checking, simulating and exporting.

Every use of omc is a `driver.script.Script`, which `execute` runs in a user's session, through OMPython, or as a file.
"""

from .driver.installation import OmcOptions
from .exporting import export_text
from .report import Report, doctor
from .running import check_text, run_text

__all__ = ["OmcOptions", "Report", "check_text", "doctor", "export_text", "run_text"]
