"""CPU time and peak memory of `modelica-ddae reduce`: speed.py [SIZE [FAMILY ...]]. Needs a Unix."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

FAMILIES = ("pendulums", "inverses", "pipeline", "loop")


def model_text(family: str, size: int) -> str:
    command = [sys.executable, str(Path(__file__).with_name("scale_model.py")), family, str(size)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def main(size: str = "100000", *families: str) -> int:
    print("| family | CPU time | peak memory |\n|---|---|---|")
    for family in families or FAMILIES:
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "Scale.mo")
            source.write_text(model_text(family, int(size)))
            command = [sys.executable, "-m", "modelica_ddae", "reduce", str(source), "-o", str(Path(folder, "out.mo"))]
            _, status, usage = os.wait4(subprocess.Popen(command).pid, 0)
        if status:
            return 1
        print(f"| {family} | {usage.ru_utime + usage.ru_stime:.1f} s | {usage.ru_maxrss / 1024:.0f} MB |", flush=True)
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
