"""The built-in engine against JiTCDDE on five delay equations, at equal error. Needs `jitcdde` and a C compiler.

Each solver takes the loosest of the tolerances 1e-3, 1e-4, ... at which its greatest error is at most 1e-6. Its time is
the elapsed time of that run. A first run has to read the equations and compile them, and a further run does not.
Mackey-Glass is judged by the method of steps. The others are forced so that their solution is sin(time + k).
"""

from __future__ import annotations

import contextlib
import io
import math
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

import modelica_ddae

LARGEST_ERROR = 1e-6
INTERVALS = 100
Table = NDArray[np.float64]  # a row for each time but the first
Solver = Callable[[float], Table]  # from the tolerance


class Problem(NamedTuple):
    """In a rate, `now(k)` is a state, `past(k, d)` its value d ago, and `slope(k, d)` its derivative then."""

    name: str
    rates: list[str]
    longest: float  # delay
    stop: float = 50.0
    constant_past: float | None = None

    @property
    def times(self) -> Table:
        return np.linspace(0, self.stop, INTERVALS + 1)[1:]


def _coupled(k: int, count: int = 200) -> str:
    other, delay = (k + 1) % count, 0.5 + k / count
    return f"sin(time + {k}) - now({k}) + 0.5*(past({other}, {delay}) - sin(time + {other - delay})) + cos(time + {k})"


PROBLEMS = (
    Problem("Mackey-Glass", ["0.2*past(0, 17)/(1 + past(0, 17)**10) - 0.1*now(0)"], 17, 300, 1.2),
    Problem("neutral", ["0.5*(slope(0, 1) - cos(time - 1)) + sin(time) - now(0) + cos(time)"], 1),
    Problem("state-dependent", ["0.5*(sin(time - 1 - sin(time)/2) - past(0, 1 + now(0)/2)) + cos(time)"], 2),
    Problem("stiff", ["1e5*(sin(time) - now(0)) + past(0, 1) - sin(time - 1) + cos(time)"], 1),
    Problem("200 coupled delays", [_coupled(k) for k in range(200)], 1.5, 20),
)


def exact(problem: Problem) -> Table:
    if problem.constant_past is None:
        return np.sin(problem.times[:, None] + np.arange(len(problem.rates)))
    pieces: list[Any] = [lambda _: [problem.constant_past]]

    def rate(now: float, x: Table) -> Table:
        old = pieces[-1](now - 17)[0]
        return 0.2 * old / (1 + old**10) - 0.1 * x

    for start in np.arange(0, problem.stop, 17):
        span = (start, start + 17)
        pieces.append(solve_ivp(rate, span, pieces[-1](start), "DOP853", rtol=1e-13, atol=1e-13, dense_output=True).sol)
    return np.array([pieces[1 + int(now // 17)](now) for now in problem.times])


def on_the_engine(problem: Problem, folder: Path) -> Solver:
    count, lines, histories = len(problem.rates), [], {}
    for k, rate in enumerate(problem.rates):
        for other in {k, (k + 1) % count}:
            rate = rate.replace(f"now({other})", f"x{other}").replace(f"past({other},", f"delay(x{other},")
        rate = rate.replace("slope(0,", "delay(der(x0),").replace("**", "^").replace("x0/2)", "x0/2, 2)")
        lines.append(f"der(x{k}) = {rate};".replace("+ -", "- "))
        histories |= {} if problem.constant_past else {f"x{k}": f"sin(time + {k})"}
    states = [f"Real x{k}(start = {problem.constant_past or math.sin(k)}, fixed = true);" for k in range(count)]
    (folder / "M.mo").write_text("\n".join(["model M", *states, "equation", *lines, "end M;"]), encoding="utf-8")
    model = modelica_ddae.load(folder / "M.mo", history=histories, stop_time=problem.stop, intervals=INTERVALS)

    def solve(tolerance: float) -> Table:
        result = model.simulate(tolerance=tolerance)
        return np.column_stack([np.interp(problem.times, result.time, result[f"x{k}"]) for k in range(count)])

    return solve


def on_jitcdde(problem: Problem, _: Path) -> Solver:
    import symengine
    from jitcdde import dy, jitcdde, t, y

    names = {"time": t, "now": y, "past": lambda k, d: y(k, t - d), "slope": lambda k, d: dy(k, t - d)}
    names |= {"sin": symengine.sin, "cos": symengine.cos}
    solver = jitcdde([eval(rate, names) for rate in problem.rates], max_delay=problem.longest, verbose=False)
    solver.compile_C(simplify=False)
    phases = np.arange(len(problem.rates))

    def solve(tolerance: float) -> Table:
        solver.purge_past()
        if problem.constant_past:
            solver.constant_past([problem.constant_past])
        else:
            anchors = np.linspace(-problem.longest, 0, 100)
            solver.add_past_points([(at, np.sin(at + phases), np.cos(at + phases)) for at in anchors])
        solver.set_integration_parameters(atol=tolerance / 100, rtol=tolerance, first_step=1e-3, min_step=1e-14)
        if problem.constant_past:
            solver.adjust_diff(shift_ratio=1e-9)
        solver.initial_discontinuities_handled = True
        return np.array([solver.integrate(now) for now in problem.times])

    return solve


def measured(problem: Problem, prepare: Callable[[Problem, Path], Solver]) -> tuple[float, float, float]:
    """The time of a first run and of a further one, and their error."""
    wanted = exact(problem)
    # JiTCDDE builds with setuptools, which would read the pyproject.toml of the working directory.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()):
        solve = prepare(problem, Path(folder))
        for tolerance in 10.0 ** -np.arange(3, 13):
            if (error := float(np.abs(solve(tolerance) - wanted).max())) <= LARGEST_ERROR:
                break
        began = time.perf_counter()
        solve = prepare(problem, Path(folder))
        solve(tolerance)
        between = time.perf_counter()
        solve(tolerance)
        return between - began, time.perf_counter() - between, error


def main() -> None:
    warnings.simplefilter("ignore")
    print("| problem | first run | of JiTCDDE's time | further run | of JiTCDDE's time | errors |\n" + "|---" * 6 + "|")
    for problem in PROBLEMS:
        ours, theirs = measured(problem, on_the_engine), measured(problem, on_jitcdde)
        cells = [f"{mine:.2g} s | {mine / other:.2g}" for mine, other in zip(ours[:2], theirs, strict=False)]
        print(f"| {problem.name} | {' | '.join(cells)} | {ours[2]:.0e}, {theirs[2]:.0e} |", flush=True)


if __name__ == "__main__":
    main()
