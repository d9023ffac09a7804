"""From what the user named to a scalar model. What is not flat goes through omc."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

from .messages.errors import InputError, NotFlatError, TooLargeNumberError, ToolError, too_large_number
from .messages.stopwatch import timed
from .model import limits
from .model.expression import LITERALS, TRUE, Expr, names_in, rewriter
from .model.flat import Model, expressions_of, find
from .model.interface import Interface
from .model.printing import show
from .model.workspace import workspace
from .openmodelica import OmcOptions
from .openmodelica.driver.installation import WAYS_TO_GET_OMC, has_omc, not_found
from .openmodelica.driver.script import is_class_name, is_library_path
from .openmodelica.flatten.flattening import flatten
from .openmodelica.flatten.interface import interface_of_class, interface_of_text, open_flows
from .openmodelica.flatten.sources import Sources, sources_of
from .openmodelica.libraries import with_uses
from .read.saved import model_text, read_file, read_stream
from .read.text import read_text
from .read.tokens import decode
from .read.xml.model import is_xml, read_xml
from .standard_library.external import file_argument
from .symbolic.dialect.quotes import without_source_quotes
from .symbolic.expansion.scope import ModelScope
from .symbolic.overrides import set_parameters
from .symbolic.scalarize import assumptions_hold, scalarize

_FILE_SUFFIX = re.compile(r"\.(mo|bmo|mof|mos|xml|txt|csv|mat|json|fmu|zip|html)\Z|\.(MO|BMO|XML)\Z")


@dataclass(frozen=True)
class Loaded:
    """A scalar model, and the files and folders that it came from.

    `omc` are the options for running its written model: those given, and the user's package, for its resources.
    `parameters` have been set in it. `again` loads it with others, and belongs to this form of the model.
    """

    model: Model
    paths: tuple[Path, ...]
    omc: OmcOptions
    parameters: Mapping[str, str]
    again: Callable[[Mapping[str, str]], Loaded]
    interface: Callable[[], Interface]  # takes two more calls of omc
    open_flows: Callable[[Sequence[str]], Mapping[str, str]] | None = None  # takes one; a flat text cannot tell

    def with_values(self, parameters: Mapping[str, str]) -> Loaded | None:
        """With these parameters in the place of its own. None if it has to be loaded `again` to tell."""
        if not self.parameters.keys() <= parameters.keys():
            return None
        if not (changes := {name: text for name, text in parameters.items() if self.parameters.get(name) != text}):
            return self
        try:
            model = set_parameters(self.model, changes)
            if model.form != "modelica":
                _check_effect(self.model, model)
        except InputError:
            return None
        pairs = [(old, new) for old, new in zip(self.model.variables, model.variables, strict=True) if old is not new]
        is_plain = all(
            old.modifiers == new.modifiers and new.binding and not names_in(new.binding) for old, new in pairs
        )
        if not (is_plain and assumptions_hold(model, ModelScope(model))):
            return None
        return replace(self, model=model, parameters=parameters)


@contextmanager
def reading(source: str | os.PathLike[str]) -> Iterator[None]:
    """A block of work on the model in `source`, in which the limits of Python's numbers and stack are the model's."""
    with workspace(release=True):
        try:
            yield
        except OverflowError as error:
            place = error.diagnostic.position if isinstance(error, TooLargeNumberError) else None
            raise too_large_number(place or os.fspath(source)) from None
        except RecursionError:
            raise InputError(
                "too_deep", "The model's expressions or definitions are nested too deeply.", os.fspath(source)
            ) from None


def table_files(model: Model) -> list[Path]:
    """The files from which the standard library's tables in the model are read."""
    objects = [v.binding for v in model.variables if v.type in model.external_classes and v.binding]
    scope, files = ModelScope(model) if objects else None, []
    for call in objects:
        owner = model.external_classes.get(call.name)
        place = file_argument(owner.constructor, model) if owner else None
        if scope and place is not None and (name := scope.known(call.args[place])) and os.path.isfile(name.name):
            files.append(Path(name.name))
    return files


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
    text, again = model_text(data, name), partial(_load_data, data, name, path, wanted, omc)

    @cache
    def sources() -> Sources:
        legible = (
            path is not None
            and path.suffix == ".mo"
            and path.is_file()
            and _is_utf8(data)
            and path.read_bytes() == data
        )
        return sources_of(name, omc, text, path if legible else None)

    within = not is_xml(text) and "within" in text and bool(sources().within)
    if not (within and (sources().root or "modelica://" in text) and has_omc(omc)):
        try:
            model = _read_alone(text, name, wanted, parameters)
            interface = partial(_interface, data, model.name) if model.form == "modelica" else Interface
            return Loaded(model, (path,) if path else (), omc, parameters, again, interface)
        except InputError as error:
            diagnostic = error.diagnostic
            if not isinstance(error, NotFlatError) and not (within and diagnostic.code == "undeclared"):
                raise
            if not has_omc(omc):
                cause = "" if isinstance(error, NotFlatError) else f" The model is part of {sources().within}."
                message = f"{diagnostic.message}{cause} Flattening it needs OpenModelica. {not_found()}"
                raise ToolError("no_omc", message, diagnostic.position, WAYS_TO_GET_OMC) from None
    loaded = _through_omc(sources(), sources().choose(wanted), parameters)
    return replace(loaded, paths=tuple(dict.fromkeys(filter(None, (path, *loaded.paths)))), again=again)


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


def _interface(data: bytes, name: str) -> Interface:
    return interface_of_text(model_text(data, name), name)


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
    again, interface = partial(_through_omc, sources, name), partial(interface_of_class, sources, name)
    flows = partial(open_flows, sources, name)
    return Loaded(with_uses(model, versions), paths, options, parameters, again, interface, flows)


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
