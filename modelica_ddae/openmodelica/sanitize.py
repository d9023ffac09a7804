"""Keeps a model's names and annotations from becoming code when omc builds it.

omc copies some of them as they are into C, XML, makefiles and commands. A model named `'a*/ ... /*'` would end a
comment in C. So omc is given a stand-in for such a name, and the name is put back in whatever omc answers.
"""

from __future__ import annotations

import re
from collections.abc import Iterator

from ..messages.errors import InputError
from ..read.tokens import unescape
from .driver.script import Script

_STRING = r'"(?:[^"\\]|\\.)*+"'
_PIECE = re.compile(
    rf"//[^\n]*|/\*.*?\*/|(?P<key>\b(?:unit|displayUnit|quantity)\s*=\s*)(?P<unit>{_STRING})|{_STRING}"
    r"|(?P<name>'(?:[^'\\\n]|\\.)*+')",
    re.DOTALL,
)
_RISKY_NAME = re.compile(r"""[^ -~]|["\\&<>%$?`]|\*/|/\*""")
_RISKY_UNIT = re.compile(r'[\x00-\x1f"\\&<>]')
_RISKY_FOLDER = re.compile(r"[\x00-\x1f\"'`$;#]|\\$")
_FOR_THE_SHELL = {
    "Library": re.compile(r"[^\w.+:/=, -]"),
    "LibraryDirectory": _RISKY_FOLDER,
    "IncludeDirectory": _RISKY_FOLDER,
}


def sanitized(script: Script, *texts: str) -> list[str]:
    """Gives the texts with stand-ins for risky names and units, which the script keeps. Lines keep their numbers."""
    stem, chosen = "ddaeName", dict[str, str]()
    while any(stem in text for text in texts):
        stem += "X"

    def stand_in(original: str) -> str:
        return chosen.setdefault(original, f"{stem}{len(chosen)}_")

    def replaced(piece: re.Match[str]) -> str:
        if piece["name"] and _RISKY_NAME.search(piece["name"]):
            return stand_in(piece["name"])
        if piece["unit"] and _RISKY_UNIT.search(unit := unescape(piece["unit"])):
            return f'{piece["key"]}"{stand_in(unit)}"' + "\n" * piece["unit"].count("\n")
        return piece[0]

    safe_texts = [_PIECE.sub(replaced, text) for text in texts]
    script.stand_ins |= {name: original for original, name in chosen.items()}
    script.set_options("--ignoreCommandLineOptionsAnnotation=true --ignoreSimulationFlagsAnnotation=true")
    return safe_texts


def check_build_annotations(tokens: list[str]) -> None:
    """Refuses risky characters in annotations that reach the C compiler's command, where no stand-in would work."""
    for at, token in enumerate(tokens[:-1]):
        if token in _FOR_THE_SHELL and tokens[at - 1] in ("(", ",") and tokens[at + 1] == "=":
            for text in _strings(tokens, at + 2):
                if risky := _FOR_THE_SHELL[token].search(text):
                    message = f"omc would hand the annotation {token} = {text!r} to a shell, which reads {risky[0]!r}."
                    raise InputError("shell_text", message, remedy="Use a name or a path without that character.")


def _strings(tokens: list[str], start: int) -> Iterator[str]:
    """Yields the strings of the one value that begins at `start`."""
    depth = 0
    for token in tokens[start:]:
        depth += (token in ("(", "{", "[")) - (token in (")", "}", "]"))
        if depth < 0 or (depth == 0 and token in (",", ";")):
            return
        if token[0] == '"':
            yield unescape(token)
