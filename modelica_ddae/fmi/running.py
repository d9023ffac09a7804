"""Runs of an FMU, by FMPy."""

from __future__ import annotations

import io
import json
import os
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..messages.errors import InputError, SimulationError, ToolError
from ..model.trajectories import Trajectories
from ..openmodelica.driver.process import run_python, scratch_folder
from ..read.tables.columns import names_of
from . import player
from .archive import DESCRIPTION, noted_latency, parsed

EXCHANGE, COSIMULATION = "ModelExchange", "CoSimulation"
WORDS = {EXCHANGE: "model exchange", COSIMULATION: "co-simulation"}
_MOST_BYTES = 4 << 30  # unpacked


class Grid(NamedTuple):
    """The result has a row for each interval. The FMU takes `steps` steps in each."""

    start: float
    stop: float
    intervals: int
    steps: int = 1

    @property
    def step(self) -> float:
        return (self.stop - self.start) / (self.intervals * self.steps)

    def times(self) -> np.ndarray[tuple[int], np.dtype[np.float64]]:
        return np.linspace(self.start, self.stop, self.intervals + 1)


def is_fmu(path: str | os.PathLike[str]) -> bool:
    """Whether a file is an FMU, by its suffix or its content."""
    try:
        with zipfile.ZipFile(path) as archive:
            return DESCRIPTION in archive.namelist() or Path(path).suffix.lower() == ".fmu"
    except (OSError, ValueError, zipfile.BadZipFile):
        return Path(path).suffix.lower() == ".fmu"


class UnpackedFmu:
    """An unpacked FMU. `inputs` give its own spelling of each of the model's. Only one of ours tells its `latency`."""

    def __init__(
        self, folder: Path, description: Any, latency: float | None, time_limit: float, variables: Collection[str]
    ) -> None:
        self.latency = latency
        self.folder = folder
        self.description = description
        self.time_limit = time_limit
        self.names = names_of([variable.name for variable in description.modelVariables], variables)
        self.inputs = {self.names[v.name]: v.name for v in description.modelVariables if v.causality == "input"}

    def run(self, interface: str, grid: Grid, tolerance: float, inputs: Trajectories | None) -> Trajectories:
        if inputs is not None:
            np.save(self.folder / player.INPUTS, [inputs.time, *(inputs.values[name] for name in self.inputs)])
        order = {
            "interface": interface,
            "start": grid.start,
            "stop": grid.stop,
            "step": grid.step,
            "interval": grid.step * grid.steps,
            "tolerance": tolerance,
            "inputs": list(self.inputs.values()),
        }
        (self.folder / player.ORDER).write_text(json.dumps(order), encoding="utf-8")
        (result := self.folder / player.RESULT).unlink(missing_ok=True)
        ended = run_python(player.__file__, [], self.folder, self.time_limit, "The run of the FMU")
        if ended.status == player.NO_INTEGRATOR:
            raise ToolError("no_fmpy", f"FMPy has no integrator for this kind of machine.{ended.last_words}")
        if ended.status or not result.exists():
            how = "failed" if ended.status == 1 else ended.how
            raise SimulationError("fmu_run", f"The FMU's run in {WORDS[interface]} {how}:{ended.last_words}")
        with np.load(result) as saved:
            names, (time, *columns) = saved["names"].tolist()[1:], saved["table"].T
        return Trajectories(time, dict(zip(map(self.names.__getitem__, names), columns, strict=True)))


@contextmanager
def unpacked(data: bytes, name: str, time_limit: float, variables: Collection[str] = ()) -> Iterator[UnpackedFmu]:
    """`name` is for messages. A variable of the FMU that spells one of `variables` gets exactly that name."""
    import fmpy

    with scratch_folder() as folder:
        place = folder / player.UNIT
        try:
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                _check_archive(archive)
                archive.extractall(place)
                latency = noted_latency(archive.read(DESCRIPTION))
            description = fmpy.read_model_description(str(place), validate=False)
        except OSError:
            raise
        except Exception as error:  # FMPy raises plain ones
            raise InputError("fmu", f"This is not an FMU that can be read: {error}", name) from None
        if fmpy.platform not in (platforms := fmpy.supported_platforms(str(place))):
            message = f"This FMU has no binary for {fmpy.platform}, but only: {', '.join(platforms) or 'nothing'}."
            raise ToolError("fmu", message, name, "Use an FMU, or an omc, for the system that Python runs on.")
        yield UnpackedFmu(folder, description, latency, time_limit, variables)


def _check_archive(archive: zipfile.ZipFile) -> None:
    """FMPy's parser would expand entities, and with an older lxml also read the files that they name."""
    if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
        raise ValueError(f"it unpacks to more than {_MOST_BYTES >> 30} GB.")
    if DESCRIPTION not in archive.namelist():
        raise ValueError("it has no modelDescription.xml.")
    for name in {DESCRIPTION, "sources/buildDescription.xml"}.intersection(archive.namelist()):
        if parsed(archive.read(name)).getroottree().docinfo.doctype:  # type: ignore[attr-defined]
            raise ValueError(f"{name} declares a document type.")
