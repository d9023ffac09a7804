"""A model that is singular because a physical connector is open is told so."""

import pytest
from omc_support import omc
from reduction_support import saved

import modelica_ddae

__all__ = ["omc"]

PARTS = """package P
  connector Flange Real s; flow Real f; end Flange;
  model Actuator Flange num, phys; equation phys.s = delay(num.s, 0.1); num.f + phys.f = 0; end Actuator;
  model Spring Flange a, b; equation b.f = 2*(b.s - a.s); a.f + b.f = 0; end Spring;
  model Fixed Flange a; equation a.s = 0; end Fixed;
  model Push Flange a; equation a.f = sin(time); end Push;
  model Sensor Flange a; equation a.f = 0; end Sensor;
  model Rig Actuator actuator; Spring spring; Fixed wall; Push push;
  equation connect(push.a, actuator.num); connect(actuator.phys, spring.a); connect(spring.b, wall.a); end Rig;
  model Forgotten Push push[2]; Fixed wall; equation connect(push[1].a, wall.a); end Forgotten;
  model Parallel Flange a, b; Spring one, two;
  equation connect(a, one.a); connect(a, two.a); connect(b, one.b); connect(b, two.b); end Parallel;
  model Slip Spring spring; Fixed wall; equation connect(spring.a, wall.a); spring.b.f = time; end Slip;
  model Sensors Sensor one, two; equation connect(one.a, two.a); end Sensors;
end P;"""


@pytest.fixture
def analyze(omc, tmp_path):
    return lambda name: modelica_ddae.analyze(saved(tmp_path, PARTS, "P.mo"), model_class=f"P.{name}")


def test_the_connectors_of_a_component_are_named_and_connecting_them_helps(analyze):
    analysis = analyze("Actuator")
    (error,) = analysis.diagnostics
    assert (analysis.status, error.code) == ("singular", "singular")
    assert "the physical connectors num and phys are not connected" in error.message
    assert "phys.f = 0.0" in error.message and "P.mo:3:" in error.position
    assert error.remedy.startswith("Connect them in a model of the whole system") and "Remove" not in error.remedy
    assert analysis.to_dict()["underdetermined"]["variables"] == ["num.s", "phys.s"]
    assert analyze("Rig").status == "ok"


@pytest.mark.parametrize(
    ("name", "status", "subject"),
    [("Forgotten", "singular", "connector push[2].a is"), ("Parallel", "jacobian_singular", "connectors a and b are")],
)
def test_inner_connectors_and_dependent_equations(name, status, subject, analyze):
    (error,) = analyze(name).diagnostics
    assert error.code == status and f"the physical {subject} not connected" in error.message
    assert error.remedy.startswith("Connect ")


def test_a_free_end_is_not_blamed_for_another_slip(analyze):
    (error,) = analyze("Slip").diagnostics
    assert error.message.startswith("The model has 1 equation too many.")
    assert "spring.b is not connected" in error.remedy and "cannot be removed" in error.remedy


def test_a_zero_flow_that_the_user_wrote_is_no_open_connector(analyze):
    (error,) = analyze("Sensors").diagnostics
    assert "one.a.f = 0.0" in error.message and "connected" not in str(error)
