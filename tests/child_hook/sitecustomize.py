"""In a Python that a test starts, copies each report that is turned into JSON to the folder that conftest.py checks."""

import json
import os
import sys
from contextlib import suppress
from importlib.machinery import PathFinder

REPORTS = {
    "modelica_ddae.explain.analysis": "Analysis",
    "modelica_ddae.linear.result": "Linearization",
    "modelica_ddae.verification.report": "Verification",
}


def copy_reports(report_class):
    to_dict = report_class.to_dict

    def copying(self):
        report = to_dict(self)
        path = os.path.join(os.environ["DDAE_TEST_REPORTS"], f"{os.urandom(8).hex()}.{report_class.__name__.lower()}")
        with suppress(OSError):  # some tests fill the disk
            with open(path + ".part", "w", encoding="ascii") as file:
                json.dump(report, file)
            os.replace(path + ".part", path)
        return report

    report_class.to_dict = copying


class Finder:
    """Waits for the package to import those modules, so that the child imports nothing that it otherwise would not."""

    @staticmethod
    def find_spec(name, path, target=None):
        spec = PathFinder.find_spec(name, path) if name in REPORTS else None
        if spec is not None:
            execute = spec.loader.exec_module
            spec.loader.exec_module = lambda module: (execute(module), copy_reports(getattr(module, REPORTS[name])))
        return spec


if "DDAE_TEST_REPORTS" in os.environ:
    sys.meta_path.insert(0, Finder)
