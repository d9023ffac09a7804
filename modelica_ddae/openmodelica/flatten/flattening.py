"""A class becomes a flat model: omc's Base Modelica of it, with all that this form drops put back.

To scalarize, omc 1.27 unrolls the loops of algorithms, which spoils one that has a `break` or a range that can change.
It is then asked again, without `scalarize`. omc 1.26 prints `#UNKNOWN STATEMENT#` for a `break`, which is restored if
its flat Modelica has as many. Parameters that omc has evaluated become `final`, as their values stand in their place.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ...messages.errors import DdaeError, InputError, ToolError, warning
from ...model.flat import VENDOR, Model, Modifier
from ...read.text import read_text
from ...read.tokens import tokenize, unescape
from ...symbolic.overrides import with_histories
from ...symbolic.scalarize import scalarize
from ..driver.script import Answers, Script, class_name, name_parts
from . import histories
from .declarations import Declarations, experiment_of, has_spoilt_loop, key, read_declarations, restore_statements
from .modifiers import check_parameters, element_modifiers, is_element, plain_modifier
from .origins import trace_origins
from .sources import SET_FILE, Sources
from .versions import LIBRARIES, OMCS_OWN_WARNING, ask_versions, missing_library, other_versions

_BASE = "--baseModelica --baseModelicaFormat=withoutRecords --baseModelicaOptions="
_SCALARS, _ARRAYS = "scalarize,moveBindings", "moveBindings"
_MOST_WARNINGS = 10


class Flattened(NamedTuple):
    model: Model
    versions: Mapping[str, str]  # of the libraries that were loaded
    folders: tuple[Path, ...]  # theirs


class _Printed(NamedTuple):
    model: Model
    declarations: Declarations
    answers: Answers


def flatten(sources: Sources, name: str, parameters: Mapping[str, str]) -> Flattened:
    class_name(name)
    modifiers = {key(name): plain_modifier(name, text) for name, text in parameters.items() if not is_element(name)}
    printed = _print(sources, sources.script(), name, list(modifiers.values()))
    check_parameters(printed.model, [name for name in parameters if not is_element(name)])
    if elements := {name: text for name, text in parameters.items() if is_element(name)}:
        modifiers |= element_modifiers(printed.model, elements)
        printed = _print(sources, sources.script(), name, list(modifiers.values()))
    model, declarations, answers = printed
    model = _restore_histories(printed, sources, name, list(modifiers.values()))
    variables = [v._replace(final=True) if key(v.name) in declarations.final else v for v in model.variables]
    warnings = [m for m in answers.messages("base") if m.level == "Warning" and not m.text.startswith(OMCS_OWN_WARNING)]
    said = [warning("omc", f"omc says: {message}") for message in warnings[:_MOST_WARNINGS]]
    said += other_versions(answers, name, in_session=sources.omc.session is not None)
    libraries = [line.split("\t") for line in answers.text(LIBRARIES).splitlines()]
    return Flattened(
        replace(model, variables=tuple(variables), diagnostics=(*model.diagnostics, *said)),
        {library: version for library, version, _ in libraries},
        tuple(Path(file).parent if Path(file).name == "package.mo" else Path(file) for *_, file in libraries),
    )


def _print(sources: Sources, script: Script, name: str, modifiers: Sequence[str]) -> _Printed:
    """Has omc print a class and reads it. Where omc fails on scalars, or spoils a loop, it is asked for arrays."""
    answers = _ask(sources, deepcopy(script), name, modifiers, _SCALARS)
    flat = answers.text("flat")
    has_arrays = _has_failed(answers, "base") or has_spoilt_loop(answers.text("base"), flat)
    if has_arrays:
        answers = _ask(sources, script, name, modifiers, _ARRAYS)
    _check_base(answers, name)
    base = restore_statements(answers.text("base"), flat, name)
    model = read_text(base, f"<omc's Base Modelica of {name}>")
    trace_origins(model, base, sources, name, answers.text(LIBRARIES))
    last = name_parts(name)[-1]
    model = replace(scalarize(model) if has_arrays else model, name=unescape(last) if last[0] == "'" else last)
    if modifiers:
        experiment = experiment_of(answers.text("listing"))
        annotation = (Modifier("experiment", None, experiment),) if experiment else ()
        model = replace(model, description=answers.text("description"), annotation=annotation)
    return _Printed(model, read_declarations(flat), answers)


def _ask(sources: Sources, script: Script, name: str, modifiers: Sequence[str], options: str) -> Answers:
    """Has omc flatten the class or, if there are modifiers, a class that extends it with them."""
    subject = name
    if modifiers:
        subject = "'with --set'"
        text = f"model {subject} extends {name}({', '.join(modifiers)}); end {subject};"
        script.load_text(SET_FILE, text, "the values of --set")
        script.ending.append(f"deleteClass({subject});")
        script.set_options("--allowNonStandardModelica=protectedAccess")
    script.set_options("--showAnnotations --baseModelica=false")
    script.ask("flat", f"instantiateModel({subject})")
    script.set_options(_BASE + options)
    script.ask("base", f"instantiateModel({subject})")
    script.ask("kind", f"getClassRestriction({name})")
    if modifiers:
        script.ask("listing", f"list({name})")
        script.ask("description", f"getClassComment({name})")
    if _mentions_vendor(script):
        script.ask("instance", f"getModelInstance({name})")
    ask_versions(script, name)
    answers = sources.run(script)
    _check(answers, name, bool(modifiers))
    return answers


def _has_failed(answers: Answers, step: str) -> bool:
    """Whether a step gave errors or no answer. omc can print a model although there were errors."""
    return bool(answers.errors(step)) or not answers.text(step)


def _check(answers: Answers, name: str, modified: bool) -> None:
    kind = answers.text("kind")
    if not kind:
        remedy = "Check the name, and give its library or package with --library NAME[@VERSION]|PATH."
        message = f"There is no file {name}, and omc knows no such class."
        raise InputError("unknown_class", message, remedy=missing_library(answers, name) or remedy)
    if kind not in ("model", "block", "class"):
        raise InputError("no_model", f"{name} is a {kind}, not a model.", remedy="Name a model.")
    if _has_failed(answers, "flat"):
        lead = f"omc could not flatten {name}" + " with the values of --set" * modified
        missing = any("Failed to load package" in message.text for message in answers.errors("flat"))
        failure = ToolError if missing else InputError
        is_set = any((each.position or "").startswith("--set:") for each in answers.messages("flat"))
        advice = "Correct the value that --set gives there." if is_set else missing_library(answers, name)
        raise answers.failure("flat", failure, "omc_flatten", lead, advice)


def _check_base(answers: Answers, name: str) -> None:
    """Raises if omc printed no Base Modelica. The model has been flattened by now, so that is not its fault."""
    if _has_failed(answers, "base"):
        lead = f"omc flattens {name}, but could not print it as Base Modelica"
        remedy = "Save its flat Modelica with omc's instantiateModel, and give that file."
        raise answers.failure("base", ToolError, "omc_flatten", lead, remedy)
    if tokenize(answers.text("base")[:1000], "")[0][0] != "package":
        remedy = "Versions 1.26 and 1.27 are known to."
        raise ToolError("omc_failed", "This omc does not print Base Modelica.", remedy=remedy)


def _mentions_vendor(script: Script) -> bool:
    """Whether the user's own files may have a history. The model's tree is too slow to ask for without a reason."""
    for source in script.sources.values():
        for file in source.rglob("*.mo") if source.is_dir() else [source]:
            with suppress(OSError):
                if VENDOR.encode() in file.read_bytes():
                    return True
    return any(VENDOR in text for text in script.files.values())


def _restore_histories(printed: _Printed, sources: Sources, name: str, modifiers: Sequence[str]) -> Model:
    model, texts, instance = printed.model, printed.declarations.histories, printed.answers.text("instance")
    if not texts and not instance:
        return model
    resolved = histories.resolve_locally(model, texts)
    unresolved = [v for v in model.variables if key(v.name) in texts and v.name not in resolved]
    if unresolved and not instance:
        script = sources.script()
        script.ask("instance", f"getModelInstance({name})")
        instance = sources.run(script).text("instance")
    declared = histories.declared_histories(instance)
    reason = "it is declared in a record or connector, and reads something outside it."
    script = sources.script()
    if owners := histories.add_carriers(script, unresolved, texts, declared):
        try:
            model, carried = histories.take_carriers(_print(sources, script, name, modifiers).model, owners)
            resolved |= carried
        except DdaeError as error:
            if error.diagnostic.code != "omc_flatten":
                raise
            reason = error.diagnostic.message
    lost = [histories.lost_history(variable.name, reason) for variable in unresolved if variable.name not in resolved]
    scalars = {histories.path_of(v.name) for v in model.variables if key(v.name) in texts}
    whole = {path for path in declared if path not in scalars}
    for path in sorted(whole):
        if any(f"{histories.path_of(variable.name)}.".startswith(f"{path}.") for variable in model.variables):
            lost.append(histories.lost_history(path, "it is on a whole component, and not on a variable."))
    return replace(with_histories(model, resolved), diagnostics=(*model.diagnostics, *lost))
