"""A jump that is differentiated is named with its time and size, and what is continuous gets no warning."""

import pytest
from reduction_support import DATA, saved

import modelica_ddae
from modelica_ddae.cli import main

CHECKS = DATA / "checks"


def warnings(result):
    return [each for each in result.diagnostics if each.severity == "warning"]


@pytest.mark.parametrize("path", [CHECKS / "RampInverse.mo", DATA / "rigs" / "Rig.mo"], ids=lambda path: path.stem)
def test_a_continuous_switch_gives_no_warning(path):
    assert not warnings(modelica_ddae.analyze(path))


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("StepInverse", "jumps by 1 at time 3."),
        ("ResetDiff", "jumps by -1 at time 1."),
        ("FuncJumpDiff", "jumps by 1 at time 1."),
        ("DelayJumpDiff", "jumps by 0.3 at time 1."),
    ],
)
def test_a_certain_jump_has_its_time_and_size(name, words):
    found = warnings(modelica_ddae.analyze(CHECKS / f"{name}.mo"))
    assert {each.code for each in found} == {"not_smooth"} and words in found[0].message


@pytest.mark.parametrize(("offset", "jumps"), [(0, False), (1, True)])
def test_what_stays_open_is_checked_during_the_run(engine, offset, jumps, tmp_path):
    path = saved(
        tmp_path,
        f"""model M input Real w; Real r(start = -0.5, fixed = true), y, u; equation der(r) = w;
        y = if time > 0.5 then r + {offset} else 0; der(y) = delay(u, 0.1); end M;""",
    )
    analysis = modelica_ddae.analyze(path)
    assert not warnings(analysis) and "smoothness_open" in [each.code for each in analysis.diagnostics]
    result = modelica_ddae.simulate(path, engine=engine, inputs={"w": "1"})
    assert any("has jumped" in each.message for each in warnings(result)) == jumps


@pytest.mark.parametrize(("top", "jumps"), [(0.6, False), (0.3, True)])
def test_a_table_in_external_code_is_checked_during_the_run(top, jumps, omc_with_library, tmp_path):
    path = saved(
        tmp_path,
        f"""model M Modelica.Blocks.Sources.CombiTimeTable source(table = [0, 0; 0.3, 0; {top}, 1; 2, 1]);
        Real y = source.y[1], u; equation der(y) = delay(u, 0.1); end M;""",
    )
    result = modelica_ddae.simulate(path, libraries=["Modelica"], engine="omc")
    assert any("has jumped" in each.message for each in warnings(result)) == bool(warnings(result)) == jumps


SOURCES = {
    "Constant(k = 2)": 0,
    "ContinuousClock(startTime = 1)": 0,
    "Ramp(duration = 1, startTime = 1)": 0,
    "Sine(f = 1, startTime = 1)": 0,
    "Cosine(f = 1)": 0,
    "Sinc(f = 1)": 0,
    "ExpSine(f = 1, damping = 1, startTime = 0.5)": 0,
    "Exponentials(outMax = 1, riseTime = 1, startTime = 0.5)": 0,
    "LogFrequencySweep(wMin = 1, wMax = 10, duration = 2, startTime = 0.5)": 0,
    "Trapezoid(rising = 0.2, width = 0.3, falling = 0.1, period = 1, startTime = 0.5)": 0,
    "TimeTable(table = [0, 0; 1, 0; 2, 1; 3, 0.5; 4, 0.5])": 0,
    "RealExpression(y = abs(time - 1))": 0,
    "SineVariableFrequencyAndAmplitude(useConstantAmplitude = true, useConstantFrequency = true, phi(fixed = true))": 0,
    "CosineVariableFrequencyAndAmplitude(useConstantAmplitude=true, useConstantFrequency=true, phi(fixed=true))": 0,
    "KinematicPTP2(q_end = {2}, qd_max = {1}, qdd_max = {2}, startTime = 0.5)": 0,
    "CombiTimeTable(table = [0, 0; 1, 0; 2, 1; 3, 0.5; 4, 0.5])": 0,
    "Step(startTime = 1)": 1,
    "Pulse(period = 1, startTime = 0.5)": 1,
    "SawTooth(period = 1)": 1,
    "TimeTable(table = [0, 0; 1, 0; 1, 1; 4, 1])": 1,
}


@pytest.mark.parametrize("source", SOURCES, ids=lambda source: source.partition("(")[0])
def test_the_inverse_of_a_lag_under_a_source_of_the_library(source, omc_with_library, tmp_path, capfd):
    kind, _, modifiers = source.partition("(")
    output = {"KinematicPTP2": "q[1]", "CombiTimeTable": "y[1]"}.get(kind, "y")
    path = saved(
        tmp_path,
        f"""model M Modelica.Blocks.Sources.{kind} source({modifiers}; Real y, u;
        equation y = source.{output}; 5*der(y) + y = 2*delay(u, 0.3); annotation(experiment(StopTime = 4)); end M;""",
    )
    status = main(["reduce", str(path), "--library", "Modelica", "--strict"])
    told = capfd.readouterr().err
    assert status == SOURCES[source] and ("jumps by" in told) == bool(status), told
