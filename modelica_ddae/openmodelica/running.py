"""Has omc translate or simulate a model."""

from __future__ import annotations

import math
import re
import secrets
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from ..messages.errors import DdaeError, Diagnostic, InputError, Place, SimulationError, ToolError
from ..model.flat import Model, Variable
from ..model.printing import real_text
from ..read.owners import WRITTEN
from ..read.tables.columns import plain_name
from ..read.text import read_text
from ..read.tokens import tokenize, unescape
from .driver.compiler import find_compiler, missing_tool
from .driver.execute import execute
from .driver.installation import OmcOptions
from .driver.script import Answers, Script, class_name
from .libraries import resource_libraries
from .sanitize import check_build_annotations, sanitized

if TYPE_CHECKING:
    from ..model.trajectories import Trajectories

_NAMES = {"written.mo": WRITTEN}
_RESULT = "model_res.mat"
_EVENT_ROUNDS = "-mei=200"  # a written model may need more rounds in an event than the 20 that omc allows
_ROUTINE = re.compile(
    r"LOG_SUCCESS|Maximum number of event iterations changed|Simulation execution failed for model|^\s*$"
)
_ERROR = re.compile(r"\| error +\|(?!(?s:.*)terminate\(\))")
_NOT_LINKED = re.compile(r"undefined (?:reference|symbol)", re.IGNORECASE)
_PLACE = re.compile(rf"\[{WRITTEN}:(\d+):(\d+)-[^\]]*\]")
_RELATIVE_MARGIN = 1e-9  # of the start time, so that rounding does not swallow the margin of a table of inputs
_LEAST_MARGIN = 1e-300  # a run of no length at time 0 still needs distinct times in that table
_SHORT_OF_STOP = 1e-9  # of the run's length; the last time may miss the stop time by rounding


class _InputBindings(NamedTuple):
    component: str = ""
    table: str = ""
    columns: tuple[str, ...] = ()
    bindings: tuple[str, ...] = ()  # to the columns
    staircases: tuple[str, ...] = ()


def check_text(text: str, omc: OmcOptions) -> None:
    """Has omc translate the model, as far as C code. Raises an error with omc's words if it cannot."""
    script = Script()
    if is_block := text.startswith(("within ", "block ")):  # its connectors may be those of the user's library
        script.load_libraries(omc.libraries)
    name = _load_written(script, text.partition(";")[2] if is_block and text[0] == "w" else text, omc, _InputBindings())
    script.ask("translate", f'translateModel({name}, fileNamePrefix = "model")', boolean=True)
    answers = execute(script, omc, _NAMES)
    if answers.text("translate") != "true":
        raise answers.failure("translate", ToolError, "omc_translation", "omc could not translate the written model")


def run_text(
    text: str,
    *,
    start: float,
    stop: float,
    intervals: int,
    tolerance: float,
    inputs: Trajectories | None,
    omc: OmcOptions,
    max_step: float | None = None,
) -> Trajectories:
    """Simulates a flat model. Real inputs are interpolated linearly between their samples; others keep their value."""
    script = Script()
    feed = _feed(text, inputs, start, stop) if inputs is not None and inputs.values else _InputBindings()
    name = _load_written(script, text, omc, feed)
    script.files["inputs.csv"] = feed.table
    flags = ["-csvInput=inputs.csv"] * bool(feed.columns) + ([f"-maxStepSize={max_step!r}"] if max_step else [])
    result = _simulate(script, name, start, stop, intervals, tolerance, " ".join([*flags, _EVENT_ROUNDS]), omc)
    values = result.values
    if feed.component:
        inside = feed.component + "."
        values = {plain_name(name.replace(inside, "")): row for name, row in values.items() if inside in name}
    if script.stand_ins:
        names, pattern = script.stand_ins, re.compile("|".join(script.stand_ins))
        values = {pattern.sub(lambda match: unescape(names[match[0]]), name): row for name, row in values.items()}
    return replace(result, values=values)


def run_class(
    name: str, *, start: float, stop: float, intervals: int, tolerance: float, omc: OmcOptions
) -> Trajectories:
    """Simulates a class of the options' libraries as it stands, with its protected and hidden variables."""
    script = Script()
    script.load_libraries(omc.libraries)
    return _simulate(script, class_name(name), start, stop, intervals, tolerance, "-ignoreHideResult", omc)


def _load_written(script: Script, text: str, omc: OmcOptions, feed: _InputBindings) -> str:
    """Loads the text in a package of its own, to replace no class in a user's session. Lines keep their numbers."""
    tokens = [token for token in tokenize(text, "")[0] if token]
    if len(tokens) < 5 or tokens[-3] != "end":
        raise InputError("no_model", "There is no model in this text.")
    check_build_annotations(tokens)
    name = tokens[-2]
    if tokens[0] == "package" and "model" in tokens:
        name += "." + tokens[len(tokens) - tokens[::-1].index("model")]
    needed = {**dict.fromkeys(resource_libraries(text), ""), **_uses(tokens)}
    if needed:
        script.load_libraries(omc.libraries)
    for library, version in needed.items():
        script.load_library(library, version)
    package = "Written" if omc.session is None else f"Written_{secrets.token_hex(4)}"
    name, fed = class_name(name), ""
    if feed.component:
        columns = "".join(f"input Real {column}; " for column in feed.columns)
        stepped, fed_name = f"{feed.component}Steps", f"{feed.component}All"
        fed = (
            f"model {stepped} extends {name}({', '.join(feed.staircases)}); end {stepped};\n"
            f"model {fed_name} {columns}{stepped} {feed.component}({', '.join(feed.bindings)}); end {fed_name};"
        )
        name = fed_name
    whole, name = sanitized(script, f"package {package} {text}\n{fed}\nend {package};\n", name)
    script.load_text("written.mo", whole, "the written model")
    script.ending.append(f"deleteClass({package});")
    return f"{package}.{name}"


def _uses(tokens: list[str]) -> dict[str, str]:
    versions = {}
    for at in (k + 2 for k, token in enumerate(tokens) if token == "uses" and tokens[k + 1] == "("):
        while tokens[at + 1 : at + 4] == ["(", "version", "="]:
            versions[tokens[at]] = unescape(tokens[at + 4])
            at = tokens.index(")", at) + 2
    return versions


def _feed(text: str, inputs: Trajectories, start: float, stop: float) -> _InputBindings:
    """Prepares the bindings and the table with which an enclosing model feeds the inputs of the given one.

    omc's table feeds only Real inputs, and silently skips a name that it spells otherwise. So those are bound to new
    inputs with plain names, and the others to a staircase in time, which also makes their events.
    """
    model = read_text(text, _NAMES["written.mo"])
    tokens = set(tokenize(text, "")[0])
    spellings = {unescape(token): token for token in tokens if token[:1] == "'"}
    stem = "fed"
    while stem in text:
        stem += "_"
    time = inputs.time.tolist()
    columns: dict[str, list[float]] = {}
    bindings, staircases = [], []
    for variable in model.variables:
        if variable.causality != "input" or variable.binding is not None or variable.is_parameter:
            continue
        if variable.name not in inputs.values:
            raise InputError("input", f"There are no samples for the input {variable.name}.")
        samples = inputs.values[variable.name].tolist()
        if not all(map(math.isfinite, samples)):
            raise InputError("input", f"The input {variable.name} has values that are not finite.")
        spelled = spellings.get(variable.name, variable.name)
        if variable.type == "Real" and variable.variability != "discrete":
            bindings.append(f"{spelled} = {stem}{len(columns)}")
            columns[f"{stem}{len(columns)}"] = samples
        else:
            steps = [(time[k], sample) for k, sample in enumerate(samples) if k == 0 or sample != samples[k - 1]]
            values = [(at, _literal(sample, variable, model, spellings)) for at, sample in steps]
            staircases.append(f"{spelled} = {_staircase(values)}")
    rows = [list(row) for row in zip(time, *columns.values(), strict=True)]
    margin = max(stop - start, _RELATIVE_MARGIN * abs(start), _LEAST_MARGIN)  # omc would extrapolate
    rows = [[min(start, time[0]) - margin, *rows[0][1:]], *rows, [max(stop, time[-1]) + margin, *rows[-1][1:]]]
    table = "\n".join([",".join(["time", *columns]), *(",".join(map(repr, row)) for row in rows), ""])
    return _InputBindings(stem, table, tuple(columns), tuple(bindings), tuple(staircases))


def _literal(value: float, variable: Variable, model: Model, spellings: Mapping[str, str]) -> str:
    if variable.type == "Boolean":
        return "true" if value else "false"
    if variable.type in model.enumerations:
        return f"{spellings.get(variable.type, variable.type)}({round(value)})"
    return real_text(float(value)) if variable.type == "Real" else str(round(value))


def _staircase(steps: list[tuple[float, str]]) -> str:
    if len(steps) == 1:
        return steps[0][1]
    half = len(steps) // 2
    return f"(if time < {real_text(steps[half][0])} then {_staircase(steps[:half])} else {_staircase(steps[half:])})"


def _simulate(
    script: Script, name: str, start: float, stop: float, intervals: int, tolerance: float, flags: str, omc: OmcOptions
) -> Trajectories:
    from ..read.tables.results import parse_result

    if not (all(map(math.isfinite, (start, stop, tolerance))) and start <= stop and intervals > 0 and tolerance > 0):
        raise InputError("experiment", "A run needs finite times in order, and positive intervals and tolerance.")
    if omc.session is not None:
        flags += f" -alarm={math.ceil(omc.time_limit)}"
    find_compiler(script)
    script.lines.append(
        f"ddaeRun := simulate({name}, startTime = {real_text(float(start))}, stopTime = {real_text(float(stop))}, "
        f"numberOfIntervals = {int(intervals)}, tolerance = {real_text(float(tolerance))}, "
        f'fileNamePrefix = "model", outputFormat = "mat", variableFilter = ".*", simflags = "-emit_protected {flags}");'
    )
    script.ask("words", "ddaeRun.messages")
    script.ask("file", "ddaeRun.resultFile")
    script.answers.append(_RESULT)
    answers = execute(script, omc, _NAMES)
    words, place = _run_log(answers)
    if not answers.text("file") or _RESULT not in answers.files:
        if "Simulation execution failed" not in answers.text("words"):
            raise _failed_build(answers, "words", "the model")
        raise _failed_run(words, place)
    try:
        result = parse_result(answers.files[_RESULT], "omc's result")
    except InputError as error:
        raise ToolError("omc_failed", f"omc's result cannot be read: {error.diagnostic.message}") from None
    if result.time[-1] < stop - _SHORT_OF_STOP * (stop - start) and _ERROR.search(answers.text("words")):
        raise _failed_run(words, place)  # omc calls that a success if the model has no variables
    said = "\n  ".join(["omc's simulation has warned:", *words])
    notes = (Diagnostic("omc", "warning", said, place),) if words else ()
    return replace(result, diagnostics=notes)


def _failed_build(answers: Answers, step: str, what: str) -> DdaeError:
    remedy = missing_tool(answers, step)
    code = "no_compiler" if remedy else "omc_translation"
    if not remedy and _NOT_LINKED.search(answers.text(f"{step}.log")):
        remedy = "Give the external function its code, in an Include or Library annotation."
    return answers.failure(step, ToolError, code, f"omc could not build {what}", remedy)


def _failed_run(words: list[str], place: Place | None) -> SimulationError:
    return SimulationError("omc_simulation", "\n  ".join(["omc's simulation failed:", *words]), place)


def _run_log(answers: Answers) -> tuple[list[str], Place | None]:
    """omc's lines, and the last place in the written model that they name. Several are spelt out where they stand."""
    lines = [line for line in answers.translated(answers.text("words")).splitlines() if not _ROUTINE.search(line)]
    lines = list(dict.fromkeys(re.sub(r"^[\w|]+ *\| [\w|]+ *\| [| ]*", "", line)[:400] for line in lines))
    lines = lines if len(lines) <= 16 else [*lines[:6], "...", *lines[-10:]]
    named = [found for line in lines for found in _PLACE.finditer(line)]
    places = {found[0]: answers.place(WRITTEN, int(found[1]), int(found[2])) for found in named}

    def spelt(found: re.Match[str]) -> str:
        return f"At {places[found[0]].in_words()}:" if len(places) > 1 else ""

    return [text for line in lines if (text := _PLACE.sub(spelt, line))], places[named[-1][0]] if named else None
