"""What a compiled dependency would gain the engine. It needs numba, casadi and scikit-sundae.

The equations stand for a small switched circuit: 200 assignments give the rates of 8 states, and each of 500 events
restarts the integrator. Times are CPU times.
"""

from __future__ import annotations

import math
import random
import subprocess
import sys
import time
import timeit
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import DOP853

STATES, ASSIGNMENTS, EVENTS, TOLERANCE = 8, 200, 500, 5e-8


def equations(sine: Callable[[Any], Any]) -> Callable[..., Any]:
    rng, count = random.Random(0), STATES + ASSIGNMENTS
    lines = [f"v{k} = x[{k}]" for k in range(STATES)]
    lines += [f"v{k} = 0.5*v{rng.randrange(k)} + 0.4*sine(v{rng.randrange(k)}) + 0.01" for k in range(STATES, count)]
    lines += [f"return ({', '.join(f'v{count - 1 - k} - {1 + 10 * k}*v{k}' for k in range(STATES))})"]
    names = {"sine": sine}
    exec("def rates(x):\n " + "\n ".join(lines), names)
    return names["rates"]


def seconds(job: Callable[[], object], repeats: int = 1, calls: int = 1) -> float:
    return min(timeit.repeat(job, timer=time.process_time, repeat=repeats, number=calls)) / calls


def import_time(module: str) -> float:
    code = f"import scipy.integrate, time; t = time.process_time(); import {module}; print(time.process_time() - t)"
    return min(float(subprocess.check_output([sys.executable, "-c", code])) for _ in range(3))


def with_dop853(rates: Callable[..., Any]) -> Any:
    x = np.ones(STATES)
    for _ in range(EVENTS):
        solver = DOP853(lambda _, x: np.array(rates(x.tolist())), 0, -x, 0.05, rtol=TOLERANCE, atol=TOLERANCE / 20)
        while solver.status == "running":
            solver.step()
            solver.dense_output()
        x = solver.y
    return x


def with_cvode(rates: Callable[..., Any]) -> Any:
    from sksundae.cvode import CVODE

    def fill(_: float, x: Any, out: Any) -> None:
        out[:] = rates(x.tolist())

    x, solver = np.ones(STATES), CVODE(fill, rtol=TOLERANCE, atol=TOLERANCE / 20, method="Adams")
    for _ in range(EVENTS):
        solver.init_step(0, -x)
        x = solver.step(0.05).y
    return x


def main() -> None:
    import casadi
    import numba

    x, plain = np.ones(STATES), equations(math.sin)
    print("| dependency | import [s] | compiling [s] | a call [us] |\n|---|---|---|---|")
    print(f"| none | | | {1e6 * seconds(lambda: plain(x.tolist()), 5, 2000):.1f} |")
    jitted = numba.njit(equations(math.sin))
    compiling, call = seconds(lambda: jitted(x)), seconds(lambda: jitted(x), 5, 2000)
    print(f"| Numba | {import_time('numba'):.2f} | {compiling:.2f} | {1e6 * call:.1f} |")
    began, symbols = time.process_time(), casadi.SX.sym("x", STATES)
    graph = casadi.Function("rates", [symbols], [casadi.vertcat(*equations(casadi.sin)(symbols))])
    compiling, (buffer, evaluate), out = time.process_time() - began, graph.buffer(), np.empty(STATES)
    buffer.set_arg(0, memoryview(x))
    buffer.set_res(0, memoryview(out))
    print(f"| CasADi | {import_time('casadi'):.2f} | {compiling:.2f} | {1e6 * seconds(evaluate, 5, 2000):.1f} |")
    assert np.allclose(out, plain(x)) and np.allclose(jitted(x), out)
    assert np.allclose(with_cvode(plain), with_dop853(plain), atol=1e-4)
    times = [seconds(lambda run=run: run(plain), 3) for run in (with_dop853, with_cvode)]
    print(f"\n{EVENTS} events: SciPy's DOP853 {times[0]:.2f} s, CVODE {times[1]:.2f} s", end="")
    print(f" and {import_time('sksundae.cvode'):.2f} s to import")


if __name__ == "__main__":
    main()
