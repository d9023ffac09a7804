"""The libraries that a flat model still needs: those whose files it names by a modelica:// URI."""

from __future__ import annotations

import re

_URI = re.compile(r'"modelica://([A-Za-z_]\w*)', re.IGNORECASE | re.ASCII)


def resource_libraries(text: str) -> list[str]:
    """Only a string that is a URI counts, not a link inside a description."""
    return sorted({match[1] for match in _URI.finditer(text) if text[match.start() - 1] != "\\"})
