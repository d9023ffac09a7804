"""The command `modelica-ddae`."""

from __future__ import annotations

import argparse
import os
import sys
import traceback
from collections.abc import Iterable, Sequence
from typing import Any

from . import __version__
from .model.errors import DdaeError, Diagnostic, InputError

_STATUSES = """exit status:
  0  done
  1  the model was read but cannot be reduced, or fails its run or its verification
  2  wrong call, or input that cannot be read
  3  an outside tool is missing or failed"""


def _pair(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name.strip() and equals and value.strip()):
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, but found {text!r}")
    return name.strip(), value.strip()


def _model_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the model").add_argument
    add("model", metavar="MODEL", help="a file, - for standard input, a package folder or a class name")
    add("--method", choices=("offsets", "paper"), help="how to find shifts and differentiations (default: offsets)")
    add("--history", type=_pair, action="append", metavar="NAME=EXPRESSION", help="a variable's past, in terms of time")
    add("--set", dest="parameters", type=_pair, action="append", metavar="PARAMETER=VALUE", help="change a parameter")
    add("--start-time", type=float, metavar="T", help="default: the experiment's, else 0")
    add("--model", dest="model_class", metavar="CLASS", help="which class of a file or package")
    add("--library", dest="libraries", action="append", metavar="NAME[@VERSION]|PATH", help="for omc to load")
    add("--omc", metavar="PATH", help="default: found through OPENMODELICAHOME or PATH")
    add("--time-limit", type=float, metavar="SECONDS", help="for each use of omc (default: 600)")


def _run_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the run").add_argument
    add("--engine", choices=("builtin", "omc"), help="default: builtin")
    add("--stop-time", type=float, metavar="T", help="default: the experiment's, else 1")
    add("--intervals", type=int, metavar="N", help="of the output grid")
    add("--tolerance", type=float, metavar="TOL", help="of the integrator")
    add("--input", dest="inputs", type=_pair, action="append", metavar="NAME=EXPRESSION|FILE.csv", help="feed an input")
    add("--variables", action="append", metavar="PATTERN", help="only these, with * and ?; may be repeated")


def _parser() -> argparse.ArgumentParser:
    style: dict[str, Any] = {
        "epilog": _STATUSES,
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }
    description = "Shift and index-reduce Modelica models with delays, so that ordinary tools can simulate them."
    parser = argparse.ArgumentParser("modelica-ddae", description=description, **style)
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    verbs = parser.add_subparsers(dest="verb", required=True, metavar="VERB")

    def verb(name: str, text: str) -> argparse.ArgumentParser:
        return verbs.add_parser(name, help=text, description=text[0].upper() + text[1:] + ".", **style)

    reduce = verb("reduce", "write the shifted and index-reduced model")
    analyze = verb("analyze", "say which equations need a shift or a differentiation")
    simulate = verb("simulate", "reduce the model and run the result")
    verify = verb("verify", "check the model's own equations on a result")
    fmu = verb("fmu", "reduce the model, have omc build an FMU, and compare it with a reference run")
    doctor = verb("doctor", "look for OpenModelica and try it")
    reduce.add_argument("-o", "--output", metavar="OUT.mo", help="default: standard output")
    reduce.add_argument("--format", choices=("modelica", "base"), help="default: modelica")
    reduce.add_argument("--check", action="store_true", help="have omc translate the written model")
    analyze.add_argument("--trace", action="store_true", help="each step of the paper's method")
    analyze.add_argument("--why", metavar="NAME", help="the equations that force a variable's lead or derivative")
    analyze.add_argument("--html", metavar="OUT.html", help="write the report as one self-contained page")
    analyze.add_argument("--graph", metavar="OUT.graphml|OUT.dot", help="write the graph of equations and variables")
    fmu.add_argument("-o", "--output", metavar="OUT.fmu", help="default: the model's name, in this folder")
    simulate.add_argument("-o", "--output", metavar="OUT.csv", help="default: standard output")
    simulate.add_argument("--plot", metavar="OUT.png", help="draw the variables")
    verify.add_argument("--result", metavar="FILE", help="check this CSV or MAT result of any tool")
    verify.add_argument("--threshold", type=float, metavar="R", help="the greatest scaled residual that passes")
    doctor.add_argument("--omc", metavar="PATH")
    for each in (analyze, verify):
        each.add_argument("--json", action="store_true", help="print the report as JSON")
    for each in (reduce, simulate, verify, fmu):
        each.add_argument("--latency", action="store_true", help="run one lead-in late, and need no input ahead")
        each.add_argument("--pade", type=int, metavar="N", help="replace constant delays by Pade filters of order N")
        each.add_argument("--keep-index", action="store_true", help="leave ordinary index reduction to the next tool")
    for each in (reduce, analyze, simulate, verify, fmu):
        _model_options(each)
    for each in (simulate, verify, fmu):
        _run_options(each)
    return parser


def _joined(arguments: Sequence[str]) -> list[str]:
    """argparse takes `-1e-3` for an option, unless it is joined to its own."""
    found: list[str] = []
    for argument in arguments:
        if found and found[-1] in ("--start-time", "--stop-time") and argument.startswith("-"):
            found[-1] += "=" + argument
        else:
            found.append(argument)
    return found


def _print(text: str) -> None:
    """As UTF-8 whatever the locale, as that is what Modelica files are."""
    if hasattr(sys.stdout, "buffer"):
        sys.stdout.flush()
        sys.stdout.buffer.write(text.encode(errors="replace"))
    else:
        sys.stdout.write(text)
    sys.stdout.flush()


def _tell(diagnostics: Iterable[Diagnostic]) -> None:
    for diagnostic in diagnostics:
        print(diagnostic, file=sys.stderr)


def _run(verb: str, options: dict[str, Any]) -> int:
    from . import api

    options = {name: value for name, value in options.items() if value is not None and value is not False}
    for name in ("history", "parameters", "inputs"):
        if options.get(name):
            options[name] = dict(options[name])
    as_json = options.pop("json", False)
    if verb == "doctor":
        report = api.doctor(**options)
        _print(f"{report}\n")
        return 0 if report.ok else 3
    if verb == "analyze":
        analysis = api.analyze(**options)
        _print(f"{analysis.to_json() if as_json else analysis}\n")
        _tell(analysis.diagnostics)
        return int(analysis.status != "ok")
    if verb == "verify":
        verification = api.verify(**options, progress=True)
        _print(f"{verification.to_json() if as_json else verification}\n")
        _tell(verification.diagnostics)
        return int(not verification.passed)
    if verb == "fmu":
        unit = api.fmu(**options)
        _print(f"{unit}\n")
        _tell(unit.diagnostics)
        return 0
    result = api.reduce(**options) if verb == "reduce" else api.simulate(**options, progress=True)
    _tell(result.diagnostics)
    if "output" not in options:
        _print(result.text if isinstance(result, api.Reduction) else result.to_csv())
    return 0


def main(arguments: Sequence[str] | None = None) -> int:
    options = vars(_parser().parse_args(_joined(sys.argv[1:] if arguments is None else arguments)))
    from .model.expression import workspace
    from .report.analysis import NotReducibleError

    if options.get("output") == "-" and options["verb"] != "fmu":
        options["output"] = None
    try:
        with workspace(release=False):  # the process is about to end
            return _run(options.pop("verb"), options)
    except NotReducibleError as error:
        _tell(error.analysis.diagnostics)
        return error.exit_status
    except DdaeError as error:
        _tell([error.diagnostic])
        return error.exit_status
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    except BrokenPipeError:  # the reader has gone, as with `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except MemoryError:
        print("error [memory]: There is not enough memory for this model.", file=sys.stderr)
        return DdaeError.exit_status
    except OSError as error:
        print(f"error [system]: {error}", file=sys.stderr)
        return InputError.exit_status
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        where = f"{os.path.basename(place.filename)}:{place.lineno}"
        print(f"error [internal]: modelica-ddae failed on this model, at {where}: {error!r}", file=sys.stderr)
        print("  This is a fault of the program. The same call from Python shows its details.", file=sys.stderr)
        return DdaeError.exit_status
