"""What the fuzzers run: each reader, its seeds, and a way to change its input that mostly keeps the syntax.

A reader may refuse its input with a `DdaeError`. Anything else that it raises is a fault.
"""

import random
import re
import struct
from pathlib import Path

import numpy as np

from modelica_ddae.messages.errors import DdaeError
from modelica_ddae.model.builtins import BUILTINS
from modelica_ddae.model.flat import Variable
from modelica_ddae.model.workspace import workspace
from modelica_ddae.read.saved import model_text
from modelica_ddae.read.tables.results import parse_result
from modelica_ddae.read.text import read_text
from modelica_ddae.read.xml.model import read_xml
from modelica_ddae.simulation.tables import tables_of
from modelica_ddae.symbolic.expansion.arrays import FUNCTIONS
from modelica_ddae.symbolic.scalarize import scalarize

HERE = Path(__file__).parent
DATA = HERE.parent / "tests" / "data"
LOWERED = {"ELEMENTS": 2_000, "EXPANSION_STEPS": 20_000, "STATEMENTS": 2_000, "EXPRESSION_CHARACTERS": 200_000}


def text(data):
    scalarize(read_text(model_text(data, "M.mo"), "M.mo"))


def xml(data):
    scalarize(read_xml(model_text(data, "M.xml"), "M.xml"))


def tables(data):
    result = parse_result(data, "table")
    assert all(column.shape == result.time.shape for column in result.values.values())
    assert np.isfinite(result.time).all() and (result.time[1:] >= result.time[:-1]).all()
    for name in list(result.values)[:2]:
        for kind in ("Real", "Integer"):
            (table,) = tables_of(result, "table", [Variable(name, kind)])
            table.require(result.time[0], result.time[-1], 0)
            for order in (0, 1, 2):
                form = table.smooth_enough(order).derivative(order)
                for time in (result.time[0], *form.breaks[:2]):
                    form(float(time))


READERS = {"text": text, "xml": xml, "tables": tables}


def attempt(reader, data):
    """Whether the input was read."""
    with workspace():
        try:
            READERS[reader](data)
        except DdaeError as error:
            assert error.diagnostic.position, f"a refusal with no place: {error}"
            return False
    return True


def seeds(reader):
    own = [path.read_bytes() for path in sorted((HERE / "seeds" / reader).glob("*"))]
    if reader == "tables":
        return own + [_mat_file(transposed, kind) for transposed in (True, False) for kind in ("<f8", "<f4")]
    patterns = ["omc/*/*.xml"] if reader == "xml" else ["acceptance/*.mo", "written/*.mo", "omc/component_models/*mo"]
    return own + [path.read_bytes() for pattern in patterns for path in sorted(DATA.glob(pattern))]


def _mat_file(transposed, numbers):
    def letters(*rows):
        return np.array([list(row.ljust(12, b"\0")) for row in rows], dtype=np.uint8)

    matrices = {
        b"Aclass": letters(b"Atrajectory", b"1.1", b" ", b"binTrans" if transposed else b"binNormal"),
        b"name": letters(b"time", b"'a b'", b"der(x)", b"minus", b"k"),
        b"dataInfo": np.array([[0, 1], [2, 2], [2, 3], [2, -2], [1, 2]], dtype="<i4"),
        b"data_1": np.array([[0, 7], [1, 7]], dtype=numbers),
        b"data_2": np.array([[0, 1, 4], [0.5, 2, 5], [0.5, 0, 5], [0.7, 1, 1], [1, 3, 6]], dtype=numbers),
    }
    data = b""
    for name, matrix in matrices.items():
        matrix = matrix.T if transposed and name != b"Aclass" else matrix
        kind = {"uint8": 51, "int32": 20, "float32": 10, "float64": 0}[matrix.dtype.name]
        data += struct.pack("<5i", kind, *matrix.shape, 0, len(name) + 1) + name + b"\0" + matrix.tobytes("F")
    return data


_TOKEN = re.compile(rb"&\w+;|[\w$]+(?:\.\d+)?|'[^'\n]*'|:=|\s+|.", re.DOTALL)
_NUMBERS = b"0 1 2 3 -1 0.5 40 1000 1e9 1e308 -1e308 1e-320 99999999999999999999".split()
_VALUES = [*_NUMBERS, *b"true time {} {1,2} [1,2;3,4] (1:3) (1,2) {{1}} : end Boolean StateSelect.never".split()]
_CALLS = [name.encode() for name in (*BUILTINS, *FUNCTIONS, "sum", "product", "guess", "array", "prioritize")]
_OPERATORS = [b" %s " % mark for mark in b"+ - * / ^ .+ .* .^ : == and or , = .".split()]
_WORDS = b"parameter constant input output discrete final each Real Integer Boolean String initial when if".split()
_CELLS = [*_NUMBERS, *b'nan inf true time "1,5" 1.234,5 " \' # ; , [ ( sep=; s'.split(), b"", b"\t", b"\n", b" "]


def mutate(reader, data, generator: random.Random):
    """Changes one word, operand or line."""
    tokens, pick = _TOKEN.findall(data), generator.choice
    words = [place for place, token in enumerate(tokens) if re.match(rb"[\w']", token)]
    if reader == "xml" and generator.random() < 0.8:  # not the markup's own words
        words = [k for k in words if tokens[k - 1] not in b"</" and tokens[k + 1 : k + 3] != [b"=", b'"']]
    if not words:
        return data
    at, kind = pick(words), generator.randrange(10)

    def operand():
        return pick([pick(_VALUES), tokens[pick(words)]])

    if kind < 2:
        lines = data.splitlines(keepends=True)
        place = generator.randrange(len(lines))
        lines[place] = pick(lines) + lines[place] if kind else b""
        return b"".join(lines)
    if kind < 4:
        tokens[at] = tokens[pick(words)]
    elif reader == "tables":
        tokens[pick([at, generator.randrange(len(tokens))])] = pick(_CELLS)
    elif kind < 6:
        tokens[at] = pick([pick(_VALUES), pick(_VALUES), pick(_CALLS), pick(_WORDS), b'""'])
    elif kind < 8:
        arguments = [tokens[at], operand(), operand(), b"%s = 1" % tokens[pick(words)]][
            : pick([0, 1, 1, 1, 2, 2, 3, 4])
        ]
        tokens[at] = b"%s(%s)" % (pick([pick(_CALLS), pick(_CALLS), tokens[pick(words)]]), b", ".join(arguments))
    else:
        forms = [b"%s[%s]", b"{%s, %s}", b"{%s for i in %s}", b"(if %s then %s else 1)", b"(%s, %s)", b"%s(start = %s)"]
        tokens[at] = pick([pick(forms), b"%s" + pick(_OPERATORS) + b"%s"]) % (tokens[at], operand())
    return b"".join(tokens)
