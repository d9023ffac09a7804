"""Time and peak memory of `linearize`, beside tdcpy if that is installed: python benchmarks/linear_speed.py

The dense systems are der(x) = A0*x + A1*delay(x, 1) + ..., with seeded matrices. tdcpy gets the same matrices, and the
line to the right of which our roots lie. The sparse ones are a rod with one delayed sensor, a rod with a delay in each
cell, and a ring. Each figure is the best of three runs, or of one for the sparse systems.
"""

from __future__ import annotations

import json
import sys
import tempfile
import time
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from speed import COMMAND, HERE, Bench

sys.path.insert(0, str(HERE.parent))

import modelica_ddae
from modelica_ddae.spectral.matrix import CharacteristicMatrix
from modelica_ddae.spectral.spectrum import spectrum_of

STATES, SPARSE_STATES = 50, 2000
PEER = (
    "import sys, numpy, tdcpy; d = numpy.load(sys.argv[1]); tdcpy.roots(tdcpy.RDDE(d['A'], d['hA']), r=float(d['r']))"
)


def model_text(count: int, rates: list[str]) -> str:
    declarations = "".join(f"  Real x{k};\n" for k in range(count))
    return (
        f"model M\n{declarations}equation\n"
        + "".join(f"  der(x{k}) = {r};\n" for k, r in enumerate(rates))
        + "end M;\n"
    )


def dense_text(matrices: Any, delays: tuple[float, ...]) -> str:
    reads = [[f"delay(x{j}, {delay})" if delay else f"x{j}" for delay in delays] for j in range(STATES)]
    terms = ([f"({row[j, k]!r})*{reads[j][k]}" for j, k in np.ndindex(row.shape)] for row in matrices.astype(object))
    return model_text(STATES, [" + ".join(each) for each in terms])


def sparse_texts(count: int) -> dict[str, str]:
    def heat(k: int) -> str:
        return f"{count**2}*({' + '.join(f'x{j}' for j in (k - 1, k + 1) if 0 <= j < count)} - 2*x{k})"

    sensor = f" - {3 * count**2}*delay(x{count // 2}, 0.1)"
    return {
        "rod, one delay": model_text(count, [heat(k) + sensor * (k == 0) for k in range(count)]),
        "rod, each cell delayed": model_text(count, [f"{heat(k)} - 12*delay(x{k}, 0.1)" for k in range(count)]),
        "ring of delays": model_text(count, [f"0.8*delay(x{(k + 1) % count}, 1) - x{k}" for k in range(count)]),
    }


def seconds(work: Callable[[], object]) -> float:
    times = []
    for _ in range(3):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def compare_dense(bench: Bench, delays: tuple[float, ...]) -> None:
    matrices = np.random.default_rng(len(delays)).normal(size=(STATES, STATES, len(delays))) / STATES**0.5
    matrices[:, :, 1:] /= 2
    matrices[:, :, 0] -= 1.5 * np.eye(STATES)
    path, stored = bench.folder / "Dense.mo", bench.folder / "dense.npz"
    path.write_text(dense_text(matrices, delays))
    entries = [(i, j, 0, delays[k], -value, k) for (i, j, k), value in np.ndenumerate(matrices)]
    matrix = CharacteristicMatrix.of(STATES, [*entries, *((i, i, 1, 0.0, 1.0, 0) for i in range(STATES))])
    ours = modelica_ddae.linearize(path).roots
    cells = [bench.best(*COMMAND, "linearize", path).wall, seconds(lambda: modelica_ddae.linearize(path))]
    cells.append(seconds(lambda: spectrum_of(matrix)))
    apart = ""
    if find_spec("tdcpy"):
        import tdcpy

        line, system = float(ours[-1].real) - 1e-6, tdcpy.RDDE(matrices, np.array(delays))
        np.savez(stored, A=matrices, hA=delays, r=line)
        cells += [bench.best(sys.executable, "-c", PEER, stored).wall, seconds(lambda: tdcpy.roots(system, r=line))]
        theirs = tdcpy.roots(system, r=line)[0]
        both = np.append(ours, ours.conj())
        distances = abs(both[:, None] - theirs)
        apart = f"{max(distances.min(axis=0).max(), distances.min(axis=1).max()):.0e}"
    print(f"| {len(delays) - 1} |", " | ".join(f"{cell:.2f}" for cell in cells), f"| {apart} |", flush=True)


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), 6, 300, 3)
        print("| delays | command [s] | call [s] | roots [s] | tdcpy's process [s] | its roots [s] | roots differ by |")
        for delays in ((0.0, 1.0), (0.0, 0.37, 1.0)):
            compare_dense(bench, delays)
        print("\n| model | wall [s] | CPU [s] | peak [MB] | verdict | roots counted |")
        for name, text in sparse_texts(SPARSE_STATES).items():
            (bench.folder / "Sparse.mo").write_text(text)
            run = bench.once([*COMMAND, "linearize", "Sparse.mo", "--json", "-o", "report.json"])
            if run.fault:
                return 1
            report = json.loads((bench.folder / "report.json").read_text())
            counted = sum(real >= report["complete_from"] for real, _ in report["roots"])
            print(f"| {name} |", " | ".join(run.cells()), f"| {report['verdict']} | {counted} |", flush=True)
    return 0


if __name__ == "__main__":
    sys.exit(main())
