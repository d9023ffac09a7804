"""The codes that the source can give, those that the manual lists, and their examples."""

import ast
import re
import tomllib
from pathlib import Path
from typing import NamedTuple

from reduction_support import ROOT

MANUAL = (ROOT / "docs" / "diagnostics.md").read_text(encoding="utf-8")
EXAMPLES = tomllib.loads(Path(__file__).with_name("examples.toml").read_text(encoding="utf-8"))
FILES = EXAMPLES.pop("files")


class Site(NamedTuple):
    code: str
    place: str
    has_remedy: bool
    may_warn: bool


def documented():
    """The codes that head an item of the manual's lists."""
    heads = re.findall(r"^- (`[^:]+`): \S", MANUAL.partition("## The codes")[2], re.MULTILINE)
    return [code for head in heads for code in re.findall(r"\w+", head)]


def _signatures(trees):
    """By name, the parameters and their defaults, of each function and class that takes a `code`."""
    found, classes = {}, []
    for node in (node for tree in trees for node in ast.walk(tree)):
        definitions = [node] if isinstance(node, ast.FunctionDef) and node.name != "__init__" else []
        if isinstance(node, ast.ClassDef):
            definitions = [each for each in node.body if isinstance(each, ast.FunctionDef) and each.name == "__init__"]
            classes += [] if definitions else [node]
        for definition in definitions:
            names = [argument.arg for argument in definition.args.args if argument.arg != "self"]
            if "code" in names and ("remedy" in names or "message" in names):
                found[node.name] = (names, dict(zip(names[::-1], definition.args.defaults[::-1], strict=False)))
    found["Diagnostic"] = (["code", "severity", "message", "position", "remedy"], {})
    for _ in range(3):  # generations of subclasses
        for node in classes:
            for base in found.keys() & set(map(ast.unparse, node.bases)):
                found[node.name] = found[base]
    return found


def sites():
    """Each call in the source that names a code."""
    trees = {path: ast.parse(path.read_text(encoding="utf-8")) for path in (ROOT / "modelica_ddae").rglob("*.py")}
    signatures = _signatures(trees.values())
    for path, tree in sorted(trees.items()):
        assignments = (node for node in ast.walk(tree) if isinstance(node, ast.Assign))
        named = {each.targets[0].id: each.value for each in assignments if isinstance(each.targets[0], ast.Name)}
        for call in (node for node in ast.walk(tree) if isinstance(node, ast.Call)):
            name = ast.unparse(call.func).rpartition(".")[2]
            if name in signatures:
                names, defaults = signatures[name]
                given = defaults | dict(zip(names, call.args, strict=False)) | {k.arg: k.value for k in call.keywords}
                code = given.get("code")
                code = named.get(code.id, code) if isinstance(code, ast.Name) else code
                for choice in (code.body, code.orelse) if isinstance(code, ast.IfExp) else (code,):
                    if isinstance(choice, ast.Constant) and isinstance(choice.value, str):
                        remedy = given.get("remedy")
                        has_remedy = remedy is not None and ast.unparse(remedy) != "None"
                        may_warn = name == "warning" or "warning" in ast.unparse(given.get("severity", choice))
                        yield Site(choice.value, f"{path.name}:{call.lineno}", has_remedy, may_warn)
