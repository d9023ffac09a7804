"""The driver against an installed omc: by a script as root, and through OMPython as any other user."""

import os
import signal
import tempfile
import threading
from dataclasses import replace

import numpy as np
import pytest
from omc_support import DATA
from reduction_support import saved

import modelica_ddae
from modelica_ddae.loading import load
from modelica_ddae.messages.errors import InputError, SimulationError, ToolError
from modelica_ddae.model.flat import VENDOR, find
from modelica_ddae.model.printing import show
from modelica_ddae.model.trajectories import Trajectories
from modelica_ddae.openmodelica import check_text, doctor, export_text, run_text
from modelica_ddae.openmodelica.driver.installation import require_omc

IS_ROOT = hasattr(os, "geteuid") and os.geteuid() == 0
PACKAGE = """package P
  package Numbers constant Real c = 3; end Numbers;
  function first "Up to the first that is large"
    input Real x;
    output Real y = 0;
  algorithm
    for i in 1:3 loop y := y + x; if y > 2 then break; end if; end for;
  end first;
  partial model Base
    import P.Numbers.c;
    parameter Real w = 1;
    Real x(start = 0, fixed = true) annotation(__DDAE(history = first(time) + c*p));
    Real v[2] annotation(__DDAE(history = {time, w}));
  protected
    parameter Real p = 2*w;
  equation
    der(x) = -delay(x, 1);
    v = {x, first(x)};
  end Base;
  model Part
    extends Base;
    parameter Integer n = 2;
    parameter Real gain = 3 annotation(Evaluate = true);
    Real q[n] = fill(gain*time, n);
  end Part;
  model Top "Two parts"
    Part a[2](w = {1, 2}), b;
    annotation(experiment(StartTime = -1, StopTime = 3));
  end Top;
end P;
"""


@pytest.fixture
def package(tmp_path):
    path = tmp_path / 'a "b" $c' / "P.mo"
    path.parent.mkdir()
    path.write_text(PACKAGE)
    return path


def histories(model):
    return {v.name: show(history) for v in model.variables if (history := find(v.annotation, VENDOR, "history"))}


def test_doctor(omc, scratch):
    report = doctor(omc)
    assert report.ok, report
    assert report.route == ("a script" if IS_ROOT else "OMPython")
    assert not list(scratch.iterdir())


def test_omc_builds_without_its_environment_activated(omc, monkeypatch):
    """conda-forge's omc has the path of a compiler that is gone. Any other has to go on working."""
    monkeypatch.setenv("OPENMODELICAHOME", str(require_omc(omc).executable.parents[1]))
    monkeypatch.setenv("PATH", os.defpath)
    for name in ("CC", "CXX"):
        monkeypatch.delenv(name, raising=False)
    report = doctor(omc)
    assert report.ok, report
    assert b"binaries/" in export_text("model P Real x = time; end P;", "P", omc).data


def test_a_missing_compiler_is_named(omc, monkeypatch, tmp_path):
    monkeypatch.setenv("CC", str(tmp_path / "no-cc"))
    report = doctor(omc)
    assert report.flattens and not report.ok
    assert f"C compiler, {tmp_path / 'no-cc'}, is not there" in str(report)
    with pytest.raises(ToolError, match="no-cc, is not there"):
        export_text("model P Real x = time; end P;", "P", omc)


def test_histories_the_experiment_and_break_survive(omc, package):
    model = load(package, omc=omc).model
    found = histories(model)
    assert (model.name, model.description, model.diagnostics) == ("Top", "Two parts", ())
    assert (found["a[2].v[1]"], found["a[2].v[2]"]) == ("time", "a[2].w")
    assert found["a[1].x"] == "P.first(time) + 3.0*a[1].p"
    assert len(found) == 9 and not any("History" in variable.name for variable in model.variables)
    assert show(find(model.annotation, "experiment", "StartTime")) == "-1"
    assert "break" in repr(model.functions["P.first"])


def test_a_history_on_a_whole_record_is_reported(omc, tmp_path):
    (tmp_path / "M.mo").write_text(
        "model M record R Real x; end R; model N R r(x = time) annotation(__DDAE(history = R(1))); end N; N n; end M;"
    )
    assert [found.code for found in load(tmp_path / "M.mo", omc=omc).model.diagnostics] == ["lost_history"]


def test_parameters_that_omc_evaluates_take_effect(omc, package):
    model = load(package, "Top", omc, {"b.n": "3", "a[2].gain": "5"}).model
    equations = {show(equation.left): show(equation.right) for equation in model.equations}
    assert (equations["b.q[3]"], equations["a[1].q[1]"], equations["a[2].q[1]"]) == ("3.0*time",) * 2 + ("5.0*time",)
    assert (model.name, model.description, len(histories(model))) == ("Top", "Two parts", 9)
    assert show(find(model.annotation, "experiment", "StopTime")) == "3"


@pytest.mark.parametrize(("name", "words"), [("b.nope", "nope not found"), ("b.x", "not a parameter")])
def test_only_parameters_can_be_set(omc, package, name, words):
    with pytest.raises(InputError, match=words):
        load(package, "Top", omc, {name: "1"})


def test_a_package_folder_a_file_in_it_and_a_class_of_it(omc, tmp_path):
    folder = tmp_path / "Lib"
    (folder / "Inner").mkdir(parents=True)
    (folder / "package.mo").write_text("package Lib constant Real k = 4; end Lib;")
    (folder / "Inner" / "package.mo").write_text("within Lib; package Inner end Inner;")
    (folder / "Inner" / "M.mo").write_text("within Lib.Inner; model M Real x = k*time; end M;")
    ways = [(folder, omc), (folder / "Inner" / "M.mo", omc), ("Lib.Inner.M", replace(omc, libraries=[str(folder)]))]
    for source, options in ways:
        loaded = load(source, omc=options)
        assert show(loaded.model.equations[0].right) == "4.0*time"
        assert folder.resolve() in [path.resolve() for path in loaded.paths]


def test_errors_have_the_users_positions(omc, tmp_path):
    path = tmp_path / "M.txt"
    path.write_text("model M\n  model N end N;\n  N n;\n  Real x = nope;\nend M;\n", encoding="utf-16")
    with pytest.raises(InputError, match="nope not found") as raised:
        load(path, omc=omc)
    assert raised.value.diagnostic.position == f"{path}:4:3"
    with pytest.raises(InputError, match="no such class"):
        load("No.Such", omc=omc)
    with pytest.raises(ToolError, match="NoSuchLibrary"):
        load("No.Such", omc=replace(omc, libraries=["NoSuchLibrary@1.0"]))
    with pytest.raises(InputError, match=r"several models(.|\n)*--model"):
        load(DATA / "component_models" / "Parts.mo", omc=omc)


def test_a_model_of_library_components(omc_with_library):
    model = load(DATA / "library_models" / "PlantInverse.mo", None, omc_with_library, {"filter.n": "3"}).model
    assert "filter.x[3]" in {variable.name for variable in model.variables}


def test_inputs_of_every_type_are_fed(omc):
    text = """model 'M m'
      type E = enumeration(a, b);
      input Real 'ahead(u, 1)'; input Boolean on; input E e;
      Real x(start = 0, fixed = true), y = -x;
    equation
      der(x) = if on and e == E.b then 'ahead(u, 1)' else 0;
    end 'M m';"""
    time = np.array([-1, 0.5, 0.5, 1])
    inputs = Trajectories(time, {"ahead(u, 1)": time, "on": np.array([0, 0, 1, 1]), "e": np.full(4, 2)})
    result = run_text(text, start=-1, stop=1, intervals=20, tolerance=1e-9, inputs=inputs, omc=omc)
    assert result.time[0] == -1
    assert (result.values["y"][-1], result.values["der(x)"][-1]) == pytest.approx((-0.375, 1), abs=1e-6)


def test_failures_have_omcs_words(omc):
    with pytest.raises(ToolError, match="under-determined"):
        check_text("model M Real x, y; equation x = 1; end M;", omc)
    text = 'model M Real x = time; equation assert(x < 0.5, "too late"); end M;'
    with pytest.raises(SimulationError, match="too late"):
        run_text(text, start=0, stop=1, intervals=10, tolerance=1e-6, inputs=None, omc=omc)


def test_what_omc_lets_pass_in_silence(omc, tmp_path):
    def simulated(text):
        return modelica_ddae.simulate(saved(tmp_path, f"model M {text} end M;"), engine="omc")

    with pytest.raises(SimulationError, match="late"):
        simulated('equation assert(time < 0.5, "late");')
    with pytest.raises(SimulationError, match=r"From time 0\.[45].* not finite: .*x"):
        simulated("Real x(start = 2, fixed = true); equation der(x) = x^2;")
    with pytest.raises(SimulationError, match="has lost the past"):
        simulated("Real y = delay(time, 0.1 + 2*max(time - 0.5, 0), 2);")


@pytest.fixture
def session(omc, tmp_path_factory, monkeypatch):
    if IS_ROOT:
        pytest.skip("omc refuses to be OMPython's server for root")
    from OMPython import OMCSessionLocal

    with monkeypatch.context() as patch:  # OMPython leaves its log behind
        patch.setattr(tempfile, "tempdir", str(tmp_path_factory.mktemp("session")))
        opened = OMCSessionLocal()
    yield opened
    if opened._omc_process.poll() is None:
        opened.sendExpression("quit()")


def state(session):
    calls = ["cd()", "getCommandLineOptions()", "getClassNames()", "list(P)", "getCompiler()", "getLinker()"]
    calls += [f'getEnvironmentVar("{name}")' for name in ("PATH", "CMAKE_TOOLCHAIN_FILE")]
    return [session.sendExpression(call, parsed=False) for call in calls]


def test_a_users_session_is_used_and_left_as_it_was(omc, session, tmp_path):
    (tmp_path / "P.mo").write_text(PACKAGE)
    session.sendExpression(f'loadFile("{(tmp_path / "P.mo").as_posix()}")')
    session.sendExpression('setCommandLineOptions("--tearingMethod=minimalTearing")')
    before = state(session)
    options = replace(omc, session=session)
    model = load("P.Top", omc=options, parameters={"b.n": "3"}).model
    assert histories(model) == histories(load(tmp_path / "P.mo", omc=omc).model)
    assert "'past(" in modelica_ddae.reduce("P.Top", session=session, check=True).text
    assert doctor(options).ok
    check_text("model P Real x = time; end P;", options)
    assert b"modelDescription.xml" in export_text("model P Real x = time; end P;", "P", options).data
    assert state(session) == before


def test_a_session_whose_omc_crashes(omc, session):
    """OMPython itself would wait for ever."""
    process = session._omc_process
    process.send_signal(signal.SIGSTOP)
    threading.Timer(1, process.kill).start()
    with pytest.raises(ToolError, match="session's omc was ended by signal 9"):
        check_text("model P Real x = time; end P;", replace(omc, session=session))


class Elsewhere:
    """A session that, like one in a container, sees none of the caller's files."""

    def __init__(self, session, hidden):
        self.session, self.hidden = session, [folder.as_posix() for folder in hidden]

    def sendExpression(self, call, parsed=True):
        if any(folder in call for folder in self.hidden):
            assert call.startswith("regularFileExists"), call
            return "false"
        return self.session.sendExpression(call, parsed=parsed)


def test_a_session_with_files_of_its_own(omc, session, scratch, tmp_path):
    (tmp_path / "Lib").mkdir()
    (tmp_path / "Lib" / "package.mo").write_text('package Lib "a \\"b\\" \\\\" constant Real k = 4; end Lib;')
    (tmp_path / "Lib" / "M.mo").write_text("within Lib; model M Real x = k*time; end M;")
    options = replace(omc, session=Elsewhere(session, [tmp_path, scratch]))
    assert show(load(tmp_path / "Lib", omc=options).model.equations[0].right) == "4.0*time"
    assert doctor(options).ok
