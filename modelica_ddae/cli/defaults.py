"""Defaults for the command's options, from `[tool.modelica-ddae]` in the nearest pyproject.toml that has it."""

from __future__ import annotations

import argparse
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..messages.errors import Diagnostic, InputError
from ..messages.nearest import nearest
from ..messages.strictness import allowed_codes
from ..model import limits
from ..read.saved import read_file
from .arguments import MODEL_VERBS, TABLES, parsers

KEYS = (
    *("method", "history", "set", "start-time", "model", "library", "time-limit"),
    *("format", "component", "check", "keep-index", "latency", "pade", "threshold", "step-control", "experiment"),
    *("engine", "stop-time", "intervals", "tolerance", "input", "variables", "jobs", "strict", "allow"),
)
_TABLE = "tool.modelica-ddae"
_MENTION = re.compile(rb"""tool["']?\s*\.\s*["']?modelica-ddae|modelica-ddae["']?\s*[.=]""")


@dataclass(frozen=True)
class Defaults:
    """Options under their Python names: for all, by verb, and by the name of a model's outputs."""

    path: Path
    common: Mapping[str, Any]
    verbs: Mapping[str, Mapping[str, Any]]
    models: Mapping[str, Mapping[str, Any]]

    def under(self, verb: str, model: str | None, given: Mapping[str, Any]) -> dict[str, Any]:
        """Later ones win: common, verb, model, `given`. Tables are merged name by name, and allowed codes add up."""
        known = {action.dest for action in parsers()[1][verb].flags().values()}
        options: dict[str, Any] = {}
        for layer in (self.common, self.verbs.get(verb, {}), self.models.get(model or "", {}), given):
            for name in known.intersection(layer):
                if name == "allow":
                    options[name] = list(dict.fromkeys([*options.get(name, ()), *layer[name]]))
                else:
                    options[name] = options.get(name, {}) | layer[name] if name in TABLES else layer[name]
        return options


def find_defaults(folder: Path, tell: Callable[[Diagnostic], None] = lambda _: None) -> Defaults | None:
    """A pyproject.toml that cannot be parsed is an error if it seems to have our table. Else it is told of."""
    for place in (folder.absolute(), *folder.absolute().parents):
        path, data = Path(os.path.relpath(place / "pyproject.toml", folder)), b""
        try:
            data = read_file(path, limits.MODEL_BYTES) if os.path.isfile(path) else b""
            table = _parsed(path, data.removeprefix(b"\xef\xbb\xbf")) if data else None
        except InputError as error:
            if _MENTION.search(data.replace(b"\0", b"")):
                raise
            message = f"{error.diagnostic.message} No defaults are taken from it."
            tell(replace(error.diagnostic, code="config", severity="warning", message=message))
            continue
        if table is not None:
            return _DefaultsReader(path).defaults(table)
    return None


def _parsed(path: Path, data: bytes) -> object:
    import tomllib

    try:
        tools = tomllib.loads(data.decode()).get("tool")
    except (UnicodeDecodeError, tomllib.TOMLDecodeError, RecursionError) as error:
        at = re.search(r" \(at line (\d+), column (\d+)\)", str(error))
        reason, position = (str(error)[: at.start()], f"{path}:{at[1]}:{at[2]}") if at else (str(error), str(path))
        is_misencoded = isinstance(error, UnicodeDecodeError) or re.search(rb"\0|\r(?!\n)", data)
        remedy = "Save it as UTF-8, with lines that end in LF or CRLF." if is_misencoded else None
        raise InputError("config", f"This is not valid TOML: {reason}.", position, remedy) from None
    return tools.get("modelica-ddae") if isinstance(tools, dict) else None


class _DefaultsReader:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.flags = {verb: parser.flags() for verb, parser in parsers()[1].items() if verb in MODEL_VERBS}

    def defaults(self, section: object) -> Defaults:
        table = dict(self._table(section, _TABLE))
        models = self._table(table.pop("models", {}), f"{_TABLE}.models")
        verbs = {
            verb: self._options(table.pop(verb), f"{_TABLE}.{verb}", [verb]) for verb in MODEL_VERBS if verb in table
        }
        return Defaults(
            self.path,
            self._options(table, _TABLE, MODEL_VERBS),
            verbs,
            {name: self._options(each, f"{_TABLE}.models.{name}", MODEL_VERBS) for name, each in models.items()},
        )

    def _options(self, table: object, where: str, verbs: Iterable[str]) -> dict[str, Any]:
        flags = {flag[2:]: action for verb in verbs for flag, action in self.flags[verb].items()}
        options = {}
        for spelt, value in self._table(table, where).items():
            key = spelt.replace("_", "-")
            if key not in KEYS or key not in flags:
                raise self._error(f"[{where}] cannot have the key {spelt}.", _advice(key, flags))
            options[flags[key].dest] = self._value(flags[key], value, f"{where}.{spelt}")
        return options

    def _value(self, action: argparse.Action, value: object, where: str) -> object:
        if action.dest in TABLES:
            pairs = self._pairs(self._table(value, where), where)
            may_be_files = action.dest in ("inputs", "history")
            return {name: self._beside(text) for name, text in pairs.items()} if may_be_files else pairs
        if action.dest in ("libraries", "variables", "allow"):
            texts = value if isinstance(value, list) else [value]
            if not all(isinstance(text, str) for text in texts):
                raise self._error(f"{where} has to be a list of strings.")
            if action.dest == "allow":
                self._check_codes(texts, where)
            return [self._library(str(text)) for text in texts] if action.dest == "libraries" else texts
        if action.nargs == 0:
            wanted, right = "true or false", isinstance(value, bool)
        elif action.type is int:
            wanted, right = "a whole number", type(value) is int
        elif action.type is float:
            wanted, right = "a number", type(value) is float or (type(value) is int and abs(value) < 1e308)
        elif action.choices:
            wanted, right = " or ".join(f'"{choice}"' for choice in action.choices), value in action.choices
        else:
            wanted, right = "a string", isinstance(value, str)
        if not right:
            raise self._error(f"{where} has to be {wanted}.")
        return float(value) if action.type is float and isinstance(value, int) else value

    def _check_codes(self, codes: object, where: str) -> None:
        try:
            allowed_codes(codes, where)
        except InputError as error:
            raise self._error(error.diagnostic.message, error.diagnostic.remedy) from None

    def _pairs(self, table: Mapping[str, object], where: str, prefix: str = "") -> dict[str, str]:
        """TOML reads `plant.tau = 1` as a table in a table."""
        pairs: dict[str, str] = {}
        for name, value in table.items():
            if isinstance(value, dict):
                pairs |= self._pairs(value, where, f"{prefix}{name}.")
            else:
                pairs[prefix + name] = self._expression(value, f"{where}.{prefix}{name}")
        return pairs

    def _expression(self, value: object, where: str) -> str:
        if isinstance(value, list):
            return "{" + ", ".join(self._expression(element, where) for element in value) + "}"
        if not isinstance(value, str | int | float):
            raise self._error(f"{where} has to be a number, a Boolean, a list, or an expression in a string.")
        return str(value).lower() if isinstance(value, bool) else str(value)

    def _beside(self, text: str) -> str:
        """A table's path starts from the folder of the settings. Any other text is an expression."""
        path = self.path.parent / text
        return str(path) if path.suffix and os.path.isfile(path) else text

    def _library(self, text: str) -> str:
        """As on the command line, a folder that only bears a library's name does not hide that library."""
        path = self.path.parent / text
        is_path = "/" in text or os.sep in text or os.path.isfile(path) or os.path.isfile(path / "package.mo")
        return os.path.join(os.curdir, path) if is_path else text

    def _table(self, value: object, where: str) -> dict[str, object]:
        if not isinstance(value, dict):
            raise self._error(f"{where} has to be a table.")
        return value

    def _error(self, message: str, remedy: str | None = None) -> InputError:
        return InputError("config", message, str(self.path), remedy)


def _advice(key: str, flags: Mapping[str, object]) -> str:
    if key == "omc":
        return "A project's files may not name a program to run. Use --omc or OPENMODELICAHOME."
    if key in flags:
        return f"Give --{key} on the command line."
    allowed = [each for each in KEYS if each in flags]
    close = nearest(key, allowed)
    return f"Did you mean {close[0]}?" if close else f"The keys are {', '.join(allowed)}."
