"""Tables as this field saves them, and their units. Each gives its signal, or says what is wrong."""

import datetime

import numpy as np
import pytest
from openpyxl import Workbook
from reduction_support import DATA, saved
from scipy.io import savemat

import modelica_ddae
from modelica_ddae import InputError

TABLES = DATA / "everyday" / "tables"
SIGNAL = [0, 10, 20, 5, 0]
GIVES = {
    **dict.fromkeys(["combi_named_before.txt", "dsu_v10.mat", "plain_v5.mat", "units_s_one.csv"], ()),
    **dict.fromkeys(["hdr_V_nospace2.csv", "gap_other.csv"], ()),
    **dict.fromkeys(
        ["hdr_mV_nospace.csv", "hdr_mV_paren.csv", "hdr_mV_slash.csv", "units_mV.csv"], ("unit_converted",)
    ),
    "combi.txt": ("column_taken",),
    "iso.csv": ("time_origin",),
}


def fed(table, model=TABLES / "In.mo", name="u"):
    run = modelica_ddae.simulate(model, inputs={name: table}, stop_time=4, intervals=4)
    return run, tuple(each.code for each in run.diagnostics)


def with_unit(folder, unit):
    return saved(folder, f'model M input Real u(unit = "{unit}"); end M;')


@pytest.mark.parametrize("name", GIVES)
def test_the_signal_and_what_is_said_of_it(name):
    run, codes = fed(TABLES / name)
    assert (run["u"], codes) == (pytest.approx(SIGNAL, abs=1e-9), GIVES[name])


def test_a_workbook():
    assert fed(TABLES / "book.xlsx")[0]["u"] == pytest.approx([0, 10, 20, 30, 40], abs=1e-9)


@pytest.mark.parametrize(("name", "column"), [("textcol_other.csv", "Voltage"), ("emptycol_other.csv", "U")])
def test_a_counter_is_not_taken_for_a_column_that_cannot_be_read(name, column):
    with pytest.raises(InputError, match=rf"no column u.*{column} \(not all numbers\)"):
        fed(TABLES / name)


def test_every_sample_is_tried():
    assert {path.name for path in TABLES.iterdir()} - GIVES.keys() == {
        *("In.mo", "book.xlsx", "textcol_other.csv", "emptycol_other.csv")
    }


@pytest.mark.parametrize(
    ("heading", "unit", "value"),
    [
        ("u [kN.m]", "N.m", 2000),
        ("u [kNm]", "N.m", 2000),
        ("u (km/h)", "m/s", 2 / 3.6),
        ("u [mm/s2]", "m.s-2", 0.002),
        ("u [m/s²]", "m/s2", 2),
        ("u [rpm]", "rad/s", 2 * np.pi / 30),
        ("u [°]", "rad", np.pi / 90),
        ("u [°C]", "K", 275.15),
        ("u in bar", "Pa", 2e5),
        ("u [kOhm]", "Ohm", 2000),
        ("u [µV]", "V", 2e-6),
        ("u [%]", "1", 0.02),
        ("u [kJ/(kg.K)]", "J/(kg.K)", 2000),
        ("Voltage [mV]", "V", 0.002),
        ("position_mm", "m", 0.002),
        ("position_in", "m", 2),
        ("Voltage (filtered)", "V", 2),
        ("u(t)", "V", 2),
        ("y[1]", "V", 2),
        ("der(s)", "m/s", 2),
    ],
)
def test_units_are_converted(tmp_path, heading, unit, value):
    table = saved(tmp_path, f"time,{heading}\n0,2\n4,2\n", "u.csv")
    assert fed(table, with_unit(tmp_path, unit))[0]["u"] == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "unit", "words"),
    [
        ("time,u [Hz]", "rad/s", "cannot be converted"),
        ("time,u [1/min]", "rad/s", "cannot be converted"),
        ("time,u [counts]", "V", "cannot be converted"),
        ("time,u [9**9**9**9]", "V", "cannot be converted"),
        ("time,Current [A]", "V", "cannot be converted"),
        ("time,u\ns,1", "V", "in `1`"),
        ("time,u [V]\ns,mV", "V", "two units"),
    ],
)
def test_units_that_are_refused(tmp_path, text, unit, words):
    with pytest.raises(InputError, match=words):
        fed(saved(tmp_path, f"{text}\n0,2\n4,2\n", "u.csv"), with_unit(tmp_path, unit))


def test_a_unit_that_cannot_be_checked_is_told_of(tmp_path):
    run, codes = fed(TABLES / "hdr_mV_paren.csv", with_unit(tmp_path, ""))
    assert run["u"][1] == pytest.approx(1e4) and codes == ("unit_assumed",)


@pytest.mark.parametrize(
    "text",
    [
        "time [ms],u\n0,0\n4000,8",
        "t_ms,u\n0,0\n4000,8",
        "time,u\nmin,V\n0,0\n1,120",
        "timestamp,u\n2024-03-31 01:59:58+01:00,0\n2024-03-31T03:00:02+02:00,8",
        "Time;u\n12:00:00,5;0\n12:00:04,5;8",
        "#1\ndouble a(2,2)\n0 1\n4 1\ndouble u(2,2)\n0 0\n4 8",
        "#1\ndouble a(2,3)\n# time[ms] w u[kV]\n0 1 0\n4000 1 0.008",
        "#1\nchar Aclass(3,11)\nAtrajectory\n1.0\n\nchar names(3,4)\ntime\nw\nu\nfloat data(2,3)\n0 1 0\n4 1 8",
    ],
)
def test_other_times_and_matrices(tmp_path, text):
    assert fed(saved(tmp_path, text + "\n", "u.txt"))[0]["u"] == pytest.approx([0, 2, 4, 6, 8], abs=1e-9)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time,u,w\n0,0,1\n2,,1\n4,8,1", r"u\.txt:3.*column u has no value"),
        ("time,u\n2024-03-01T12:00:00,0\n2024-03-01T12:00:09Z,8", r"(?s)u\.txt:3.*all with a zone or none"),
        ("#1\ndouble a(1,2)\n0 1\ndouble b(1,2)\n0 0", "several matrices: a, b"),
        ("#1\ndouble a(2,3)\n0 1 2\n4 1 2", "no column u.*column 3 of a"),
    ],
)
def test_what_is_in_doubt_is_refused(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        fed(saved(tmp_path, text + "\n", "u.txt"))


@pytest.mark.parametrize("version", ["4", "5"])
@pytest.mark.parametrize(
    "content",
    [{"t": [0, 4], "u": [[0, 1], [8, 1]], "gain": 3}, {"data": [[0, 0, 1], [4, 8, 1]]}],
    ids=["vectors", "matrix"],
)
def test_mat_files_for_an_array(tmp_path, content, version):
    savemat(tmp_path / "u.mat", {name: np.array(each, dtype=float) for name, each in content.items()}, format=version)
    run, _ = fed(tmp_path / "u.mat", saved(tmp_path, "model M input Real u[2]; end M;"))
    assert (run["u[1]"][2], run["u[2]"][2]) == pytest.approx((4, 1))


def test_the_sheet_with_the_column_is_read(tmp_path):
    book, noon = Workbook(), datetime.datetime(2024, 3, 1, 12)
    sheets = {
        "Notes": [["Rig 3"]],
        "Other": [["time", "w"], [0, 1], [4, 1]],
        "Data": [
            ["A title"],
            [],
            ["time", "u [mV]", "remark"],
            [noon, 0, "cold, dry"],
            [noon.replace(second=4), 1.234],
        ],
    }
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "u.xlsx")
    assert fed(tmp_path / "u.xlsx")[0]["u"][-1] == pytest.approx(1.234e-3)
    (tmp_path / "u.xlsx").write_bytes((tmp_path / "u.xlsx").read_bytes()[:900])
    with pytest.raises(InputError, match="damaged"):
        fed(tmp_path / "u.xlsx")


def test_a_result_is_verified_in_the_units_of_the_model(tmp_path):
    model = saved(tmp_path, 'model M Real x(unit = "m") = time; end M;')
    rows = "".join(f"{k / 100},{10 * k}\n" for k in range(101))
    for heading in ("time,x [mm]\n", "time,x\ns,mm\n"):
        assert modelica_ddae.verify(model, result=saved(tmp_path, heading + rows, "r.csv")).verdict == "passed"
    with pytest.raises(InputError, match=r"r\.csv:52.*column x has no value"):
        modelica_ddae.verify(model, result=saved(tmp_path, "time,x\n" + rows.replace(",500\n", ",\n"), "r.csv"))


def test_arrays_series_and_frames(tmp_path):
    pandas = pytest.importorskip("pandas")
    times, ramp = np.array([0, 4]), pytest.approx([0, 2, 4, 6, 8], abs=1e-9)
    dates = pandas.to_datetime(["2024-03-01 12:00:00", "2024-03-01 12:00:04"]).tz_localize("Europe/Berlin")
    for table in (
        (times, 2 * times),
        ([0, 4], [0, 8]),
        pandas.Series([0, 8], index=times),
        pandas.Series([0, 8], index=dates),
        pandas.Series([0, 8], index=pandas.to_timedelta(times, unit="s")),
        pandas.DataFrame({"time": times, "u": [0, 8], "remark": ["a", "b"]}),
        pandas.DataFrame({"u": [0, 8], "w": 1}, index=[0.0, 4.0]),
        {"time": times, "u": [0, 8]},
    ):
        assert fed(table)[0]["u"] == ramp
    assert fed((times, [[0, 1], [8, 1]]), saved(tmp_path, "model M input Real u[2]; end M;"))[0]["u[1]"] == ramp


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (([0, 4], [1]), "a value for each"),
        (([4, 0], [1, 1]), "not in order"),
        (([0, 4], [1, np.nan]), "has to be finite"),
        (([0, 4], ["a", "b"]), "no table of numbers"),
        ({"u": [1, 2]}, "no column `time`"),
        ([1, 2, 3], "not an expression, a table"),
    ],
)
def test_wrong_arrays(table, words):
    with pytest.raises(InputError, match=words):
        fed(table)
