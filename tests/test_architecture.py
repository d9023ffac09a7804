"""Imports point one way, and heavy libraries load only where they are used."""

import ast
import subprocess
import sys

import pytest
from reduction_support import ROOT

PACKAGE = ROOT / "modelica_ddae"
MAY_IMPORT = {
    "model": set(),
    "structure": set(),
    "files": {"model"},
    "read": {"model"},
    "explain": {"model", "structure", "symbolic", "transform"},
    "stepping": {"model", "structure", "symbolic", "transform"},
    "report": {"explain", "model", "stepping", "structure", "symbolic", "transform"},
    "symbolic": {"model", "read"},
    "transform": {"model", "read", "structure", "symbolic"},
    "write": {"model", "symbolic"},
    "engine": {"model", "structure", "symbolic"},
    "openmodelica": {"model", "read", "symbolic"},
    "load": {"model", "read", "symbolic", "openmodelica"},
    "pipeline": {"model", "read", "report", "stepping", "structure", "symbolic", "transform", "write"},
    "page": {"explain", "files", "model", "report", "structure", "symbolic", "transform", "write"},
    "simulation": {"model", "read", "report", "stepping", "symbolic", "engine", "openmodelica", "files"},
    "verification": {"model", "read", "report", "symbolic", "engine", "simulation", "fmi", "openmodelica"},
    "fmi": {"files", "model", "openmodelica", "page", "read", "report", "simulation", "symbolic", "transform", "write"},
}
ON_TOP = {"api", "cli", "__init__", "__main__"}


def imports(path):
    """The package's modules that a file imports, each as the parts of its name."""
    here = path.relative_to(PACKAGE).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            assert not any(alias.name.startswith("modelica_ddae") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level or not node.module.startswith("modelica_ddae")
            if node.level:
                base = (*here[: len(here) - node.level + 1], *(node.module.split(".") if node.module else ()))
                yield from ((*base, alias.name) for alias in node.names)


@pytest.mark.parametrize("path", sorted(PACKAGE.rglob("*.py")), ids=lambda path: str(path.relative_to(PACKAGE)))
def test_direction_of_imports(path):
    layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
    found = {parts[0] for parts in imports(path)} - {layer}
    assert layer in ON_TOP or found <= MAY_IMPORT[layer]


def test_verification_shares_no_code_with_differentiation():
    used = {parts[:2] for path in (PACKAGE / "verification").glob("*.py") for parts in imports(path)}
    assert used
    assert used.isdisjoint({("symbolic", "differentiate"), ("symbolic", "function_derivatives")})


def test_a_reduction_loads_no_library_that_it_does_not_need():
    script = "import sys, modelica_ddae; modelica_ddae.reduce(sys.argv[1]); print(*sys.modules)"
    command = [sys.executable, "-c", script, str(ROOT / "example_models" / "DeadTimeInverse.mo")]
    loaded = set(subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout.split())
    assert "modelica_ddae.pipeline" in loaded
    assert loaded.isdisjoint({"matplotlib", "OMPython", "lxml", "scipy.integrate", "scipy.io", "scipy.optimize"})
