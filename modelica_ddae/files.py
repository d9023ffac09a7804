"""Output files, written whole or not at all, and never over an input."""

from __future__ import annotations

import os
import secrets
import stat
from collections.abc import Iterable
from pathlib import Path

from .model.errors import InputError


def check_output(path: str | os.PathLike[str], inputs: Iterable[Path] = ()) -> None:
    """Cheap, so that a wrong path is reported before the work. An input that is a folder covers its Modelica files."""
    target = Path(path)
    try:
        if target.is_dir():
            raise InputError("output", f"The output {path} is a folder.", remedy="Name a file.")
        if not target.resolve().parent.is_dir():
            raise InputError("output", f"The folder of the output {path} does not exist.")
        for source in inputs if target.exists() else ():
            inside = source.is_dir() and target.suffix == ".mo" and target.resolve().is_relative_to(source.resolve())
            if inside or (source.exists() and target.samefile(source)):
                raise InputError("output", f"The output {path} is an input.", remedy="Name another file.")
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError("output", f"Cannot write {path}: {getattr(error, 'strerror', error)}.") from None


def write_whole(path: str | os.PathLike[str], content: str | bytes, inputs: Iterable[Path] = ()) -> None:
    check_output(path, inputs)
    data = content.encode() if isinstance(content, str) else content
    target = Path(path)
    try:
        if target.exists() and not target.is_file():  # a pipe or a device
            target.write_bytes(data)
            return
        target = target.resolve()
        draft = target.with_name(f".{secrets.token_hex(6)}.part")
        try:
            draft.write_bytes(data)
            if target.exists():
                draft.chmod(stat.S_IMODE(target.stat().st_mode))
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError("output", f"Cannot write {path}: {error.strerror}.") from None
