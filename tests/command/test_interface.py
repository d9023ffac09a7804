"""The public interface is what interface.toml pins, and the manual lists all of it.

`pytest tests/command/test_interface.py --pin` adds new names to that file. It takes none away.
"""

import dataclasses
import inspect
import re
import textwrap
import tomllib
from functools import cache
from pathlib import Path
from typing import get_args

import pytest
from manual_support import prose
from schema_support import schema

import modelica_ddae
from modelica_ddae import api, structure
from modelica_ddae.cli.arguments import MODEL_VERBS, parsers
from modelica_ddae.cli.defaults import KEYS
from modelica_ddae.linear.export import StateSpace
from modelica_ddae.linear.margins import Margin
from modelica_ddae.linear.system import FrequencyResponse
from modelica_ddae.structure import paper

FILE = Path(__file__).with_name("interface.toml")
PINNED = tomllib.loads(FILE.read_text(encoding="utf-8"))
PINNED = {(kind, owner): names.split() for kind, table in PINNED.items() for owner, names in table.items()}
PAGES = {"flags": "commands", "keys": "pipelines", "json": "reference"}
STRUCTURE = ["Counts", "Occurrences", "Offsets", "Role", "analyze_structure", "find_offsets"]


def flags(parser):
    """A flag with choices stands once for each, as `--format=base`."""
    found = parser.flags().items()
    return sorted(flag + value for flag, action in found for value in [f"={c}" for c in action.choices or ()] or [""])


def arguments(function):
    """In order as far as `*`, after which they are given by name."""
    placed, named = [], []
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is parameter.VAR_KEYWORD:
            named += [key for each in get_args(eval(parameter.annotation, vars(api))) for key in each.__annotations__]
        else:
            default = "" if parameter.default in (None, parameter.empty) else f"={parameter.default}"
            (named if parameter.kind is parameter.KEYWORD_ONLY else placed).append(name + default)
    return [*placed, "*", *sorted(named)] if named else placed


def attributes(kind):
    if issubclass(kind, modelica_ddae.DdaeError):
        return [f"exit_status={kind.exit_status}"]
    inherited = dir(dict) if issubclass(kind, dict) else []
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    return sorted(name for name in {*dir(kind), *fields} if not name.startswith("_") and name not in inherited)


def fields(part, whole, prefix=""):
    part = part.get("items", part)
    part = whole["$defs"][part["$ref"].rpartition("/")[2]] if "$ref" in part else part
    for name, inner in part.get("properties", {}).items():
        yield prefix + name
        yield from fields(inner, whole, f"{prefix}{name}.")


@cache
def interface():
    top, verbs = parsers()
    common = set.intersection(*(set(flags(verbs[verb])) for verb in MODEL_VERBS))
    found = {("flags", "modelica-ddae"): flags(top), ("flags", "with a model"): sorted(common)}
    for verb, parser in verbs.items():
        found["flags", verb] = [flag for flag in flags(parser) if verb not in MODEL_VERBS or flag not in common]
    found["keys", "pyproject"] = sorted(KEYS)
    for kind in ("analysis", "verification", "linearization"):
        found["json", kind] = sorted(fields(schema(kind), schema(kind)))
    for module, names in ((modelica_ddae, modelica_ddae.__all__), (structure, STRUCTURE), (paper, paper.__all__)):
        found["names", module.__name__] = sorted(names)
        for name in names:
            value = getattr(module, name)
            if inspect.isfunction(value) and module is not paper:
                found["arguments", name] = arguments(value)
            elif inspect.isclass(value) and (module is modelica_ddae or name == "Counts"):
                found["attributes", name] = attributes(value)
    found["arguments", "sweep"] = arguments(modelica_ddae.LoadedModel.sweep)[1:]
    return found | {("attributes", kind.__name__): attributes(kind) for kind in (FrequencyResponse, Margin, StateSpace)}


def beyond(first, second):
    """A flag that moves from one verb to all of them is not lost."""
    missing = []
    for (kind, owner), names in first.items():
        shared = second["flags", "with a model"] if kind == "flags" and owner in MODEL_VERBS else []
        missing += [
            f"{kind} of {owner}: {name}" for name in names if name not in second.get((kind, owner), []) + shared
        ]
    return missing


def pin(found):
    lines = FILE.read_text(encoding="utf-8").splitlines()[:1]
    for kind in dict.fromkeys(kind for kind, _ in found):
        lines += ["", f"[{kind}]"]
        for owner in (owner for each, owner in found if each == kind):
            key, names = owner if re.fullmatch(r"[\w-]+", owner) else f'"{owner}"', " ".join(found[kind, owner])
            wrapped = textwrap.indent(textwrap.fill(names, 113, break_on_hyphens=False), "    ")
            lines.append(f'{key} = "{names}"' if len(key + names) < 115 else f'{key} = """\n{wrapped}"""')
    FILE.write_text("\n".join(lines) + "\n", encoding="utf-8")


def test_nothing_is_lost_and_nothing_is_public_by_accident(request):
    found = interface()
    assert beyond(PINNED, found) == []
    for key, names in PINNED.items():
        placed = names[: names.index("*")] if "*" in names else names
        assert key[0] != "arguments" or found[key][: len(placed)] == placed
    if request.config.getoption("--pin"):
        pin(found)
    else:
        assert beyond(found, PINNED) == [], "If these are meant to be public, run this test with --pin."


@pytest.mark.parametrize(("kind", "owner"), list(interface()))
def test_the_manual_lists_it(kind, owner):
    page = "paper" if owner == paper.__name__ else PAGES.get(kind, "python")
    listed = set(re.findall(r"[\w-]+", " ".join(re.findall(r"`([^`]+)`", prose(f"docs/{page}.md")))))
    words = {word for name in interface()[kind, owner] for word in re.split(r"[.=]" if kind in PAGES else "=.*", name)}
    assert words - listed <= {"*", ""}


@pytest.mark.parametrize("verb", [*MODEL_VERBS, "doctor"])
def test_every_flag_of_a_verb_is_a_keyword_of_its_function(verb):
    own = {"help", "jobs", "json", "timings", "depfile", "depfile_target", "config", "output"}
    keywords = {name.partition("=")[0] for name in arguments(getattr(modelica_ddae, verb))}
    assert {action.dest for action in parsers()[1][verb].flags().values()} - own <= keywords
