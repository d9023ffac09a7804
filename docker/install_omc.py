"""Installs Python and conda-forge's omc into a folder, where there is no conda yet.

python install_omc.py FOLDER OPENMODELICA_VERSION
"""

import asyncio
import shutil
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from rattler import MatchSpec, RepoDataRecord, VirtualPackage, install, solve
from rattler.exceptions import SolverError

PYTHON = ("python=3.12", "pip")
OMC_PACKAGES = ("openmodelica", "omcompiler")  # up to 1.26.3, conda-forge has omc under the second name
# Only OpenModelica's graphical programs and its Java interface need these. They would double the size of the image.
LEFT_OUT = {"libegl", "libgl", "openjdk", "openscenegraph", "qt-webengine"}


async def solve_for(version: str) -> list[RepoDataRecord]:
    """The packages that Python and this version of omc need."""
    reasons = []
    for package in OMC_PACKAGES:
        specs = [*PYTHON, f"{package}=={version}"]
        try:
            records = await solve(["conda-forge"], specs, virtual_packages=VirtualPackage.detect())
        except SolverError as error:
            reasons.append(str(error).strip())
        else:
            return needed_by(specs, records)
    sys.exit("\n".join([f"conda-forge has no OpenModelica {version} for this platform.", *reasons]))


def needed_by(specs: Sequence[str], records: Sequence[RepoDataRecord]) -> list[RepoDataRecord]:
    """The records that the specs lead to, other than through a package that is left out."""
    remaining = {record.name.normalized: record for record in records if record.name.normalized not in LEFT_OUT}
    needed, waiting = [], list(specs)
    while waiting:
        if record := remaining.pop(MatchSpec(waiting.pop()).name.normalized, None):
            needed.append(record)
            waiting += record.depends
    return needed


async def main(folder: str, version: str) -> None:
    """omc's licence texts stay in the package cache, so they are copied to where `fmu` looks for them."""
    with tempfile.TemporaryDirectory() as cache:
        await install(await solve_for(version), folder, cache_dir=Path(cache), show_progress=False)
        for package in OMC_PACKAGES:
            for licences in Path(cache).glob(f"**/{package}-{version}-*/info/licenses"):
                shutil.copytree(licences, Path(folder, "share", "doc", "omc"), dirs_exist_ok=True)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
