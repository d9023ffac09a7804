"""Output files: written whole or not at all, never over an input, and only if their bytes change."""

from __future__ import annotations

import errno
import os
import re
import stat
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from .messages.errors import InputError

_DESCRIPTOR = re.compile(r"/dev/(stdout|stderr|fd/\d+)")


@dataclass
class Transaction:
    """The files that one verb has read, and those that it wants written."""

    inputs: list[Path] = field(default_factory=list)
    outputs: dict[Path, bytes] = field(default_factory=dict)

    def commit(self) -> None:
        for path in self.outputs:
            check_output(path, self.inputs)
        _write(self.outputs)


_current: ContextVar[Transaction | None] = ContextVar("transaction", default=None)


@contextmanager
def transaction() -> Iterator[Transaction]:
    """Inside, `write_whole` only collects. Nothing is written unless the caller commits."""
    token = _current.set(opened := Transaction())
    try:
        yield opened
    finally:
        _current.reset(token)


def note_inputs(paths: Iterable[Path]) -> None:
    """Tells the open transaction, if there is one, that these files or package folders were read."""
    if opened := _current.get():
        opened.inputs.extend(paths)


def check_output(path: str | os.PathLike[str], inputs: Iterable[Path] = ()) -> None:
    """Cheap, so that a wrong path is reported before the work. An input that is a folder covers its Modelica files."""
    target = Path(path)
    try:
        if target.is_dir():
            raise InputError("output", f"The output {path} is a folder.", remedy="Name a file.")
        if not target.resolve().parent.is_dir():
            raise InputError("output", f"The folder of the output {path} does not exist.")
        if not target.exists() and not os.access(target.resolve().parent, os.W_OK):
            raise InputError("output", f"Cannot write {path}: its folder is read-only.")
        for source in inputs if target.exists() else ():
            inside = source.is_dir() and target.suffix == ".mo" and target.resolve().is_relative_to(source.resolve())
            if inside or (source.exists() and target.samefile(source)):
                raise InputError("output", f"The output {path} is an input.", remedy="Name another file.")
    except (OSError, RuntimeError, ValueError) as error:
        raise cannot_write(path, error) from None


def write_whole(path: str | os.PathLike[str], content: str | bytes, inputs: Iterable[Path] = ()) -> None:
    check_output(path, inputs)
    target, data = Path(path), content.encode() if isinstance(content, str) else content
    if opened := _current.get():
        opened.outputs[target] = data
    else:
        _write({target: data})


def cannot_write(name: object, error: Exception) -> InputError:
    full = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)
    remedy = "Free some space, or name a file on another disk." if full else None
    return InputError("output", f"Cannot write {name}: {getattr(error, 'strerror', None) or error}.", remedy=remedy)


def _write(outputs: Mapping[Path, bytes]) -> None:
    """All drafts come first, so that a disk that fills up leaves every earlier output as it was."""
    drafts: dict[Path, Path] = {}
    try:
        for path, data in outputs.items():
            if _DESCRIPTOR.fullmatch(str(path)) or (path.exists() and not path.is_file()):  # a pipe or a device
                with path.open("ab") as stream:
                    stream.write(data)
            elif not _holds(path, data):
                drafts[path] = path.resolve().with_name(f".{os.urandom(6).hex()}.part")
                _draft(drafts[path], path, data)
        for path, draft in drafts.items():
            draft.replace(path.resolve())
    except BrokenPipeError:
        raise
    except OSError as error:
        raise cannot_write(path, error) from None
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()


def _holds(path: Path, data: bytes) -> bool:
    try:
        return path.stat().st_size == len(data) and path.read_bytes() == data
    except OSError:
        return False


def _draft(draft: Path, target: Path, data: bytes) -> None:
    if target.exists() and not os.access(target, os.W_OK):
        raise InputError("output", f"Cannot write {target}: it is read-only.")
    with draft.open("xb") as file:
        file.write(data)
    if target.exists():
        draft.chmod(stat.S_IMODE(target.stat().st_mode))
