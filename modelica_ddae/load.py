"""From what the user named to a scalar model. What is not flat goes through omc."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

from .messages.errors import InputError, NotFlatError, ToolError
from .messages.stopwatch import timed
from .model import limits
from .model.expression import LITERALS, TRUE, Expr, rewriter
from .model.flat import Model, expressions_of, find
from .model.printing import show
from .openmodelica import OmcOptions
from .openmodelica.driver.installation import WAYS_TO_GET_OMC, has_omc, not_found
from .openmodelica.driver.script import is_class_name, is_library_path
from .openmodelica.flatten.flattening import flatten
from .openmodelica.flatten.sources import Sources, sources_of
from .openmodelica.libraries import with_uses
from .read.saved import model_text, read_file, read_stream
from .read.text import read_text
from .read.tokens import decode
from .read.xml.model import is_xml, read_xml
from .symbolic.dialect.quotes import without_source_quotes
from .symbolic.overrides import set_parameters
from .symbolic.scalarize import scalarize

_FILE_SUFFIX = re.compile(r"\.(mo|bmo|mof|mos|xml|txt|csv|mat|json|fmu|zip|html)\Z|\.(MO|BMO|XML)\Z")


@dataclass(frozen=True)
class Loaded:
    """A scalar model, and the files and folders that it came from.

    `omc` are the options for running its written model: those given, and the user's package, for its resources.
    """

    model: Model
    paths: tuple[Path, ...]
    omc: OmcOptions = field(default_factory=OmcOptions)


def load(
    source: str | os.PathLike[str],
    model_class: str | None = None,
    omc: OmcOptions | None = None,
    parameters: Mapping[str, str] = {},
) -> Loaded:
    """`source` is a file, `-` for standard input, a package folder or, if it is a string, a class name."""
    omc = omc or OmcOptions()
    name = os.fspath(source)
    if source == "-":
        return _load_data(_standard_input(), "<stdin>", None, model_class, omc, parameters)
    if isinstance(source, str) and _is_class(source, omc):
        if model_class is not None and model_class != source:
            source = model_class if model_class.startswith(source + ".") else f"{source}.{model_class}"
        _need_omc(omc, f"There is no file {name}, and a class name needs OpenModelica.")
        return _through_omc(Sources(source, omc), source, parameters)
    path = Path(name)
    if name and os.path.isdir(path):
        if not os.path.isfile(path / "package.mo"):
            raise InputError("unreadable", f"{name} is a folder with no package.mo.", remedy="Name a file in it.")
        path /= "package.mo"
    data = read_file(path if name else name, limits.MODEL_BYTES)
    if path.name != "package.mo":
        return _load_data(data, name, path, model_class, omc, parameters)
    _need_omc(omc, f"{name} is a package folder, which OpenModelica has to flatten.")
    sources = sources_of(name, omc, decode(data, name), path)
    return _through_omc(sources, sources.choose(model_class), parameters)


def _is_class(name: str, omc: OmcOptions) -> bool:
    """A single word can be a class only of something that is loaded."""
    loaded = bool(omc.libraries) or omc.session is not None
    if os.path.lexists(name) or not is_class_name(name) or _FILE_SUFFIX.search(name):
        return False
    return "." in name or loaded


def _standard_input() -> bytes:
    try:
        if not hasattr(sys.stdin, "buffer"):
            return sys.stdin.read().encode()
        return read_stream(sys.stdin.buffer, "<stdin>", limits.MODEL_BYTES)
    except (OSError, AttributeError, ValueError):
        raise InputError("unreadable", "Cannot read the standard input.") from None


def _load_data(
    data: bytes, name: str, path: Path | None, wanted: str | None, omc: OmcOptions, parameters: Mapping[str, str]
) -> Loaded:
    text = model_text(data, name)

    @cache
    def sources() -> Sources:
        legible = path is not None and path.suffix == ".mo" and path.is_file() and _is_utf8(data)
        return sources_of(name, omc, text, path if legible else None)

    within = not is_xml(text) and "within" in text and bool(sources().within)
    if not (within and (sources().root or "modelica://" in text) and has_omc(omc)):
        try:
            return Loaded(_read_alone(text, name, wanted, parameters), (path,) if path else (), omc)
        except InputError as error:
            diagnostic = error.diagnostic
            if not isinstance(error, NotFlatError) and not (within and diagnostic.code == "undeclared"):
                raise
            if not has_omc(omc):
                cause = "" if isinstance(error, NotFlatError) else f" The model is part of {sources().within}."
                message = f"{diagnostic.message}{cause} Flattening it needs OpenModelica. {not_found()}"
                raise ToolError("no_omc", message, diagnostic.position, WAYS_TO_GET_OMC) from None
    loaded = _through_omc(sources(), sources().choose(wanted), parameters)
    return replace(loaded, paths=tuple(dict.fromkeys((path, *loaded.paths)))) if path else loaded


def _read_alone(text: str, name: str, wanted: str | None, parameters: Mapping[str, str]) -> Model:
    """Raises NotFlatError only where omc can help."""
    with timed("read"):
        model = read_xml(text, name) if is_xml(text) else read_text(text, name, wanted)
    try:
        changed = set_parameters(model, parameters)
        if parameters and model.form != "modelica":
            _check_effect(model, changed)
        with timed("scalarize"):
            scalar = scalarize(changed)
    except NotFlatError as error:
        if model.form == "modelica":
            raise
        raise InputError(error.diagnostic.code, error.diagnostic.message, error.diagnostic.position) from None
    if model.form == "base":
        scalar = without_source_quotes(scalar)
    return with_uses(scalar, {}) if "modelica://" in text else scalar


def _is_utf8(data: bytes) -> bool:
    return b"\0" not in data and data.decode(errors="replace").encode() == data


def _need_omc(omc: OmcOptions, reason: str) -> None:
    if not has_omc(omc):
        raise ToolError("no_omc", f"{reason} {not_found()}", remedy=WAYS_TO_GET_OMC)


def _through_omc(sources: Sources, name: str, parameters: Mapping[str, str]) -> Loaded:
    with timed("flatten with omc"):
        model, versions, folders = flatten(sources, name, parameters)
    with timed("scalarize"):
        model = without_source_quotes(scalarize(model))
    omc = sources.omc
    own = sources.root or (sources.path if not sources.within else None)
    paths = (*(Path(library) for library in omc.libraries if is_library_path(library)), *folders)
    paths = tuple(filter(os.path.exists, dict.fromkeys(paths)))
    options = replace(omc, libraries=(*omc.libraries, str(own.resolve()))) if own else omc
    return Loaded(with_uses(model, versions), paths, options)


def _check_effect(model: Model, changed: Model) -> None:
    """omc has put the values of some parameters in their place. A new value for one of those would do nothing."""
    before = {variable.name: variable for variable in model.variables}
    values = [value for v in model.variables for value in (v.binding, *v.dimensions, *(m.value for m in v.modifiers))]
    read = _references([*expressions_of((*model.equations, *model.initial_equations)), *filter(None, values)])
    for variable in changed.variables:
        name, old = variable.name, before.get(variable.name)
        if old is None or old.binding is variable.binding:
            continue
        wholes = {name[: cut.start()] for cut in re.finditer(r"[.\[]|$", name)}
        if find(old.annotation, "Evaluate") is TRUE or wholes.isdisjoint(read):
            message = f"--set {name} would have no effect: nothing reads it, or omc has put its value in its place."
            raise InputError("not_settable", message, old.position, "Give the source model, and set it there.")


def _references(roots: list[Expr]) -> set[str]:
    """Each name that is read, as far as its fields and literal subscripts go."""
    names = set()

    def rule(node: Expr) -> Expr | None:
        base = node
        while base.op == "field" or (base.op == "index" and all(part.op in LITERALS for part in base.args[1:])):
            base = base.args[0]
        if base.op != "ref":
            return None
        names.add(show(node).replace(", ", ","))
        return node

    visit = rewriter(rule)
    for root in roots:
        visit(root)
    return names
