"""The pages of the manual, and the fenced blocks in them."""

import re
import textwrap
from dataclasses import dataclass

from reduction_support import ROOT

PAGES = sorted(path.relative_to(ROOT).as_posix() for at in ("", "docs/", "*_*/") for path in ROOT.glob(f"{at}*.md"))
PAGES = [page for page in PAGES if not page.startswith(".")]
FENCED = re.compile(r"^( *)(`{3,})([^`\n]*)\n(.*?)^\1\2 *$", re.MULTILINE | re.DOTALL)


@dataclass(frozen=True)
class Block:
    """`tags` are the words after the language, such as `omc` and `status=1`."""

    place: str
    language: str
    tags: dict[str, str]
    text: str


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page, text=None):
    text = text_of(page) if text is None else text
    found = []
    for match in FENCED.finditer(text):
        language, *tags = match[3].split() or [""]
        line = text.count("\n", 0, match.start()) + 1
        found.append(
            Block(f"{page}:{line}", language, dict(tag.partition("=")[::2] for tag in tags), textwrap.dedent(match[4]))
        )
    return found


def prose(page):
    return FENCED.sub("", text_of(page))
