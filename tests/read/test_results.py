"""Result files as tools and people write them."""

import random
import struct

import numpy as np
import pytest

from modelica_ddae.messages.errors import InputError
from modelica_ddae.model.expression import string
from modelica_ddae.model.flat import Modifier, Variable
from modelica_ddae.read.tables.results import parse_result, read_result
from modelica_ddae.simulation.tables import tables_of

TABLES = {
    "omc": '"time","a[1,2]","der(\'x\')",\n0,1.5,-2,\n1,2.5,1e3,\n',
    "quoted names": "time,'a[1,2]',der('x')\n0,1.5,-2\n1,2.5,1000\n",
    "dymola": '"Time","a[1, 2]","der(x)"\r\n0,1.5,-2\r\n1,2.5,1E+003\r\n',
    "spreadsheet": "sep=;\ntime [s];a[1,2];der(x);;\n0;1,5;-2;;\n1;2,5;1000;;\n;;;;\n",
    "quoted decimal commas": 'time,"a[1,2]",der(x)\n0,"1,5",-2\n1,"2,5",1000\n',
    "tabs": "t\ta[1,2]\tder(x)\n0\t1,5\t\N{MINUS SIGN}2\n1\t2,5\t1000\n",
    "by hand": "# measured, twice\n\na[1,2] , time , der(x)\n 1.5 , 0 , -2\n# later\n 2.5 , 1 , 1000",
    "numpy": "# time  a[1,2] der(x)\n0.0e+00 1.5 -2\n1.0e+00   2.5 1000\n",
    "a title": 'Time, speed and load of run 3\nDate,2024-05-01\n5" pipe\n\ntime,a[1,2],der(x)\n0,1.5,-2\n\n1,2.5,1e3\n',
    "a row of units": "time;a[1,2];der(x)\n[s];m;m/s\n0;1,5;-2\n1;2,5;1000\n",
    "a fence, and no units": "```csv\ntime,a[1,2],der(x)\n-,-,-\n0,1.5,-2\n1,2.5,1000\n```\n",
    "all quoted": '"time", "a[1,2]", "der(x)"\r"0", "1.5", "-2"\r"","",""\r"1", "2.5", "1000"\r',
    "a cell of two lines": '"time\n[s]",a[1,2],der(x),\n0,1.5,-2,\n1,2.5,1000,\n',
    "points between thousands": "time;a[1,2];der(x)\n0;1,5;-2\n1;2,5;1.000,00\n",
    "commas between thousands": 'time,a[1,2],der(x)\n0,1.5,-2\n1,2.500,"1,000.0"\n',
    "blanks between thousands": "time;a[1,2];der(x)\n0;1,500;-2\n1;2,500;1\N{NARROW NO-BREAK SPACE}000\n",
    "semicolons and points": "time;a[1,2];der(x)\n0;1.5;-2\n1;2.500;1.0D+03\n",
    "bars and an index": "|time|a[1,2]|der(x)\n0|0|+1.5|-2.\n1|1|.25e1|1000\n",
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("kind", TABLES)
def test_tables(tmp_path, kind, encoding):
    path = tmp_path / "result"
    path.write_bytes(TABLES[kind].encode(encoding))
    result = read_result(path)
    assert result.time.tolist() == [0, 1]
    assert {name: row.tolist() for name, row in result.values.items()} == {"a[1,2]": [1.5, 2.5], "der(x)": [-2, 1000]}


def test_thousands_where_another_cell_shows_them():
    assert parse_result(b"time;x\n0;1.234\n1;2.345,5\n2;3,125\n", "r").values["x"].tolist() == [1234, 2345.5, 3.125]


def input_from(data, name="u", *modifiers):
    return tables_of(parse_result(data, "r"), "r", [Variable(name, modifiers=modifiers)])[0]


def test_an_input_jumps_where_a_time_is_repeated():
    table = input_from("Stoß\ntime;u [V];w\n0;0;9\n0,5;1;9\n0,5;7;9\n0,5;3;9\n1;5;9\n".encode("cp1252"))
    assert [table(time) for time in (0.25, 0.5, 0.75)] == pytest.approx([0.5, 3, 4])
    assert table.breaks == [0.5]


def test_an_input_never_takes_a_wrong_column():
    with pytest.raises(InputError, match=r"r:2.*column u has `1 V`"):
        input_from(b"time,u,w\n0,1 V,2\n1,2 V,3\n")
    with pytest.raises(InputError, match='in `mA`, which cannot be converted to "V"'):
        input_from(b"time,u [mA]\n0,1\n1,2\n", "u", Modifier("unit", string("V")))


def test_a_table_that_cannot_be_interpolated():
    with pytest.raises(InputError, match="too close together"):
        input_from(b"time,u\n0,0\n1e-320,1\n1,0\n")(0.5)


def test_quotes_on_a_part_of_a_name_stay():
    result = parse_result(b"time,part.'a b',der(m[Logic.'Z']),'r'.'x'\n0,1,2,3\n", "r")
    assert list(result.values) == ["part.'a b'", "der(m[Logic.'Z'])", "r.x"]


def test_a_column_of_remarks_is_left_out():
    result = parse_result(b"time,Remarks,x\n0,cold start,1\n1,,2\n", "r")
    assert list(result.values) == ["x"] and "Remarks" in result.diagnostics[0].message


def test_events_booleans_and_a_variable_named_t():
    result = parse_result(b"t,time,on\n5,0,False\n6,1,false\n7,1,TRUE\n", "r")
    assert (result.time.tolist(), result.values["t"].tolist()) == ([0, 1, 1], [5, 6, 7])
    assert result.values["on"].tolist() == [0, 0, 1]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"", "no samples"),
        (b"time,x\n", "no samples"),
        (b"0,1\n1,2\n", "numbers, not names"),
        (b"a,b\n0,1\n", "No column is named `time`"),
        (b"time [m],x\n0,1\n", "in `m`, which cannot be converted"),
        (b"A title\na,b\n0,1\n", "r:2.*No column is named `time`"),
        (b"time [s],x\nms,V\n0,1\n", "r:1.*unit of the column `time"),
        (b"timestamp,x\n0,1\n", "not clear"),
        (b"time,x\nabc,3\n1,2\n", "r:2.*time has `abc`"),
        (b"time;x\n0;0,5\n1;1.234\n", "r:3.*`1.234` can mean 1234 or a fraction"),
        (b"time;x\n0;1\n1;1.234\n", "r:3.*`1.234` can mean"),
        (b'time,x\n0,0.5\n1,"1,234"\n', "r:3.*`1,234` can mean"),
        (b"time,x\n0,1\n1\n", "r:3.*1 values"),
        (b"time,x\n0,1,5\n", "(?s)r:2.*3 values.*semicolons"),
        (b"time,x\n0,abc\n", "r:2.*x has `abc`"),
        (b"time,x\n0,\n1,2\n", "r:2.*x has no value"),
        (b"time,x\n0,1\n#N/A,2\n2,3\n", "r:3.*#N/A"),
        (b"x,time\n0,0\n#DIV/0!,1\n", "r:3.*#DIV/0!"),
        (b"time,x\n1,0\n0,0\n", "r:3.*earlier"),
        (b"time,x\nnan,0\n", "not finite"),
        (b"time,x,x\n0,1,2\n", "Two different columns"),
        (b"MATLAB 5.0 MAT-file", "damaged"),
        (b"MATLAB 7.3 MAT-file", "-v7"),
        (b"\0\1\2\0\0", "neither CSV"),
    ],
)
def test_bad_tables(data, words):
    with pytest.raises(InputError, match=words):
        parse_result(data, "r")


def test_a_missing_file(tmp_path):
    for path in (tmp_path / "none.csv", tmp_path):
        with pytest.raises(InputError, match="Cannot read"):
            read_result(path)


def mat_file(transposed=True, numbers="<f8"):
    def text(*rows):
        rows = [row.encode() for row in rows]
        return np.array([list(row.ljust(max(map(len, rows)), b"\0")) for row in rows], dtype=np.uint8)

    matrices = {
        "Aclass": text("Atrajectory", "1.1", " ", "binTrans" if transposed else "binNormal"),
        "name": text("time", "'a b'", "der('a b')", "minus", "ä", "minusK"),
        "dataInfo": np.array([[0, 1], [2, 2], [2, 3], [2, -2], [1, 2], [1, -2]], dtype="<i4"),
        "data_1": np.array([[0, 7], [1, 7]], dtype=numbers),
        "data_2": np.array([[0, 1, 4], [0.5, 2, 5], [1, 3, 6]], dtype=numbers),
    }
    data = b""
    for name, matrix in matrices.items():
        matrix = matrix.T if transposed and name != "Aclass" else matrix
        kind = {"uint8": 51, "int32": 20, "float32": 10, "float64": 0}[matrix.dtype.name]
        data += struct.pack("<5i", kind, *matrix.shape, 0, len(name) + 1) + name.encode() + b"\0" + matrix.tobytes("F")
    return data


@pytest.mark.parametrize("transposed", [True, False])
@pytest.mark.parametrize("numbers", ["<f8", "<f4"])
def test_mat_files_with_aliases_and_parameters(transposed, numbers):
    result = parse_result(mat_file(transposed, numbers), "r")
    assert result.time.tolist() == [0, 0.5, 1]
    assert {name: row.tolist() for name, row in result.values.items()} == {
        "a b": [1, 2, 3],
        "der(a b)": [4, 5, 6],
        "minus": [-1, -2, -3],
        "ä": [7, 7, 7],
        "minusK": [-7, -7, -7],
    }
    assert len(result.diagnostics) == (numbers == "<f4")


@pytest.mark.filterwarnings("ignore")
def test_a_damaged_mat_file_never_gives_a_traceback():
    whole = mat_file()
    for length in range(27, len(whole), 7):
        with pytest.raises(InputError):
            parse_result(whole[:length], "r")
    generator = random.Random(1)
    for _ in range(500):
        data = bytearray(whole)
        data[generator.randrange(len(data))] = generator.randrange(256)
        try:
            result = parse_result(bytes(data), "r")
        except InputError:
            continue
        assert all(row.shape == result.time.shape for row in result.values.values())
