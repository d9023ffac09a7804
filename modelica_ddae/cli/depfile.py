"""The files that each output was made from, as rules in the form of `gcc -MMD -MP`, for Make, Ninja and CMake.

Paths are relative to the current folder, so that they hold after a move and outside a container. They are absolute if
the target is. After a failure the earlier rules stay, so that the model is tried again.
"""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from ..messages.errors import InputError
from .jobs import Done

_NOT_READ = ("Images", "Documentation", "help")
_SPLITS_IN_NINJA = re.compile(r"""[&'^"`<>]""")
_INSTALLED = re.compile(r"/(\.openmodelica/libraries|omlibrary)/[^/]+ \d")  # such as Modelica 4.1.0


def rules(
    verb: str, results: Sequence[Done], common: Sequence[Path], target: str | None, depfile: Path | None = None
) -> bytes:
    """The rules for Make. Each source also gets an empty one, so that Make does not stop if it is removed."""
    made = {os.path.realpath(path) for done in results for path in done.outputs}
    needs: dict[str, dict[str, None]] = {}
    for done in results:
        names = [target] if target else list(done.outputs)
        targets = " ".join(map(_escaped, names))
        spelt = _long if any(map(os.path.isabs, names)) else _short
        files = _files([*done.inputs, *common], with_resources=verb not in ("reduce", "analyze"))
        paths = [spelt(path) for path in files if os.path.realpath(path) not in made]
        sources = [_escaped(_for_ninja(path, depfile, spelt) if depfile else path) for path in paths]
        needs.setdefault(targets, {}).update(dict.fromkeys(sources))
    lines = [" \\\n  ".join([f"{targets}:", *sources]) for targets, sources in needs.items()]
    lines += [f"{source}:" for source in dict.fromkeys(source for sources in needs.values() for source in sources)]
    return os.fsencode("\n".join(lines) + "\n")


def _files(paths: Iterable[Path], with_resources: bool) -> Iterator[Path]:
    """A package stands for its Modelica files and, for a run, for the tables and C code in its Resources.

    An installed release of a library is left out. It never changes, and may exist only in the container that read it.
    """
    for path in (path for path in paths if not _INSTALLED.search(path.resolve().as_posix())):
        if path.is_file():
            yield path
        for folder, folders, names in os.walk(path, followlinks=True):
            resources = "Resources" in Path(folder).relative_to(path).parts
            wanted = [name for name in folders if _is_read(Path(folder, name), resources, with_resources)]
            folders[:] = sorted(wanted)
            for name in sorted(names):
                read = resources or name.endswith(".mo") or name == "package.order"
                if read and not name.startswith(".") and os.path.isfile(Path(folder, name)):
                    yield Path(folder, name)


def _is_read(folder: Path, in_resources: bool, with_resources: bool) -> bool:
    if folder.name.startswith(".") or folder.parent.resolve().is_relative_to(folder.resolve()):  # a link in a circle
        return False
    if in_resources:
        return folder.name not in _NOT_READ
    return with_resources if folder.name == "Resources" else os.path.isfile(folder / "package.mo")


def _for_ninja(path: Path, depfile: Path, spelt: Callable[[Path], Path]) -> Path:
    """Ninja splits a name at some characters, and has no escape for them. So a link beside the depfile stands in."""
    if not _SPLITS_IN_NINJA.search(_escaped(path)) or (depfile.exists() and not depfile.is_file()):
        return path
    folder = depfile.with_name(f"{_SPLITS_IN_NINJA.sub('_', depfile.name)}.links")
    target = os.path.realpath(path)
    if not path.is_absolute():  # so that it holds after a move, as the path does
        target = os.path.relpath(target, os.path.realpath(folder))
    digest = hashlib.sha256(os.fsencode(target)).hexdigest()[:12]
    link = folder / f"{digest}-{_SPLITS_IN_NINJA.sub('_', path.name)[-50:]}"
    try:
        folder.mkdir(exist_ok=True)
        if not link.is_symlink():
            link.symlink_to(target)
    except OSError:  # as on Windows; Ninja then runs the command each time
        return path
    return spelt(link) if depfile.is_absolute() and not depfile.parent.samefile(".") else _short(link)


def _long(path: Path) -> Path:
    """A caller that names its target in full, as CMake does, may read the rules from another folder."""
    return Path(os.path.realpath(path) if ".." in path.parts else os.path.abspath(path))


def _short(path: Path) -> Path:
    """omc gives absolute paths. Relative ones still hold when the project is moved, or was mounted in a container."""
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def _escaped(path: Path | str) -> str:
    text = path.as_posix() if isinstance(path, Path) else path
    if bad := re.search(r"[\t\n\r;=|%*?\\]", text):
        raise InputError("output", f"A depfile cannot name {text!r}, as Make gives {bad[0]!r} a meaning of its own.")
    drive, rest = os.path.splitdrive(text)
    return drive + re.sub(r"[ #:]", r"\\\g<0>", rest).replace("$", "$$")
