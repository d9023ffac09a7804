"""Gives models to omc as they stand, and compares what happens with what `analyze` foretells: omc_alone.py [WORD ...]

The models are those of tests/data that reduce, judged by their expected samples, and the probes below, each beside
the borderline of a note and judged by the built-in engine. WORD keeps the models whose names hold it.
"""

import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import modelica_ddae
from modelica_ddae.explain.unreduced import FATES
from modelica_ddae.model.workspace import workspace
from modelica_ddae.openmodelica import OmcOptions
from modelica_ddae.openmodelica.running import run_class

DATA = Path(__file__).parents[1] / "tests" / "data"
TIMES = np.arange(0.013, 3, 0.05)
BORNE_OUT_BY = {
    None: {"right"},
    "refuses it": {"refuses"},
    "crashes, or refuses it": {"fails", "refuses"},
    "aborts": {"fails"},
    "may give wrong values, or hang": {"wrong", "hangs", "right"},
    "gives wrong values, or aborts": {"wrong", "fails"},
    "may give wrong values": {"wrong", "right"},
}
FAILURES = {"omc_translation": "refuses", "omc_simulation": "fails", "omc_time_limit": "hangs"}
WAVE, ONE = "Real x = sin(time);", "Real x(start = 1, fixed = true)"
PROBES = {
    "BooleanDelay": "Boolean b = delay(time > 1, 0.5);",
    "IntegerDelay": "Integer n = integer(time); Real y = delay(n, 0.5);",
    "EnumerationDelay": "type E = enumeration(a, b); E e = if time > 1 then E.b else E.a; E f = delay(e, 0.5);",
    "RateOfDelayedTime": "Real v = der(delay(sin(time), 1));",
    "RateOfDelayedParameter": "parameter Real p = 2; Real v = der(time*delay(p, 1));",
    "RateThroughAlias": f"{WAVE} Real y = delay(x, 1), z = y, v = der(z);",
    "RateOfCondition": f"{WAVE} Real y = if delay(x, 1) > 0.5 then time else 2*time, v = der(y);",
    "RateOfDelayedDiscrete": "Integer n = integer(time); Real y = time*delay(n, 0.5), v = der(y);",
    "ZeroAtStart": f"{WAVE} Real y = delay(x, time/2, 2);",
    "ZeroLater": f"{WAVE} Real y = delay(x, max(0, 1 - time), 2);",
    "RateOfDelayedConstant": "constant Real c = 2; Real v = der(time*delay(c, 1));",
    "Shrinking": f"{WAVE} Real y = delay(x, 1 - time/4, 2);",
    "GrowingFast": f"{WAVE} Real y = delay(x, 0.5 + 0.4*sin(5*time), 2);",
    "Growing": f"{WAVE} Real y = delay(x, 0.1 + time/2, 2);",
    "ZeroByState": f"{WAVE} Real d(start = 0, fixed = true), y = delay(x, d, 2); equation der(d) = 0.5;",
    "TwiceAlone": f"{WAVE} Real a = delay(x, 1) + 1, b = 2*delay(x, 1);",
    "TwiceInOne": f"{WAVE} Real y = delay(x, 1)*delay(x, 1) + delay(cos(time), 0.5);",
    "TwiceFirst": f"{WAVE} Real c = 1 + delay(cos(time), 0.5), a = delay(x, 1) + 1, b = 2*delay(x, 1);",
    "TwiceSpelledApart": f"{WAVE} Real a = delay(x, 1) + 1, b = 2*delay(x, 1.0, 1) + delay(cos(time), 0.5);",
    "TwiceByAlias": f"{WAVE} Real z = x, a = delay(x, 1) + 1, b = 2*delay(z, 1) + delay(cos(time), 0.5);",
    "TwiceByParameters": f"{WAVE} parameter Real p = 1, q = 1; Real a = delay(x, p) + 1, b = 2*delay(x, q);",
    "TwiceInCondition": f"{WAVE} Real a = if delay(x, 1) > 0.5 then delay(x, 1) else 0, b = delay(cos(time), 0.5);",
    "TwiceAtStart": f"{WAVE} Real z; initial equation z = delay(x, 1) + 1; equation der(z) = delay(x, 1);",
    "TwiceInLoop": f"{WAVE} Real y[2]; equation for i in 1:2 loop y[i] = i + delay(x, 1); end for;",
    "ArrayDelay": "Real x[2] = {sin(time), cos(time)}, y[2] = delay(x, 1);",
    "ArrayDelayInSum": "Real x[2] = {sin(time), cos(time)}, y; equation y = sum(delay(x, 1));",
    "HistoryIsStart": f"{ONE} annotation(__DDAE(history = 1)); equation der(x) = -delay(x, 1);",
    "HistoryDiffers": f"{ONE} annotation(__DDAE(history = 0)); equation der(x) = -delay(x, 1);",
    "LowerRoot": "Real x(start = 1), v = der(x); equation x^2 - 6*x = time - 5;",
    "RootSweptPast": "Real c = 4*sin(time), x(start = -1), v = der(x); equation (x - c)^2 = 1 + time;",
    "NegativeRoot": "Real x(start = -1), v = der(x); equation x^2 = time + 1;",
    "StartChooses": "Real x(start = 2); equation x = delay(x, 1) + sin(time);",
}


class Case(NamedTuple):
    name: str
    path: Path
    model_class: str
    libraries: tuple[str, ...] = ()
    expected: dict[str, Any] | None = None


def cases(folder: Path) -> Iterator[Case]:
    """omc's copy of a model with an input has that bound to the signal for which the samples hold."""
    for group in ("acceptance", "component_models", "library_models"):
        for name, expected in json.loads((DATA / group / "expected.json").read_text()).items():
            path, model_class = DATA / group / f"{name}.mo", name
            if group == "component_models":
                path = DATA / group / "Parts.mo"
                is_tour = f"model {name}" in path.read_text().partition("package Tour")[2]
                model_class = f"Parts.{'Tour.' * is_tour}{name}"
            elif "input Real reference;" in (text := path.read_text()):
                path = folder / path.name
                path.write_text(text.replace("input Real reference;", "Real reference = sin(time);"))
            if expected["status"] == "ok":
                yield Case(f"{group}/{name}", path, model_class, ("Modelica",) * (group == "library_models"), expected)
    for name, body in PROBES.items():
        (path := folder / f"{name}.mo").write_text(f"model {name} {body} end {name};")
        yield Case(f"probes/{name}", path, name)


def expected_samples(case: Case) -> dict[str, Any]:
    if case.expected:
        return dict(case.expected["samples"])
    run = modelica_ddae.simulate(case.path, stop_time=3, intervals=3000, tolerance=1e-8)
    names = [variable.name for variable in modelica_ddae.analyze(case.path).variables]
    return {"time": TIMES, **{name: np.interp(TIMES, run.time, run[name]) for name in names}}


def observed(case: Case, start: float) -> tuple[str, str]:
    """What became of the run, and omc's words or the worst error."""
    samples, stop = expected_samples(case), (case.expected or {}).get("stop_time", 3)
    omc = OmcOptions(libraries=(*case.libraries, str(case.path)), time_limit=30)
    try:
        with workspace(release=True):
            run = run_class(case.model_class, start=start, stop=stop, intervals=3000, tolerance=1e-8, omc=omc)
    except modelica_ddae.DdaeError as error:
        return FAILURES[error.diagnostic.code], " ".join(error.diagnostic.message.split()[3:])[:100]
    times = samples.pop("time")
    worst = max(
        np.max(np.abs(np.interp(times, run.time, run.values[name]) - values) / (1 + np.abs(values)))
        for name, values in samples.items()
    )
    return "right" if worst < 5e-3 else "wrong", f"error {worst:.1e}"


def main() -> int:
    misses = total = 0
    with tempfile.TemporaryDirectory() as folder:
        for case in cases(Path(folder)):
            if not sys.argv[1:] or any(word in case.name for word in sys.argv[1:]):
                analysis = modelica_ddae.analyze(case.path, model_class=case.model_class, libraries=case.libraries)
                code = next((found.code for found in analysis.diagnostics if found.code in FATES), None)
                outcome, details = observed(case, analysis._details.findings.system.start_time)
                is_miss = outcome not in BORNE_OUT_BY[FATES.get(code)]
                misses, total = misses + is_miss, total + 1
                print(f"{'MISS' * is_miss:4} {case.name:36} {code or '-':22} {outcome:8} {details}", flush=True)
    print(f"{total - misses} of {total} as foretold")
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main())
