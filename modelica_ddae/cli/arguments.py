"""The verbs and their flags. An option that is not given is absent, so that defaults can come from elsewhere."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn

from .. import __version__
from ..messages.nearest import did_you_mean, nearest
from . import streams

if TYPE_CHECKING:
    from _typeshed import SupportsWrite

VERBS = {
    "reduce": "write the shifted and index-reduced model",
    "analyze": "say which equations need a shift or a differentiation",
    "simulate": "reduce the model and run the result",
    "verify": "check the model's own equations on a result",
    "fmu": "reduce the model, have omc build an FMU, and compare it with a reference run",
    "linearize": "say whether the model is stable, and give its roots, margins and frequency responses",
    "doctor": "look for OpenModelica and try it",
    "schema": "print the JSON Schema of a report",
}
MODEL_VERBS = ("reduce", "analyze", "simulate", "verify", "fmu", "linearize")
TABLES = ("history", "parameters", "inputs", "experiment")  # options of the form NAME=VALUE

_REPORTS = ("analysis", "verification", "linearization")
_SWITCH = argparse.BooleanOptionalAction
_STATUSES = """exit status:
  0  done
  1  the model was read but cannot be reduced, or fails its run or its verification
  2  wrong call, input that cannot be read, or output that cannot be written
  3  an outside tool is missing or failed"""


class Call(NamedTuple):
    verb: str
    models: list[str]
    options: dict[str, Any]


class Parser(argparse.ArgumentParser):
    def __init__(self, prog: str, description: str, **more: Any) -> None:
        super().__init__(
            prog,
            description=description[0].upper() + description[1:] + ".",
            epilog=_STATUSES,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,
            **more,
        )

    def flags(self) -> dict[str, argparse.Action]:
        return {flag: action for action in self._actions for flag in action.option_strings}

    def error(self, message: str, advice: str | None = None) -> NoReturn:
        streams.tell(f"{self.prog}: error: {message}", f"  {advice or f'See {self.prog} --help.'}")
        sys.exit(2)

    def _print_message(self, message: str, file: SupportsWrite[str] | None = None) -> None:
        """Help and version. argparse itself would hide a failure to print them."""
        streams.show(message)


def parse(arguments: Sequence[str]) -> Call:
    top, verbs = parsers()
    if arguments and arguments[0] not in verbs and not arguments[0].startswith("-"):
        advice = did_you_mean(arguments[0], verbs) or f"Begin with one of {', '.join(verbs)}."
        top.error(f"{arguments[0]} is not a verb", advice)
    parsed, rest = top.parse_known_args(_joined(arguments))
    options = vars(parsed)
    verb = options.pop("verb")
    if unknown := [word for word in rest if word.startswith("-") or verb not in MODEL_VERBS]:
        verbs[verb].error(f"unrecognized arguments: {' '.join(unknown)}", _advice(unknown[0], verb, verbs))
    options |= {name: dict(options[name]) for name in TABLES if name in options}
    return Call(verb, [*options.pop("models", ()), *rest], options)


def _advice(word: str, verb: str, verbs: Mapping[str, Parser]) -> str | None:
    flag = word.partition("=")[0]
    if flag in verbs[verb].flags():
        return f"Give {flag} after the verb."
    if owners := [name for name, parser in verbs.items() if flag in parser.flags()]:
        return f"{flag} is an option of {', '.join(owners)}."
    close = nearest(flag, verbs[verb].flags()) if flag.startswith("--") else []
    return f"Did you mean {close[0]}?" if close else None


def parsers() -> tuple[Parser, dict[str, Parser]]:
    """The parser of the command, and that of each verb."""
    description = "Shift and index-reduce Modelica models with delays, so that ordinary tools can simulate them"
    top = Parser("modelica-ddae", description)
    top.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    choices = top.add_subparsers(dest="verb", required=True, metavar="VERB")
    verbs = {name: choices.add_parser(name, help=text, description=text) for name, text in VERBS.items()}
    _own_options(verbs)
    for name in MODEL_VERBS:
        verbs[name].usage = "%(prog)s MODEL [MODEL ...] [options]"
        _model_options(verbs[name])
        if name not in ("analyze", "linearize"):
            _reduction_options(verbs[name])
        _stepping_options(verbs[name])
        if name not in ("analyze", "reduce"):
            _run_options(verbs[name], has_result=name != "linearize")
        _build_options(verbs[name])
    return top, verbs


def _own_options(verbs: dict[str, Parser]) -> None:
    add = verbs["reduce"].add_argument
    add("-o", "--output", metavar="OUT.mo", help="a file or FOLDER/ (default: standard output)")
    add("--format", choices=("modelica", "base"), help="default: modelica")
    add("--component", metavar="NAME", help="write a block of this name, to connect in a diagram; it runs late")
    add("--check", action=_SWITCH, help="have omc translate the written model")
    for name in ("analyze", "verify", "linearize"):
        add = verbs[name].add_argument
        add("-o", "--output", metavar="OUT", help="for the report: a file or FOLDER/ (default: standard output)")
        add("--json", action="store_true", help="give the report as JSON")
    add = verbs["analyze"].add_argument
    add("--trace", action="store_true", help="each step of the paper's method")
    add("--why", metavar="NAME", help="the equations that force a variable's lead or derivative")
    add("--html", metavar="OUT.html", help="write the report as one self-contained page")
    add("--graph", metavar="OUT.graphml|OUT.dot", help="write the graph of equations and variables")
    add = verbs["simulate"].add_argument
    add("-o", "--output", metavar="OUT.csv", help="a file or FOLDER/ (default: standard output)")
    add("--plot", metavar="OUT.png", help="draw the variables")
    add("--keep-partial", action="store_true", help="if the run fails, leave its rows in OUT.partial.csv")
    add = verbs["verify"].add_argument
    add("--result", metavar="FILE", help="check this CSV or MAT result of any tool, or this FMU")
    add("--threshold", type=float, metavar="R", help="the greatest scaled residual that passes")
    add("--all-residuals", action="store_true", help="list every check, and not only the worst")
    add = verbs["fmu"].add_argument
    add("-o", "--output", metavar="OUT.fmu", help="a file or FOLDER/ (default: the model's name)")
    add("--threshold", type=float, metavar="R", help="the greatest relative difference from the reference that passes")
    add = verbs["linearize"].add_argument
    add("--at", type=float, metavar="TIME", help="take the state of a run at this time (default: the steady state)")
    add("--margin", metavar="PARAMETER", help="find the interval of its values in which the model stays stable")
    add("--from", dest="source", metavar="NAME", help="the input of a response, or a variable that it is added to")
    add("--to", dest="target", metavar="NAME", help="the variable that responds")
    add("--frequencies", metavar="W,W,...", help="of the response, in rad/s (default: a grid that resolves the delays)")
    add("--plot", metavar="OUT.png", help="draw the roots, or the response as a Bode diagram")
    add("--export", metavar="OUT.mat|OUT.npz", help="write the state-space system with internal delays")
    verbs["doctor"].add_argument("--omc", metavar="PATH", help="default: found through OPENMODELICAHOME or PATH")
    verbs["schema"].add_argument("report", nargs="?", choices=_REPORTS, default="analysis")


def _model_options(parser: Parser) -> None:
    add = parser.add_argument_group("the model").add_argument
    add("models", nargs="+", metavar="MODEL", help="a file, - for standard input, a package folder or a class name")
    add("--method", choices=("offsets", "paper"), help="how to find shifts and differentiations (default: offsets)")
    add("--history", type=_pair, action="append", metavar="NAME=EXPRESSION|FILE", help="a variable's past")
    add("--set", dest="parameters", type=_pair, action="append", metavar="PARAMETER=VALUE", help="change a parameter")
    add("--start-time", type=float, metavar="T", help="default: the experiment's, else 0")
    add("--stop-time", type=float, metavar="T", help="default: the experiment's, else 1")
    add("--model", dest="model_class", metavar="CLASS", help="which class of a file or package")
    add("--library", dest="libraries", action="append", metavar="NAME[@VERSION]|PATH", help="for omc to load")
    add("--omc", metavar="PATH", help="default: found through OPENMODELICAHOME or PATH")
    add(
        "--time-limit",
        type=float,
        metavar="SECONDS",
        help="for each use of omc (default: 600), and for the built-in engine",
    )


def _reduction_options(parser: Parser) -> None:
    add = parser.add_argument_group("the written model").add_argument
    add("--keep-index", action=_SWITCH, help="leave ordinary index reduction to the next tool")
    add("--latency", action=_SWITCH, help="run one lead-in late, and need no input ahead")
    add("--pade", type=int, metavar="N", help="replace constant delays by Padé filters of order N")


def _stepping_options(parser: Parser) -> None:
    add = parser.add_argument_group("the settings that the written model carries for other tools").add_argument
    add("--step-control", choices=("annotation", "clock", "none"), help="how it limits steps (default: annotation)")
    add("--experiment", type=_pair, action="append", metavar="NAME=VALUE", help="set Interval, maxStepSize, Tolerance")


def _run_options(parser: Parser, has_result: bool) -> None:
    add = parser.add_argument_group("the run").add_argument
    add("--engine", choices=("builtin", "omc"), help="default: builtin")
    add("--tolerance", type=float, metavar="TOL", help="of the integrator")
    add("--input", dest="inputs", type=_pair, action="append", metavar="NAME=EXPRESSION|FILE", help="feed an input")
    if has_result:
        add("--intervals", type=int, metavar="N", help="of the output grid")
        add("--variables", action="append", metavar="PATTERN", help="only these, with * and ?; may be repeated")


def _build_options(parser: Parser) -> None:
    add = parser.add_argument_group("builds").add_argument
    add("-j", "--jobs", type=int, metavar="N", help="models at a time; 0 for one per processor (default: 1)")
    add("--strict", action=_SWITCH, help="fail on a warning")
    add("--allow", action="append", metavar="CODE", help="accept this kind of warning under --strict; may be repeated")
    add("--depfile", metavar="OUT.d", help="write the files that were read, as rules for Make")
    add("--depfile-target", metavar="NAME", help="the target of those rules (default: the outputs)")
    add("--no-config", dest="config", action="store_false", help="ignore [tool.modelica-ddae] in pyproject.toml")
    add("--timings", action="store_true", help="print the time and memory of each pass")


def _pair(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name.strip() and equals and value.strip()):
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, but found {text!r}")
    return name.strip(), value.strip()


def _joined(arguments: Sequence[str]) -> list[str]:
    """argparse takes `-1e-3` for an option, unless it is joined to its own."""
    joined: list[str] = []
    for argument in arguments:
        if (
            joined
            and joined[-1] in ("--start-time", "--stop-time", "--at", "--frequencies")
            and argument.startswith("-")
        ):
            joined[-1] += "=" + argument
        else:
            joined.append(argument)
    return joined
