"""Imports point one way, and heavy libraries load only where they are used."""

import ast
import functools
import subprocess
import sys
from collections import Counter

import networkx as nx
import pytest
from reduction_support import ROOT

PACKAGE = ROOT / "modelica_ddae"
BASE = {"messages", "model"}
MAY_IMPORT = {
    "messages": set(),
    "structure": set(),
    "spectral": {"structure"},
    "model": {"messages"},
    "files": BASE,
    "read": BASE,
    "standard_library": BASE | {"read"},
    "symbolic": BASE | {"read", "standard_library"},
    "write": BASE | {"symbolic"},
    "engine": BASE | {"standard_library", "structure", "symbolic"},
    "openmodelica": BASE | {"read", "symbolic"},
    "loading": BASE | {"read", "standard_library", "symbolic", "openmodelica"},
    "transform": BASE | {"read", "spectral", "standard_library", "structure", "symbolic"},
    "explain": BASE | {"structure", "symbolic", "transform"},
    "pipeline": BASE | {"explain", "structure", "symbolic", "transform", "verification", "write"},
    "options": BASE | {"openmodelica", "pipeline", "simulation", "transform"},
    "problem": BASE
    | {"explain", "files", "loading", "openmodelica", "options", "pipeline", "simulation", "transform", "write"},
    "reuse": BASE | {"pipeline", "symbolic", "transform"},
    "sweep": {"messages"},
    "page": BASE | {"explain", "files", "structure", "transform", "write"},
    "simulation": BASE | {"engine", "files", "openmodelica", "read", "symbolic", "transform"},
    "fmi": BASE | {"explain", "files", "openmodelica", "page", "read", "simulation", "symbolic", "transform", "write"},
    "linear": BASE | {"files", "page", "pipeline", "simulation", "spectral", "structure", "symbolic", "transform"},
    "verification": BASE | {"engine", "fmi", "openmodelica", "read", "simulation", "symbolic", "transform"},
}
ON_TOP = {"api", "loaded_model", "cli", "__init__", "__main__"}
# Inside these folders, each part imports only those before it. "" stands for the folder's own files.
ORDERS = {
    "transform": [
        "dae",
        "analysis",
        "cancellation",
        "varying",
        "events",
        "reduction",
        "emit",
        "checks",
        "variants",
        "solver_settings",
        "",
    ],
    "engine": ["system", "runtime", "compile", "integration", ""],
    "symbolic": ["expansion", "calculus", "dialect", ""],
    "openmodelica": ["driver", "flatten", ""],
    "verification": ["report", "claims", "values", "residuals", "events", ""],
}
FILES = {path.relative_to(PACKAGE).with_suffix("").parts: path for path in sorted(PACKAGE.rglob("*.py"))}


@functools.cache
def imports(module):
    """The files that a file imports. Each is given as the parts of its path."""
    imported = set()
    for node in ast.walk(ast.parse(FILES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            assert not any(alias.name.startswith("modelica_ddae") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level or not node.module.startswith("modelica_ddae")
            base = (*module[: len(module) - node.level], *(node.module.split(".") if node.module else ()))
            for alias in node.names if node.level else ():
                imported.add(next(each for each in ((*base, alias.name), base, (*base, "__init__")) if each in FILES))
    return imported


@pytest.mark.parametrize("module", FILES, ids="/".join)
def test_direction_of_imports(module):
    layer = module[0]
    assert layer in ON_TOP or {other[0] for other in imports(module)} - {layer} <= MAY_IMPORT[layer]
    if order := ORDERS.get(layer):
        ranks = [
            order.index(each[1] if each[1] in order else "") for each in (module, *imports(module)) if each[0] == layer
        ]
        assert max(ranks) == ranks[0]


def test_no_files_import_each_other():
    """The package's `__init__` names its public classes for type checkers, and imports them only when asked."""
    graph = nx.DiGraph({module: imports(module) for module in FILES if module != ("__init__",)})
    assert [group for group in nx.strongly_connected_components(graph) if len(group) > 1] == []


def test_no_folder_has_more_than_15_modules():
    sizes = Counter(module[:-1] for module in FILES if module[-1] != "__init__")
    assert max(sizes.values()) <= 15


def test_the_tour_names_every_folder():
    tour = (ROOT / "docs" / "development.md").read_text(encoding="utf-8")
    assert {module[-2] for module in FILES if module[:-1] and f"{module[-2]}/`" not in tour} == set()


def test_a_name_of_a_class_has_one_meaning():
    """The paper's method has the paper's own words, some of which are public."""
    trees = [ast.parse(path.read_text(encoding="utf-8")) for module, path in FILES.items() if "paper" not in module]
    names = Counter(node.name.lstrip("_") for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_verification_shares_no_code_with_differentiation():
    used = {other[-1] for module in FILES if module[0] == "verification" for other in imports(module)}
    assert "scope" in used and used.isdisjoint({"differentiate", "function_derivatives"})


def test_a_reduction_loads_no_library_that_it_does_not_need():
    script = "import sys, modelica_ddae; modelica_ddae.reduce(sys.argv[1]); print(*sys.modules)"
    command = [sys.executable, "-c", script, str(ROOT / "example_models" / "DeadTimeInverse.mo")]
    loaded = set(subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout.split())
    assert "modelica_ddae.pipeline" in loaded
    assert loaded.isdisjoint({"matplotlib", "OMPython", "lxml", "scipy.integrate", "scipy.io", "scipy.optimize"})
