"""Which variable a column of a result stands for. Tools differ in where they put Modelica's quotes."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable

from ..tokens import unescape

_QUOTED = re.compile(r"'(?:[^'\\]|\\.){1,2000}+'")


def plain_name(name: str) -> str:
    """Strips a name of Modelica's quotes, and of the blanks that some tools put between subscripts.

    A name that is quoted only in part, such as `part.'a b'`, has those quotes in the flat model too.
    """
    if "'" in name:
        in_part = re.search(r"[A-Za-z_]\w*+(?!\()", _QUOTED.sub("", name))
        return name if in_part else _QUOTED.sub(lambda match: unescape(match[0]), name)
    return re.sub(r"\[[\d, ]++\]", lambda match: match[0].replace(" ", ""), name)


def names_of(columns: Iterable[str], variables: Collection[str] = ()) -> dict[str, str]:
    """Maps each column to the variable that it spells, or else its plain name. The closest spelling takes a variable.

    Our own table has a variable's name as it is, a run of the written model has it in quotes, and a run of the source
    has quotes around some of its parts. `x` and `'x'` may be two variables.
    """
    plain = {column: plain_name(column) for column in columns}
    matched: dict[str, str] = {}
    free = dict.fromkeys(variables)

    def take(variable_of: Callable[[str], str | None]) -> None:
        for column in plain:
            if column not in matched and (name := variable_of(column)) is not None and name in free:
                matched[column] = name
                del free[name]

    take(lambda column: plain[column] if "\\'" in column and column not in free else None)
    take(str)
    take(plain.get)
    counts = Counter(map(_bare, free))
    alike = {bare: name for name in free if counts[bare := _bare(name)] == 1}
    take(lambda column: alike.get(_bare(plain[column])))
    taken = set(matched.values())
    return {column: matched.get(column) or (column if name in taken else name) for column, name in plain.items()}


def _bare(name: str) -> str:
    return " ".join(re.sub(r"['\\]", "", name).split())


def unnamed(number: int, matrix: str) -> str:
    """What to call a column that has no name."""
    return f"column {number} of {matrix}"


def is_unnamed(column: str) -> bool:
    return re.match(r"column \d+ of ", column) is not None
