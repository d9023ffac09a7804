"""From what the user named to a flat model."""

from __future__ import annotations

import os
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from .model.errors import InputError
from .model.flat import Model
from .openmodelica import OmcOptions
from .read.text import read_text
from .read.tokens import decode
from .symbolic.overrides import set_parameters
from .symbolic.scalarize import scalarize


@dataclass(frozen=True)
class Loaded:
    """A scalar model, and the files and folders that it came from."""

    model: Model
    paths: tuple[Path, ...]


def load(
    source: str | os.PathLike[str],
    model_class: str | None = None,
    omc: OmcOptions | None = None,
    parameters: Mapping[str, str] = {},
) -> Loaded:
    name = "<stdin>" if source == "-" else os.fspath(source)
    try:
        data = sys.stdin.buffer.read() if source == "-" else Path(source).read_bytes()
    except OSError as error:
        raise InputError("unreadable", f"Cannot read {name}: {error.strerror}.") from None
    return Loaded(
        scalarize(set_parameters(read_text(decode(data, name), name, model_class), parameters)),
        () if source == "-" else (Path(source),),
    )
